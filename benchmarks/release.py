"""This code's costs beside an earlier release's, on the cases of the other parts.

A virtual machine's speed can halve from one second to the next. So the two run at once on one
core, where each slow spell falls on both, and their clocks count processor time alone.
"""

import json
import os
import runpy
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import Queue

from benchmarks._common import figure, header, in_new_process, row

#: Tuning iterations, draws and seeds. NUTS gets few, since it is slow.
_LENGTHS = {"our auto": (1000, 5000, 3), "our gibbs": (500, 2000, 1), "our nuts": (50, 50, 1)}
#: A case, its module with its arguments, and the figures to compare. All but `rate`, which is in
#: effective draws a second, are seconds.
Measurement = tuple[str, list[object], list[str]]


def _measurements(data: str, scratch: Path) -> Iterator[Measurement]:
    # The measured processes run this module too, and must time their own imports.
    from benchmarks import cases, group_cases, groups, joint, reading, surveys, wide

    def call(module: str, *arguments: object) -> list[object]:
        return [f"benchmarks.{module}", json.dumps(arguments)]

    yield "the demo", ["benchmarks.startup"], ["import", "first", "fit"]
    for name, case in cases.CASES.items():
        for ours in filter({"our auto", *case.others}.__contains__, _LENGTHS):
            tune, draws, seeds = _LENGTHS[ours]
            seeds *= 7 if case.data == "engel" else 1  # Its chains take a tenth of a second.
            command = ["benchmarks.contenders", name, ours, data, tune, draws, seeds]
            yield f"{name}, {ours}", command, ["rate" if ours == "our auto" else "seconds"]
    for name, (case, seeds) in wide.CASES.items():
        yield name, call("wide_cases", "rates", case, data, seeds, False), ["rate"]
    yield "cps1988, predict", call("wide_cases", "prediction", data), ["fit", "predict"]
    for name in group_cases.CASES:
        yield f"groups: {name}", [*groups.command(name, data), "ours"], ["rate"]
    for size in joint.RACES:
        yield f"joint, {size[0]:,} rows", call("joint", "rates", *size, False), ["rate"]
    for name, seeds in joint.REAL.items():
        yield f"joint, {name}", call("joint", "whole_fit", name, data, seeds), ["seconds", "rate"]
    for name in surveys.CASES:
        yield f"weights: {name}", call("surveys", name, data, 5), ["rate", "robust"]
    for name, path, columns in reading.files(scratch):
        yield f"reading: {name}", ["benchmarks.reading", "ours", path, *columns], ["seconds"]
    for kind in ("Linear", "Ordinal"):
        for rows in (100_000, 1_000_000):
            command = call("scale", kind, rows, 10, "auto", True)
            yield f"{kind.lower()}, {rows:,} rows", command, ["seconds", "rate", "criteria"]
    for term, sizes in (("C(g)", wide.SIZES), ("(1 | g)", groups.SIZES)):
        for size in sizes:
            command = call("wide_cases", "factor", *size, wide.SHORT, term)
            yield f"{term}, {size[0]:,} rows".replace("|", r"\|"), command, ["seconds"]
    for rows in joint.SIZES:
        yield f"joint, growth, {rows:,} rows", call("joint", "growth", rows), ["seconds"]


def _compare(cores: Queue[int], released: Path, measurement: Measurement) -> None:
    (name, command, keys), core = measurement, cores.get()
    with ThreadPoolExecutor(2) as pool:
        now, then = pool.map(
            lambda package: in_new_process("benchmarks.release", core, *command, package=package),
            (None, released),
        )
    cores.put(core)
    if failure := now.get("skipped") or then.get("skipped"):
        row(name, f"skipped: {failure}", "", "", "")
        return
    for key in keys:
        ratio = then[key] / now[key] if key == "rate" else now[key] / then[key]
        row(name, key, figure(now[key]), figure(then[key]), f"{ratio:.2f}")


def main(data: Path | None, released: Path | None, only: list[str]) -> None:
    """`released` is a folder that holds that release's package."""
    header("case", "figure", "now", "the release", "cost over the release's")
    if released is None or not (released / "quantilezoo").is_dir() or sys.platform != "linux":
        row("all", "skipped: it needs Linux, and --released a folder with the package in it")
        return
    cores = Queue[int]()
    for core in sorted(os.sched_getaffinity(0)):
        cores.put(core)
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(cores.qsize()) as pool:
        every = _measurements(str((data or Path()).resolve()), Path(scratch))
        chosen = [each for each in every if any(word in each[0] for word in only)]
        list(pool.map(lambda each: _compare(cores, released.resolve(), each), chosen))


if __name__ == "__main__":
    _, core, *sys.argv = sys.argv
    os.sched_setaffinity(0, {int(core)})
    time.perf_counter = time.process_time
    runpy.run_module(sys.argv[0], run_name="__main__")
