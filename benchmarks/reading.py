"""Reading a wide survey file and a long CSV file, beside the libraries' own reading of them."""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._common import header, in_new_process, row
from quantilezoo import read

ROWS, COLUMNS = 20_000, 1_000
LONG_ROWS = 500_000


def files(folder: Path) -> Iterator[tuple[str, Path, list[str]]]:
    """Write the files, and give each with the columns to read of it. None means all."""
    import pyreadstat

    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.integers(1, 6, (ROWS, COLUMNS)), dtype=float).add_prefix("item")
    labels = {name: dict(enumerate("ABCDE", 1)) for name in wide.columns[::2]}
    for name, ending in (("Stata", "dta"), ("SPSS", "sav")):
        path = folder / f"wide.{ending}"
        getattr(pyreadstat, f"write_{ending}")(wide, str(path), variable_value_labels=labels)
        yield f"{name}, 3 columns", path, ["item0", "item501", "item999"]
    numeric = pd.DataFrame(rng.normal(size=(LONG_ROWS, 10))).add_prefix("x")
    mixed = numeric.round(3)
    mixed[["x1", "x4", "x7"]] = rng.integers(1, 9, (LONG_ROWS, 3))
    mixed[["x2", "x5", "x8"]] = rng.choice(["north", "south", "far east"], (LONG_ROWS, 3))
    for name, data in (("numbers", numeric), ("numbers and text", mixed)):
        data.to_csv(path := folder / f"{name}.csv", index=False)
        yield f"CSV of {name}", path, []
        yield f"CSV of {name}, 3 columns", path, ["x0", "x1", "x2"]


def _peak_megabytes() -> float:
    """Linux's own count, since `resource` would give the parent's peak if that is higher."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3


def _measure(way: str, path: str, *columns: str) -> None:
    import pyreadstat

    if way == "ours":
        reader = partial(read, columns=columns or None)
    else:
        own = getattr(pyreadstat, f"read_{path[-3:]}", pd.read_csv)
        reader = partial(own, usecols=list(columns) or None)
    before, seconds = _peak_megabytes(), []
    for _ in range(3):
        start = time.process_time()
        reader(path)
        seconds.append(time.process_time() - start)
    print(json.dumps({"seconds": min(seconds), "MB": _peak_megabytes() - before}))


def main() -> None:
    header("file", "CPU s", "over pandas or pyreadstat", "peak MB")
    with tempfile.TemporaryDirectory() as folder:
        for name, path, columns in files(Path(folder)):
            ours, theirs = (
                in_new_process("benchmarks.reading", way, path, *columns)
                for way in ("ours", "theirs")
            )
            if failure := ours.get("skipped") or theirs.get("skipped"):
                row(name, failure)
                continue
            ratio = ours["seconds"] / theirs["seconds"]
            row(name, f"{ours['seconds']:.2g}", f"{ratio:.2g}", f"{ours['MB']:.0f}")


if __name__ == "__main__":
    _measure(*sys.argv[1:])
