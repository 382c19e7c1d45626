"""New values of a column, brought to the type that it was fitted with."""

from numbers import Number

import numpy as np
import pandas as pd

from quantilezoo._formula import frames
from quantilezoo._labels import level_name, notes_on
from quantilezoo._non_answers import check_answers
from quantilezoo._warnings import listed

_OFFSET = r":\d\d(?:\.\d+)?(?:Z|[-+]\d\d:?\d\d)$"


def _as_fitted_times(column: pd.Series, fitted: pd.Series) -> pd.Series:
    """Text is taken in the ISO form alone, since 01/02/2020 has two readings."""
    dtype, values = fitted.dtype, column
    try:
        if column.dtype == "category":
            values = column.astype(object)
        elif not frames.is_time(column):
            raise TypeError
        if isinstance(dtype, pd.PeriodDtype) or dtype.kind == "m":
            return values.astype(dtype if dtype.kind != "m" else "timedelta64[ns]")
        # Text from both summer and winter has two offsets, which only UTC can hold together.
        offsets = values.dtype == object and values.astype(str).str.contains(_OFFSET).all()
        times = pd.to_datetime(values, format="ISO8601", utc=bool(offsets))
        if (zone := getattr(dtype, "tz", None)) is None and times.dt.tz is None:
            return times
        if zone is None:
            raise TypeError
        return times.dt.tz_localize(zone) if times.dt.tz is None else times.dt.tz_convert(zone)
    except (ValueError, TypeError):
        then = f"was fitted as dates or durations such as '{fitted.iloc[0]}'"
        now = f", and now has '{column.iloc[0]}'. Write them in that form."
        raise frames.bad_column(column.name, then, now) from None


def _places(column: pd.Series, known: list[object]) -> np.ndarray:
    """Each value's position among the `known` levels, or -1 if it is not one of them."""
    places = {level: place for place, level in enumerate(known)}
    written = {level_name(level): place for place, level in enumerate(known)}

    def place_of(value: object) -> int | None:
        if value in places:
            return places[value]
        if isinstance(value, float) and (single := float(np.float32(value))) in places:
            return places[single] if float(str(np.float32(value))) == value else None
        # A band or a date is text in a file. But the number 1 is not the label "1".
        place = written.get(level_name(value))
        plain = place is not None and all(
            isinstance(v, str | Number) for v in (value, known[place])
        )
        return None if plain else place

    codes, values = pd.factorize(column)
    found = [place_of(value) for value in values.tolist()]
    return np.array([-1 if place is None else place for place in found], int)[codes]


def level_places(column: pd.Series, fitted: pd.Series) -> np.ndarray:
    """Each row's place among the sorted values of a grouping column, or -1 if it has a new one.

    Text in place of numbers, or the reverse, is refused: every level would pass for a new one.
    """
    known = fitted.drop_duplicates().sort_values().tolist()
    if fitted.dtype != "category":
        column = frames.plain(column, keep_integers=True)
    if frames.is_time(fitted):
        column = _as_fitted_times(column, fitted)
    then, now = (isinstance(each, Number) for each in (known[0], column.iloc[0]))
    if then != now:
        kinds = ("numbers", "text") if then else ("labels", "numbers")
        raise frames.bad_column(column.name, "was fitted as {}, and is now {}.".format(*kinds))
    return _places(column, known)


def conform(column: pd.Series, fitted: pd.Series, has_levels: bool) -> pd.Series:
    """`column` has no missing value. Unseen levels are refused."""
    notes = notes_on(column.name, column.attrs)
    if fitted.dtype != "category":  # A categorical's labels may be of any type.
        column = frames.plain(column, keep_integers=has_levels)
    if frames.is_time(fitted):
        column = _as_fitted_times(column, fitted)
    if has_levels:
        levels = fitted.drop_duplicates().sort_values()
        if ((places := _places(column, known := levels.tolist())) < 0).any():
            unseen = listed(column[places < 0].unique().tolist())
            problem = f"has the level {unseen}, which the fit never saw."
            raise frames.bad_column(column.name, problem, f" Its levels are {listed(known)}.")
        return levels.iloc[places].set_axis(column.index)
    if frames.is_time(fitted):
        return column
    if column.dtype == "category" or frames.is_time(column):
        now = "dates" if frames.is_time(column) else "text"
        raise frames.bad_column(column.name, f"was fitted as numbers, and is now {now}.")
    # A user may ask about any value, so only what cannot be meant is taken for a non-answer. That
    # spares a value that is set for every row, and one a few steps below zero.
    if len(column) == 1 or column.min() < column.max():
        check_answers(column, notes, accepted=range(-6, 0), fitted=fitted, warns=False)
    if fitted.dtype == bool and column.isin([0, 1]).all():
        return column.astype(bool)
    return column if column.dtype == np.int64 else column.astype(float)
