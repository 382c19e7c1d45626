"""Recognise a last row that summarises the rows above it."""

import math
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from quantilezoo.files._text.numerals import DECIMAL_MARKS, Cell, read_number, read_numbers
from quantilezoo.files._text.spelling import tidy_all
from quantilezoo.files._wording import notify, skipping

SUMMARY_LABEL = re.compile(
    r"((grand )?total[es]?|sum|summe|gesamt|totaal|average|mean):?", re.IGNORECASE
)


def ends_in_summary(cells: list[Cell]) -> bool:
    """Say whether the last cell is the sum or the mean of the others, perhaps rounded."""
    *above, last = tidy_all(cells)
    for mark in DECIMAL_MARKS:
        values, stated = read_numbers(above, mark), read_number(last, mark)
        values = values[np.isfinite(values)]
        if len(np.unique(values)) > 1 and any(
            stated and math.isclose(stated, summary, rel_tol=1e-3)
            for summary in (values.sum(), values.mean())
        ):
            return True
    return False


def _ends_in_sum(column: pd.Series) -> bool:
    if column.dtype.kind not in "if":
        return False
    values = column.to_numpy(float)
    above = values[:-1][np.isfinite(values[:-1])]
    with np.errstate(all="ignore"):
        return int(np.count_nonzero(above)) > 3 and math.isclose(above.sum(), values[-1])


def notice_totals(columns: Iterable[pd.Series], others: Iterable[pd.Series], line: int) -> None:
    """Give a notice if the last row, on `line`, holds the sums of two or more columns.

    `others` are the columns that are not in use. They are looked at only for a second sum.
    """
    sums = sum(map(_ends_in_sum, columns))
    if sums > 1 or (sums and any(map(_ends_in_sum, others))):
        doubt = f"Line {line} is read as data, but looks like the totals of the rows above it."
        notify(doubt, skipping(line))
