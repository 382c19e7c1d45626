"""This code's times beside an earlier release's, on the cases of the other parts.

A virtual machine's speed can halve from one second to the next. So the two run at once on one
core, where each slow spell falls on both, and their clocks count processor time alone.
"""

import json
import os
import runpy
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks._common import header, in_new_process, row
from benchmarks.cases import CASES

#: Tuning iterations, draws and seeds. NUTS gets few, since it is slow.
_LENGTHS = {"our auto": (1000, 5000, 3), "our gibbs": (500, 2000, 1), "our nuts": (50, 50, 1)}


def _measurements(data: Path) -> Iterator[tuple[str, list[object], dict[str, str]]]:
    """A case, its module with its arguments, and the names of the times that it gives."""
    for name, case in CASES.items():
        for ours in filter({"our auto", *case.others}.__contains__, _LENGTHS):
            command = ["benchmarks.contenders", name, ours, data, *_LENGTHS[ours]]
            yield name, command, {"seconds": ours.removeprefix("our ")}
    for kind in ("Linear", "Ordinal"):
        sizes = [(rows, 10, "auto") for rows in (100_000, 1_000_000)]
        sizes += [(5000, terms, each) for terms in (10, 50, 200) for each in ("auto", "gibbs")]
        for rows, terms, sampler in sizes:
            command = ["benchmarks.scale", json.dumps([kind, rows, terms, sampler, rows > 5000])]
            times = {"seconds": sampler} | ({"criteria": "criteria"} if rows > 5000 else {})
            yield f"{kind.lower()}, {rows:,} rows, {terms} terms", command, times
    times = {"import": "importing", "first": "first fit", "fit": "second fit"}
    yield "the demo", ["benchmarks.startup"], times


def main(data: Path | None, released: Path | None, only: list[str]) -> None:
    """`released` is a folder that holds that release's package."""
    header("case", "what is timed", "over the release's")
    if released is None or not (released / "quantilezoo").is_dir() or sys.platform != "linux":
        row("all", "skipped: it needs Linux, and --released a folder with the package in it", "")
        return
    cores = sorted(os.sched_getaffinity(0))[:2]
    for name, command, times in _measurements((data or Path()).resolve()):
        if not any(word in name for word in only):
            continue
        with ThreadPoolExecutor(2 * len(cores)) as pool:
            run = partial(pool.submit, in_new_process, "benchmarks.release")
            sides = [
                [run(k, *command, package=p) for k in cores] for p in (None, released.resolve())
            ]
        now, then = ([each.result() for each in side] for side in sides)
        if failures := [each["skipped"] for each in now + then if "skipped" in each]:
            row(name, f"skipped: {failures[0]}", "")
            continue
        for key, what in times.items():
            row(name, what, f"{sum(e[key] for e in now) / sum(e[key] for e in then):.2f}")


if __name__ == "__main__":
    _, core, *sys.argv = sys.argv
    os.sched_setaffinity(0, {int(core)})
    time.perf_counter = time.process_time
    runpy.run_module(sys.argv[0], run_name="__main__")
