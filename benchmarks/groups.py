"""The speed of group effects against other samplers, and their cost in a million rows.

A rate is the smallest bulk ESS over all the parameters, every level's effect among them, for each
second of tuning and sampling on one core.
"""

import json
from pathlib import Path

from benchmarks._common import figure, header, in_new_process, row
from benchmarks.group_cases import CASES, CONTENDERS
from benchmarks.wide import DEFAULTS, SHORT, growth_table

SIZES = (100_000, 10_000), (1_000_000, 100_000)
#: Quick cases get more seeds.
_SEEDS = {"sleep": 41, "soup": 5, "ticks": 7}


def command(name: str, data: object) -> list[object]:
    return ["benchmarks.group_cases", name, data, _SEEDS.get(CASES[name].data, 3)]


def main(folder: Path | None, only: list[str], full: bool) -> None:
    """`full` fits the million rows at the default lengths, in place of one short chain."""
    data = (folder or Path()).resolve()
    if names := [name for name in CASES if any(word in name for word in only)]:
        header("case", *(f"{name}, ESS/s" for name in CONTENDERS), "ours over the best other")
    for name in names:
        found = in_new_process(*command(name, data), *CONTENDERS)
        if "skipped" in found:
            row(name, f"skipped: {found['skipped']}")
            continue
        best = max(found.get(each, 0) for each in CONTENDERS if each != "ours")
        rates = (figure(found[each]) if each in found else "" for each in CONTENDERS)
        row(name, *rates, figure(found["ours"] / best))
    if any(word in "a million rows" for word in only):
        more = DEFAULTS if full else SHORT, "(1 | g)"
        growth_table(
            SIZES,
            lambda *size: in_new_process(
                "benchmarks.wide_cases", json.dumps(["factor", *size, *more])
            ),
        )
