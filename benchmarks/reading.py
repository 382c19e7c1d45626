"""Reading a wide survey file and a long CSV file, beside the libraries' own reading of them."""

import json
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._common import header, in_new_process, row
from quantilezoo import read

ROWS, COLUMNS = 20_000, 1_000
LONG_ROWS = 500_000


def _wide() -> None:
    import pyreadstat

    codes = np.random.default_rng(0).integers(1, 6, (ROWS, COLUMNS))
    data = pd.DataFrame(codes, dtype=float).add_prefix("item")
    labels = {name: dict(enumerate("ABCDE", 1)) for name in data.columns[::2]}
    used = ["item0", "item501", "item999"]
    header("format", "ours s", "over pyreadstat on those columns", "over pyreadstat on all")
    with tempfile.TemporaryDirectory() as folder:
        for name, ending in (("Stata", "dta"), ("SPSS", "sav")):
            path = str(Path(folder, f"wide.{ending}"))
            getattr(pyreadstat, f"write_{ending}")(data, path, variable_value_labels=labels)
            whole = partial(getattr(pyreadstat, f"read_{ending}"), path)
            readers = partial(read, path, columns=used), partial(whole, usecols=used), whole
            ours, *others = (min(timeit.repeat(each, number=1, repeat=3)) for each in readers)
            row(name, f"{ours:.2f}", *(f"{ours / other:.2g}" for other in others))


def _peak_megabytes() -> float:
    """Linux's own count, since `resource` would give the parent's peak if that is higher."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3


def _measure(way: str, path: str, *columns: str) -> None:
    before, start = _peak_megabytes(), time.process_time()
    if way == "pandas":
        pd.read_csv(path, usecols=columns or None)
    else:
        read(path, columns=columns or None)
    print(json.dumps({"s": time.process_time() - start, "MB": _peak_megabytes() - before}))


def _long() -> None:
    rng = np.random.default_rng(0)
    numeric = pd.DataFrame(rng.normal(size=(LONG_ROWS, 10))).add_prefix("x")
    mixed = numeric.round(3)
    mixed[["x1", "x4", "x7"]] = rng.integers(1, 9, (LONG_ROWS, 3))
    mixed[["x2", "x5", "x8"]] = rng.choice(["north", "south", "far east"], (LONG_ROWS, 3))
    header("file", "columns", "CPU s", "over pandas", "MB")
    with tempfile.TemporaryDirectory() as folder:
        for name, data in (("numeric", numeric), ("mixed", mixed)):
            data.to_csv(path := Path(folder, "long.csv"), index=False)
            for columns in ([], ["x0", "x1", "x2"]):
                ours, pandas = found = [
                    in_new_process("benchmarks.reading", way, path, *columns)
                    for way in ("ours", "pandas")
                ]
                if failures := [each["skipped"] for each in found if "skipped" in each]:
                    row(name, len(columns) or "all", failures[0])
                    continue
                times = f"{ours['s']:.2g}", f"{ours['s'] / pandas['s']:.2g}"
                row(name, len(columns) or "all", *times, f"{ours['MB']:.0f}")


def main() -> None:
    _wide()
    _long()


if __name__ == "__main__":
    _measure(*sys.argv[1:])
