"""A variable's values at the fitted rows, and then at new ones with what it learned from those.

Some variables depend on other rows than their own, as a rank or a running sum does. They can be
fitted, but have no value at a new row.
"""

import ast
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor
from formulaic.utils.cast import as_columns

from quantilezoo._formula.evaluation import Evaluation, Scope, has_other_python
from quantilezoo._formula.frames import drop_unused_levels, in_rows, is_time
from quantilezoo._formula.operators import Value, kind_of, labels_of
from quantilezoo._formula.transforms import State
from quantilezoo._formula.variables import Variable
from quantilezoo._labels import spelt
from quantilezoo._messages import Column, InputError, Message

_WITH_SETTINGS = {"C", "bs", "cr", "cs", "cc", "poly", "scale", "standardize", "hashed"}


def unwrapped(values: Value) -> Value:
    return values.__wrapped__ if isinstance(values, FactorValues) else values


def is_categorical(values: Value) -> bool:
    if isinstance(values, FactorValues):
        return values.__formulaic_metadata__.kind is Factor.Kind.CATEGORICAL
    labels = isinstance(values, pd.Series | pd.Categorical) and kind_of(values) == "O"
    return labels and not is_time(values)


def table_of(values: Value) -> np.ndarray:
    """As (row, column): numbers, or the labels of categories."""
    if is_categorical(values):
        return pd.Series(unwrapped(values)).to_numpy(object)[:, None]
    columns = as_columns(unwrapped(values))
    if isinstance(columns, dict):
        return np.column_stack([table_of(column) for column in columns.values()])
    return np.asarray(columns, dtype=float)[:, None]


