"""The order of the rows in time."""

import numpy as np
import pandas as pd

from quantilezoo._formula import frames
from quantilezoo._formula.by_row import INDEX, named
from quantilezoo._messages import Argument, InputError, Message
from quantilezoo._numerics.units import Units

#: A year and a quarter, month, week or half, as in 2001Q3, 2001m11 or 2001-11.
_YEAR_FIRST = r"(?i)^\s*(\d{4})\s*(?:[-/:.]?\s*[qmwh]|[-/:])\s*(\d\d?)\s*$"
_YEAR_LAST = r"(?i)^\s*[qmwh](\d\d?)[-/ ]*(\d{4})\s*$"


def _subject(name: str) -> Message:
    return Message("The data's index") if name == INDEX else named("time", name)


def _in_order(column: pd.Series) -> pd.Series:
    """Values that sort as time runs. Text sorts otherwise: 2001m10 comes before 2001m2."""
    if column.dtype != "category" or column.cat.ordered:
        return column
    values = pd.Series(column.to_numpy()).infer_objects()
    if values.dtype.kind in "iuf" or frames.is_time(values):
        return values
    text = values.astype(str)
    for pattern, year in ((_YEAR_FIRST, 0), (_YEAR_LAST, 1)):
        if (parts := text.str.extract(pattern)).notna().all(axis=None):
            return 100 * parts[year].astype(int) + parts[1 - year].astype(int)
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    if (unread := dates.isna().to_numpy()).any():
        raise InputError(
            _subject(str(column.name)),
            f" has {text[unread.argmax()]!r} in ",
            frames.row_name(column.index, unread.argmax()),
            ", whose place in time is not known. Give numbers, dates such as 2024-01-31, periods "
            "such as 2024Q1, or ordered categories.",
        )
    return dates


def periods_of(column: pd.Series, lags: int | None) -> Units:
    """The fitted rows' periods, numbered in order.

    A period with no fitted row is passed over. That brings its neighbours closer, so no pair of
    rows that may be correlated is ever left out, and no calendar need be known.
    """
    name, values = str(column.name), _in_order(column)
    codes = values.cat.codes if values.dtype == "category" else pd.factorize(values, sort=True)[0]
    periods = Units.of(np.asarray(codes), name)
    if periods.count < 2:
        raise InputError(_subject(name), " has one value. Two periods are the least.")
    if lags is not None and lags >= (most := periods.count // 2):
        raise InputError(
            Argument("lags"),
            f" must be under half the number of periods, so {most - 1:,} at most, not {lags:,}.",
        )
    return periods
