"""What was typed, matched to the values that a column really holds."""

from contextlib import suppress
from typing import Any

import pandas as pd


def _literal(text: str) -> Any:
    """A whole number, another number or a truth value, if the text spells one."""
    for kind in (int, float):
        with suppress(ValueError):
            value = kind(text)
            return int(value) if value % 1 == 0 else value
    return {"true": True, "false": False}.get(text.lower(), text)


def values_of(column: pd.Series) -> list[Any]:
    return column.dropna().unique().tolist()


def matched(text: str, values: list[Any]) -> Any:
    """The value spelt so, or else the only one that means the same, as 1.0 or "01" does for 1.

    Without a match it is what the text spells, and the library says what is wrong with that.
    """
    meant = _literal(text)
    same = [value for value in values if str(value) == text]
    same = same or [value for value in values if _literal(str(value)) == meant]
    if len(same) == 1 and not isinstance(same[0], float):
        return same[0]
    return text if any(isinstance(value, str) for value in values) else meant


def with_fitted_labels(data: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    """A new file whose labels all happen to be digits was read as numbers. Undo that."""
    columns = {}
    for name in fitted.select_dtypes("category"):
        if name in data and pd.api.types.is_numeric_dtype(data[name]):
            levels = values_of(fitted[name])
            labels = {value: matched(str(value), levels) for value in values_of(data[name])}
            columns[name] = data[name].map(labels)
    return data.assign(**columns)
