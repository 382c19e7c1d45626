"""Recognise dates that are written as text."""

import datetime
import re
from collections.abc import Collection

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"""(?: \d{{4}}([-/.])[01]?\d\1[0-3]?\d
    | [0-3]?\d([-/.])[0-3]?\d\2(?:\d\d){{1,2}}
    | [0-3]?\d[-. ]*{_MONTH}[- ]?(?:\d\d){{1,2}}
    | {_MONTH}\ [0-3]?\d,?\ \d{{4}}
    ) (?:[T ]\d\d?:\d\d.*)?""",
    re.VERBOSE | re.IGNORECASE,
)


def are_dates(levels: Collection[str]) -> bool:
    """Say whether there are levels, and all of them look like dates."""
    return bool(len(levels)) and all(map(_DATE.fullmatch, levels))


def moment_of(value: object) -> datetime.datetime | None:
    """A date or a time, or text in the ISO form. Other text could put the day or month first."""
    text = str(value)
    try:
        return datetime.datetime.fromisoformat(text) if _DATE.fullmatch(text) else None
    except ValueError:
        return None
