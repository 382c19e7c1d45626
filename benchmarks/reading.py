"""Reading three columns of a wide survey file, beside the library's own reading of it."""

import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._common import header, row
from quantilezoo.cli._reading import read_table

ROWS, COLUMNS = 20_000, 1_000


def main() -> None:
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
            readers = partial(read_table, path, columns=used), partial(whole, usecols=used), whole
            ours, *others = (min(timeit.repeat(read, number=1, repeat=3)) for read in readers)
            row(name, f"{ours:.2f}", *(f"{ours / other:.2g}" for other in others))