def agree(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape:
        return False
    if object in (first.dtype, second.dtype):
        return bool(((first == second) | (pd.isna(first) & pd.isna(second))).all())
    size = np.abs(np.nan_to_num(second, posinf=0, neginf=0)).max(axis=0)
    return bool(np.isclose(first, second, rtol=0, atol=1e-9 * size, equal_nan=True).all())


def refuse_times(role: str, name: str, column: Value) -> NoReturn:
    x, subject = spelt(name), Message(f"{role} ", Column(name))
    if kind_of(column) == "m":
        raise InputError(subject, f" holds durations. Write I({x}.dt.days) to count days.")
    trend = f"I({x}.dt.year)" + f" or I(({x} - {x}.min()).dt.days)" * (kind_of(column) == "M")
    raise InputError(
        subject,
        f" holds dates, which are neither numbers nor categories. Write C({x}) for a term for each "
        f"date, C({x}.dt.month) for seasons, or {trend} for a trend.",
    )


def usable(variable: Variable, values: Value, frame: pd.DataFrame) -> Value:
    """Refuses what is not one number, or one label, for each row."""
    inner, label = unwrapped(values), variable.label
    if not isinstance(inner, dict) and np.shape(inner)[:1] != (len(frame),):
        many = "gives too few or too many values"
        problem = many if np.ndim(inner) else "is constant: it gives one value"
        raise InputError(f"{label!r} {problem}, not one for each of the {len(frame):,} rows.")
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "UT":
        values = pd.Series(values.astype(object))
    if is_categorical(values):
        return values
    if is_time(inner):
        name = next((n for n in variable.values if n in frame and is_time(frame[n])), None)
        if variable.bare is not None and name is not None:
            refuse_times("Column", name, inner)
        raise InputError(
            f"{label!r} gives dates or durations, not numbers. Take .dt.year of a date, or "
            ".dt.days of a duration."
        )
    # A product of two integer columns could wrap round.
    if kind_of(values) == "i" and not isinstance(values, FactorValues):
        return values.astype(float)
    return values


def _regroupings(frame: pd.DataFrame) -> Iterator[np.ndarray]:
    """All the rows in other orders, in halves and thirds by each column, and a few on their own."""
    shuffled = np.random.default_rng(0).permutation(len(frame))
    yield from (shuffled, np.arange(len(frame))[::-1], *np.array_split(shuffled, 2))
    for _, column in frame.items():
        yield from np.array_split(np.argsort(pd.factorize(column, sort=True)[0], kind="stable"), 3)
    yield from shuffled[:5, None]


@dataclass
class Learned:
    """What a variable took from the fitted rows."""

    #: Each call's state, such as a mean or knots. Calls are numbered from 0 in the order of their
    #: closing parentheses.
    calls: State = field(default_factory=dict)
    #: In their order, if it has categories.
    levels: list[object] | None = None
    #: Its fitted values, kept only if they cannot be computed again, as a random jitter's cannot.
    values: np.ndarray | pd.Categorical | dict[object, np.ndarray] | None = None


class FittedVariable:
    """A variable with the columns of `frame` that it reads."""

    def __init__(
        self, variable: Variable, frame: pd.DataFrame, scope: Scope, learned: Learned
    ) -> None:
        self.variable, self.scope, self.learned = variable, scope, learned
        self._frame = frame[[name for name in variable.values if name in frame]]

    def _at(
        self, frame: pd.DataFrame, learn: bool = False, precision: float | None = None
    ) -> Value:
        rows, state = frame.reset_index(drop=True), self.learned.calls
        found = Evaluation(self.variable, rows, self.scope, state, learn, precision).values()
        return usable(self.variable, found, rows)

    def _labelled(self, values: Value, index: pd.Index) -> Value:
        """formulaic would count a row that has no label among the baseline."""
        if is_categorical(values) and (missing := np.asarray(pd.isna(unwrapped(values)))).any():
            where = Message(self.variable.named, " has no category ", in_rows(index, missing))
            mend = "Cover those values, or leave those rows out."
            raise InputError(where, ", as for a value outside every band. ", mend)
        return values

    def _trial(self, frame: pd.DataFrame) -> np.ndarray:
        try:
            with warnings.catch_warnings(action="ignore"):
                return table_of(self._at(frame))
        except TypeError as error:
            raise InputError(f"{self.variable.label!r} gives no numbers. ", error) from error

    @cached_property
    def _is_row_by_row(self) -> bool:
        """Whether the syntax alone shows that no row's value depends on another row."""
        if (variable := self.variable).kind == "column":
            return True
        syntax = variable.syntax()
        own = {*variable.functions, *(name for name in variable.values if name not in self._frame)}
        if has_other_python(syntax) or own & {*self.scope.context, "lag"}:
            return False
        for node in syntax.nodes:
            match node:
                case ast.MatMult() | ast.Call(ast.Attribute(_, "where"), [_]):
                    return False
                case ast.Call(ast.Name(name), [_, *rest], keywords) if name in _WITH_SETTINGS:
                    if any(syntax.names(setting) for setting in (*rest, *keywords)):
                        return False
                case ast.List() | ast.Tuple() if syntax.names(node):
                    return False
        return True

    def _refuse_outside_rows(self) -> None:
        """pandas pairs a Series from the context with the rows by label, and ours are numbered."""
        index = self._frame.index
        numbered = index.equals(pd.RangeIndex(len(index))) or self._frame.columns.empty
        for name in (name for name in self.variable.values if name not in self._frame):
            given = self.scope.context.get(name)
            if not isinstance(given, pd.Series | pd.DataFrame):
                continue
            if numbered and given.index.equals(index):
                continue
            # A table of scores, or a statistic of another sample, works under any labels.
            rows = self._frame.set_axis([f"row {place}" for place in range(len(index))])
            with suppress(ValueError):
                values = unwrapped(Evaluation(self.variable, rows, self.scope, {}).values())
                if not isinstance(values, pd.Series) or values.index.equals(rows.index):
                    return
            raise InputError(
                f"{self.variable.label!r} pairs the data's rows with those of {name!r} from "
                "context, which may be others or in another order. Make it a column of the data."
            )

    def learn(self, precision: float) -> Value:
        """The values of a new model, checked. `precision` is the rounding of its columns."""
        self._refuse_outside_rows()
        values = self._labelled(self._at(self._frame, True, precision), self._frame.index)
        if labels_of(unwrapped(values)) is not None:
            column = pd.Series(unwrapped(values), name=self.variable.label)
            self.learned.levels = labels_of(drop_unused_levels(column))
        plain = type(values) in (np.ndarray, pd.Series) and kind_of(values) in "bif"
        if plain and not (self._is_row_by_row or agree(self._trial(self._frame), table_of(values))):
            self.learned.values = np.asarray(values, dtype=float)
        return values

    def fitted(self) -> Value:
        """The values at the fitted rows. A state that could not be saved is learned again."""
        if (stored := self.learned.values) is None:
            with warnings.catch_warnings(action="ignore"):
                return self._at(self._frame, True)
        if not isinstance(stored, pd.Categorical):
            return stored
        if self.variable.label.startswith("C("):
            return Evaluation(self.variable, self._frame, self.scope, {}).values(stored)
        return pd.Series(stored)

    @cached_property
    def _depends_on_other_rows(self) -> bool:
        whole = self._trial(self._frame)
        for rows in filter(len, _regroupings(self._frame)):
            # A function may fail on a few rows, as one that expects every level does.
            with suppress(ValueError):
                if not agree(self._trial(self._frame.iloc[rows]), whole[rows]):
                    return True
        return False

    @property
    def depends_on_order(self) -> bool:
        """A running sum does. A rank, a mean by group and a random jitter do not."""
        if self._is_row_by_row or self.learned.values is not None:
            return False
        return not agree(self._trial(self._frame[::-1])[::-1], self._trial(self._frame))

    def _carries_over(self, new: pd.DataFrame) -> bool:
        """Whether the fitted rows and the new ones each keep their values when put together."""
        apart = self._trial(self._frame), self._trial(new)
        with suppress(ValueError):
            return agree(self._trial(pd.concat([self._frame, new])), np.vstack(apart))
        return False

    def at(self, frame: pd.DataFrame) -> Value:
        """The values at new rows."""
        new, label = frame[self._frame.columns], self.variable.label
        if self.learned.values is not None or not self._is_row_by_row:
            if new.equals(self._frame):
                return self.fitted()
            if self.learned.values is not None:
                raise InputError(
                    f"{label!r} has values only at the fitted rows, since it is random or the "
                    "release that made this fit misread it. Make it a column, and fit again."
                )
            if self._depends_on_other_rows or not self._carries_over(new):
                raise InputError(
                    f"{label!r} depends on other rows than its own, so it cannot be carried to new "
                    "data. Use center(), scale() or a statistic such as x.min(), which keep their "
                    "fitted values, or compute the column beforehand."
                )
        return self._labelled(self._at(new), frame.index)
