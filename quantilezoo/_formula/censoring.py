"""The arguments `left`, `right` and `censored`, which say where a response is censored."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from quantilezoo._formula import frames
from quantilezoo._formula.by_row import PerRow, as_floats, named, require, with_array
from quantilezoo._labels import notes_on, shown
from quantilezoo._messages import Argument, Column, InputError
from quantilezoo._warnings import listed

#: One number, a column's name, or a number for each row.
Limit = float | PerRow

_SIDES = {"none": 0, "right": 1, "left": -1, "0": 0, "1": 1, "-1": -1}
#: As in "died=0:right": a column, and the values that it has in the rows censored on each side.
STATED = re.compile(r"([^=]+)=(.+:(?:left|right))")
_CODES = "0 or 'none' (exact), 1 or 'right' (at least this), or -1 or 'left' (at most this)"
_NO_LIMIT = {"left": -np.inf, "right": np.inf}


def _with_stated_sides(data: pd.DataFrame, text: str) -> pd.DataFrame:
    """Put a column of sides, named by the whole `text`, in place of the one that it reads."""
    if text in data or not (stated := STATED.fullmatch(text)):
        return data
    flag = frames.select(data, [name := stated[1]])[name]
    codes = {label: shown(code) for code, label in notes_on(name, data.attrs).get("labels", ())}
    places, found = pd.factorize(flag)
    values = [shown(int(v) if isinstance(v, bool) else v) for v in found.tolist()]
    sides = np.zeros(len(values))
    for value, side in re.findall(r"(.+?):(left|right)(?:,|$)", stated[2]):
        value = {"true": "1", "false": "0"}.get(value.lower(), value) if "1" in values else value
        # A label is matched before a code, since a label may itself be a numeral.
        rows = np.isin(values if value in values else [codes.get(v, "") for v in values], value)
        if not rows.any():
            problem = f" has no value {value!r}. It has {listed(values)}."
            raise InputError(Argument("censored", text), ": column ", Column(name), problem)
        sides[rows] = _SIDES[side]
    return data.drop(columns=name).assign(**{text: np.append(sides, np.nan)[places]})


class Limits(NamedTuple):
    """Each is None, a float that all the rows share, a column's name, or an array."""

    left: Any = None
    right: Any = None
    censored: Any = None

    @classmethod
    def of(cls, left: Limit, right: Limit, censored: PerRow) -> "Limits":
        given: dict[str, Any] = {"left": left, "right": right}
        for side, value in given.items():
            if isinstance(value, int | float | np.number) and value == value:
                given[side] = None if value == _NO_LIMIT[side] else float(value)
            elif not (isinstance(value, str | None) or np.ndim(np.array(value, object)) == 1):
                kinds = "one number, a column's name or None"
                raise InputError(Argument(side), f" must be {kinds}, not {value!r}.")
        found = cls(**given, censored=censored)
        if not found.shared["left"] < found.shared["right"]:
            below = f" ({left}) must lie below "
            raise InputError(Argument("left"), below, Argument("right"), f" ({right}).")
        return found

    def in_columns(self, data: pd.DataFrame) -> tuple[pd.DataFrame, "Limits"]:
        """The data with a column for each that differs by row, and the limits with its name."""
        if isinstance(self.censored, str):
            data = _with_stated_sides(data, self.censored)
        found = self._asdict()
        for argument in (name for name, value in found.items() if not isinstance(value, float)):
            data, found[argument] = with_array(data, argument, found[argument])
            try:
                frames.select(data, [*filter(None, [found[argument]])])
            except InputError as error:
                raise InputError(Argument(argument), " must name a column. ", error) from None
        return data, Limits(**found)

    @property
    def shared(self) -> dict[str, float]:
        """The limits that all the rows share, by side. They are infinite if there are none."""
        return _NO_LIMIT | {k: v for k, v in self._asdict().items() if isinstance(v, float)}

    @property
    def columns(self) -> dict[str, str]:
        """The columns' names, by argument."""
        return {key: each for key, each in self._asdict().items() if isinstance(each, str)}

    @property
    def ends(self) -> dict[str, str]:
        """The names of the columns of limits, by side."""
        return self._replace(censored=None).columns

    @property
    def as_outcome(self) -> tuple[float, float, dict[str, str | None]]:
        """The arguments of an outcome that reads each row's side."""
        columns = {argument: self.columns.get(argument) for argument in self._fields}
        return self.shared["left"], self.shared["right"], columns


def plain_limits(column: pd.Series, side: str) -> np.ndarray:
    """A complete column as floats. A row that has no limit has an infinite one."""
    values, none = as_floats(column, side), _NO_LIMIT[side]
    require(column, side, values == -none, f"finite, or {none} for no limit")
    return values


def marked_sides(column: pd.Series) -> np.ndarray:
    """From `censored`: 1 where the value is at least the one seen, -1 where at most, and else 0."""
    codes, values = pd.factorize(column)

    def side_of(value: object) -> int | None:
        if isinstance(value, str):
            return _SIDES.get(value.strip().lower())
        return next((side for side in (0, 1, -1) if value == side), None)

    sides = np.array([*map(side_of, values.tolist())], float)[codes]
    if (unknown := np.isnan(sides)).any():
        value = column.iloc[unknown.argmax()]
        value = int(value) if isinstance(value, float) and value % 1 == 0 else value
        found = f" has the unknown code {listed([value])} ", frames.in_rows(column.index, unknown)
        example = Argument("censored", f"{column.name}={shown(value)}:right")
        mend = f". It takes {_CODES}. Or say which value is censored, as in ", example, "."
        raise InputError(named("censored", str(column.name)), *found, *mend)
    return sides.astype(np.int64)
