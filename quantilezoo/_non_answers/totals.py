"""Rows that add up the other rows, as at the foot of a spreadsheet."""

from collections import Counter
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

#: A total may have been rounded for display. An exact one may still be in single precision.
_ROUNDED, _EXACT = 1e-3, 1e-7
#: The rows that a sum must have for a match to be evidence, in two columns and in one alone.
_FEWEST_ROWS, _FEWEST_ROWS_ALONE = 4, 10
_LABELS = [
    spelling
    for label in ("total", "totals", "subtotal", "grand total", "all", "gesamt", "totaal", "totale")
    for spelling in {label, label.upper(), label.title(), label.capitalize()}
]


def _amounts(frame: pd.DataFrame) -> Iterator[np.ndarray]:
    for _, column in frame.items():
        if column.dtype.kind in "iuf":
            values = column.to_numpy(float, na_value=np.nan)
            yield np.where(np.isfinite(values), values, 0)


def _sum_in(values: np.ndarray) -> tuple[int, bool] | None:
    """The position of a value that is the sum of the others, and whether that alone is proof."""
    with np.errstate(all="ignore"):
        half = values.sum() / 2
        at = int(abs(values - half).argmin())
        error = float(2 * abs(values[at] / half - 1))
    addends = int(np.count_nonzero(values)) - 1
    if addends < _FEWEST_ROWS or not error < _ROUNDED:
        return None
    # Where signs cancel, the sum is the size of any one value, and may equal one by chance.
    if values.min() < 0 < values.max() and (abs(values) >= abs(half)).sum() > 1:
        return (at, False) if error < _EXACT and (values % 1).any() else None
    return at, error < _EXACT and addends >= _FEWEST_ROWS_ALONE and at in (0, len(values) - 1)


def row_of_totals(frame: pd.DataFrame) -> int | None:
    """The position of the row that holds the sums of the others, if there is one."""
    sums = [found for found in map(_sum_in, _amounts(frame) if len(frame) else ()) if found]
    for at, columns in Counter(at for at, _ in sums).most_common(1):
        # Among hundreds of columns of small counts, a few will match in any table.
        filled = sum(bool(values[at]) for values in _amounts(frame))
        if 3 * columns >= filled and (columns > 1 or (at, True) in sums):
            return at
    return None


def rows_of_subtotals(frame: pd.DataFrame) -> tuple[Hashable, np.ndarray] | None:
    """A column in which some rows are labelled as totals, and those rows, if they add up."""
    for name, column in frame.items():
        if column.dtype.kind != "O" or not (rows := column.isin(_LABELS).to_numpy(bool)).any():
            continue
        for values in _amounts(frame):
            stated, addends = values[rows].sum(), values[~rows]
            # Subtotals add up to the whole once, and a grand total beside them does so again.
            adds_up = np.isclose(stated, addends.sum() * np.array([1, 2]), _EXACT, 0).any()
            varied = addends.min(initial=0) >= 0 and len(np.unique(addends)) >= _FEWEST_ROWS
            if adds_up and varied and 2 * rows.sum() <= len(addends) + 2:
                return name, rows
    return None
