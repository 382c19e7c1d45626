"""This code's times beside an earlier release's, on the cases of the other parts."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks._common import header, in_new_process, row
from benchmarks.cases import CASES

_ROUNDS = 3
#: Tuning iterations and draws. NUTS gets few, since a draw of the slowest case takes a fifth of a
#: second.
_LENGTHS = {"our auto": (1000, 5000), "our gibbs": (500, 2000), "our nuts": (50, 50)}

Run = Callable[..., dict[str, Any]]


def _measurements(data: Path) -> Iterator[tuple[str, Run, dict[str, str]]]:
    """A case, how to run it, and the names of the times that it gives."""
    for name, case in CASES.items():
        for ours in filter({"our auto", *case.others}.__contains__, _LENGTHS):
            run = partial(
                in_new_process, "benchmarks.contenders", name, ours, data, *_LENGTHS[ours], 1
            )
            yield name, run, {"seconds": ours.removeprefix("our ")}
    for kind in ("Linear", "Ordinal"):
        sizes = [(rows, 10, "auto") for rows in (100_000, 1_000_000)]
        sizes += [(5000, terms, each) for terms in (10, 50, 200) for each in ("auto", "gibbs")]
        for rows, terms, sampler in sizes:
            arguments = json.dumps([kind, rows, terms, sampler, rows > 5000])
            times = {"seconds": sampler} | ({"criteria": "criteria"} if rows > 5000 else {})
            run = partial(in_new_process, "benchmarks.scale", arguments)
            yield f"{kind.lower()}, {rows:,} rows, {terms} terms", run, times
    times = {"import": "importing", "first": "first fit", "fit": "second fit"}
    yield "the demo", partial(in_new_process, "benchmarks.startup"), times


def main(data: Path | None, released: Path | None, only: list[str]) -> None:
    """`released` is a folder that holds that release's package."""
    header("case", "what is timed", "over the release's")
    if released is None or not (released / "quantilezoo").is_dir():
        row("all", "skipped: --released names no folder with a package in it", "")
        return
    for name, run, times in _measurements((data or Path()).resolve()):
        if not any(word in name for word in only):
            continue
        # They take turns, so that a slow spell of the machine falls on both. The best time counts.
        rounds = [(run(), run(package=released.resolve())) for _ in range(_ROUNDS)]
        if failures := [each["skipped"] for pair in rounds for each in pair if "skipped" in each]:
            row(name, f"skipped: {failures[0]}", "")
            continue
        for key, what in times.items():
            now, then = (min(each[key] for each in side) for side in zip(*rounds, strict=True))
            row(name, what, f"{now / then:.2f}")
