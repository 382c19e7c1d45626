"""Recognise and read dates that are written as text."""

import datetime
import re
from collections.abc import Collection

import pandas as pd

from quantilezoo.files._request import FileColumn

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"""(?: \d{{4}}([-/.])[01]?\d\1[0-3]?\d
    | [0-3]?\d([-/.])[0-3]?\d\2(?:\d\d){{1,2}}
    | [0-3]?\d[-. ]*{_MONTH}[- ]?(?:\d\d){{1,2}}
    | {_MONTH}\ [0-3]?\d,?\ \d{{4}}
    ) (?:[T ]\d\d?:\d\d.*)?""",
    re.VERBOSE | re.IGNORECASE,
)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})(.*)")


def are_dates(levels: Collection[str]) -> bool:
    """Say whether there are levels, and all of them look like dates."""
    return bool(len(levels)) and all(map(_DATE.fullmatch, levels))


def are_counted_months(cells: Collection[object]) -> bool:
    """Whether these run 2001.9, 2001.10, 2001.11, which as numbers are out of order."""
    found = [re.fullmatch(r"\d{4}[.,]([1-9]|1[0-2])", str(cell)) for cell in cells]
    # A spreadsheet stores October as 2001.1, so its numbers cannot be told apart in this way.
    as_text = all(found) and all(isinstance(cell, str) for cell in cells)
    months = {each[1] for each in found if each}
    return as_text and "10" in months and not months.isdisjoint("123456789")


def as_months(values: pd.Series) -> pd.Series | None:
    """Months written as 2001.10, Oct 2001 or 10/2001, in the form that a model puts in order."""
    levels = values.dropna().unique().tolist()
    if are_counted_months(levels):
        return values.str.replace(r"[.,]", "m", regex=True)
    month_first = rf"(?i)(?:{_MONTH}[- ]?|(?:0?[1-9]|1[0-2])[-/])\d{{4}}"
    if levels and all(re.fullmatch(month_first, level) for level in levels):
        return pd.to_datetime(values, format="mixed")
    return None


def _year_first(column: FileColumn, levels: list[str]) -> list[str]:
    """Turn 31/01/2024 or 01/31/2024 round, if some date in the column shows which it is."""
    found = [each for each in map(_YEAR_LAST.fullmatch, levels) if each]
    day_first, month_first = (any(int(each[k]) > 12 for each in found) for k in (1, 2))
    if day_first == month_first and (doubts := [e[0] for e in found if int(e[1]) != int(e[2])]):
        doubt = f"has dates such as {doubts[0]!r}, where the day or the month could come first."
        raise column.refusal(doubt, " Write them as 2024-01-31.")
    order = r"\3-\2-\1\4" if day_first else r"\3-\1-\2\4"
    return [each.expand(order) if (each := _YEAR_LAST.fullmatch(v)) else v for v in levels]


def _moment(text: str) -> pd.Timestamp | None:
    """None for what is no date, and for a year of two digits, which could be of any century."""
    try:
        return pd.Timestamp(text) if re.search(r"\d{4}", text) else None
    except (ValueError, OverflowError):
        return None


def read_dates(column: FileColumn, values: pd.Series, instants: bool = False) -> pd.Series:
    """Convert a column of text. What could be read in two ways is refused.

    A time with an offset from UTC keeps its own day and hour, unless `instants` are asked for.
    """
    positions, found = pd.factorize(values)
    levels = list(map(str, found))
    moments = [
        _moment(text) if _DATE.fullmatch(level) else None
        for level, text in zip(levels, _year_first(column, levels), strict=True)
    ]
    if None in moments:
        cell = column.quote(levels[first := moments.index(None)], positions == first)
        raise column.refusal("must hold dates, but has ", cell, ". Write a date as 2024-01-31.")
    # Offsets from UTC change with the season, and one column can have only one.
    offsets = {moment.utcoffset() for moment in moments if moment is not None}
    if instants and offsets != {None}:
        return pd.Series(pd.to_datetime([*moments, None], utc=True)[positions])
    if len(offsets) > 1:
        column.notify("has several offsets from UTC. Each time is read as its clock shows.")
    local = [moment and moment.tz_localize(None) for moment in moments]
    return pd.Series(pd.to_datetime([*local, None])[positions])


def moment_of(value: object) -> datetime.datetime | None:
    """A date or a time, or text in the ISO form. Other text could put the day or month first."""
    text = str(value)
    try:
        return datetime.datetime.fromisoformat(text) if _DATE.fullmatch(text) else None
    except ValueError:
        return None
