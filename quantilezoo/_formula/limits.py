"""Censoring that differs from row to row: columns of limits, and a column that marks the rows."""

import re
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from quantilezoo._formula import frames
from quantilezoo._formula.by_row import PerRow, named, with_array
from quantilezoo._labels import notes_on, shown
from quantilezoo._messages import Argument, Column, InputError
from quantilezoo._warnings import listed

_Given = TypeVar("_Given", covariant=True)
_SIDES = {"none": 0, "right": 1, "left": -1, "0": 0, "1": 1, "-1": -1}
#: As in "died=0:right": a column, and the values that it has in the rows censored on each side.
STATED = re.compile(r"([^=]+)=(.+:(?:left|right))")
_CODES = "0 or 'none' (exact), 1 or 'right' (at least this), or -1 or 'left' (at most this)"


class RowLimits(NamedTuple, Generic[_Given]):
    """The arguments `left`, `right` and `censored` if given by row, or their columns' names."""

    left: _Given | None = None
    right: _Given | None = None
    censored: _Given | None = None

    @property
    def ends(self) -> dict[str, _Given]:
        """The limits among them, by side."""
        pairs = {"left": self.left, "right": self.right}
        return {side: each for side, each in pairs.items() if each is not None}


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


def limits_in_columns(
    data: pd.DataFrame, given: RowLimits[PerRow]
) -> tuple[pd.DataFrame, RowLimits[str]]:
    names = []
    if isinstance(given.censored, str):
        data = _with_stated_sides(data, given.censored)
    for argument, values in given._asdict().items():
        data, name = with_array(data, argument, values)
        if name is not None and name not in data:
            try:
                frames.select(data, [name])
            except InputError as error:
                raise InputError(Argument(argument), " must name a column. ", error) from None
        names.append(name)
    return data, RowLimits(*names)


def plain_limits(column: pd.Series, side: str) -> pd.Series:
    """A complete column as floats. A row that has no limit has an infinite one."""

    def refuse(bad: np.ndarray, need: str) -> None:
        if bad.any():
            value, rows = listed([column.iloc[bad.argmax()]]), frames.in_rows(column.index, bad)
            subject = named(side, str(column.name))
            raise InputError(subject, f" must be {need}, not {value} as ", rows, ".")

    values = column.astype(object) if column.dtype == "category" else column
    kinds = "integer", "floating", "mixed-integer-float", "decimal", "empty"
    if pd.api.types.infer_dtype(values) not in kinds:
        odd = pd.to_numeric(column.astype(str), errors="coerce").isna().to_numpy()
        refuse(odd if odd.any() else ~odd, "numbers")
    values, none = values.astype(float), -np.inf if side == "left" else np.inf
    refuse(values.to_numpy() == -none, f"finite, or {none} for no limit")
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
