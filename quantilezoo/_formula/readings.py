"""A formula's variable, evaluated at the fitted rows and then at new ones with the same state."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from quantilezoo._formula import dependence
from quantilezoo._formula.formulas.evaluation import Scope, Vetting, evaluate
from quantilezoo._formula.formulas.operators import Value, kind_of
from quantilezoo._formula.formulas.transforms import State
from quantilezoo._formula.formulas.variables import Variable
from quantilezoo._formula.frames import drop_unused_levels
from quantilezoo._formula.values import refuse_missing_labels, table_of, unwrapped, usable
from quantilezoo._messages import InputError


@dataclass
class Learned:
    """What a variable took from the fitted rows."""

    #: Each call's state, such as a mean or knots. Calls are numbered from 0 in the order of their
    #: closing parentheses.
    calls: State = field(default_factory=dict)
    #: In their order, if it has categories.
    levels: list[object] | None = None
    #: Its fitted values, kept only if it gives other ones each time, as a random jitter does.
    values: np.ndarray | None = None


class Reading:
    def __init__(
        self, variable: Variable, frame: pd.DataFrame, scope: Scope, learned: Learned
    ) -> None:
        self.variable, self.scope, self.learned = variable, scope, learned
        self._fitted = frame[[name for name in variable.values if name in frame]]

    @cached_property
    def _needs_trying(self) -> bool:
        return not dependence.is_row_by_row(self.variable, self.scope, self._fitted.columns)

    def _at(self, frame: pd.DataFrame, learn: bool = False, checks: Vetting | None = None) -> Value:
        rows, state = frame.reset_index(drop=True), self.learned.calls
        values = evaluate(self.variable, rows, self.scope, state, learn, checks)
        return usable(self.variable, values, rows, self.scope.rules)

    def _table(self, frame: pd.DataFrame) -> np.ndarray:
        try:
            with warnings.catch_warnings(action="ignore"):  # These evaluations are only trials.
                return table_of(self._at(frame))
        except TypeError as error:
            raise InputError(f"{self.variable.label!r} gives no numbers. ", error) from error

    def _refuse_outside_rows(self) -> None:
        """pandas pairs a Series from the context with the rows by label, and ours are numbered."""
        index, context = self._fitted.index, self.scope.context
        right = index.equals(pd.RangeIndex(len(index))) or self._fitted.columns.empty
        outside = [
            name
            for name in self.variable.values
            if name not in self._fitted
            and isinstance(found := context.get(name), pd.Series | pd.DataFrame)
            and not (right and found.index.equals(index))
        ]
        if not outside:
            return
        # A table of scores, or a statistic of another sample, works whatever the rows are called.
        rows = self._fitted.set_axis([f"row {place}" for place in range(len(index))])
        with suppress(ValueError):
            values = unwrapped(evaluate(self.variable, rows, self.scope, {}))
            if not isinstance(values, pd.Series) or values.index.equals(rows.index):
                return
        raise InputError(
            f"{self.variable.label!r} pairs the data's rows with those of {outside[0]!r} from "
            "context, which may be others or in another order. Make it a column of the data."
        )

    def fitted(self, vetting: Vetting | None) -> Value:
        """The values at the fitted rows. Whatever has not been learned yet is learned now."""
        if self.learned.values is not None:
            return self.learned.values
        if vetting is None:
            with warnings.catch_warnings(action="ignore"):
                return self._at(self._fitted, True)
        self._refuse_outside_rows()
        values = self._at(self._fitted, True, vetting)
        refuse_missing_labels(self.variable, values, self._fitted.index)
        if getattr(labels := unwrapped(values), "dtype", None) == "category":
            column = pd.Series(labels, name=self.variable.label)
            self.learned.levels = drop_unused_levels(column).cat.categories.tolist()
        plain = type(values) in (np.ndarray, pd.Series) and kind_of(values) in "bif"
        tried = plain and self._needs_trying
        if tried and not dependence.agree(self._table(self._fitted), table_of(values)):
            self.learned.values = np.asarray(values, dtype=float)
        return values

    @cached_property
    def depends_on_other_rows(self) -> bool:
        return self._needs_trying and (
            self.learned.values is not None
            or dependence.depends_on_other_rows(self._table, self._fitted)
        )

    @property
    def depends_on_order(self) -> bool:
        """As a running sum does. A rank and a mean by group do not, and a random jitter is none."""
        if self.learned.values is not None or not self.depends_on_other_rows:
            return False
        return not dependence.agree(
            self._table(self._fitted[::-1])[::-1], self._table(self._fitted)
        )

    def at(self, frame: pd.DataFrame) -> Value:
        """The values at new rows."""
        new = frame[self._fitted.columns]
        if self._needs_trying:
            if new.equals(self._fitted):
                return self.fitted(None)
            if self.depends_on_other_rows or not dependence.carries_over(
                self._table, self._fitted, new
            ):
                raise InputError(
                    f"{self.variable.label!r} depends on other rows than its own, so it cannot be "
                    "carried to new data. Use center(), scale() or a statistic such as x.min(), "
                    "which keep their fitted values, or compute the column beforehand."
                )
        values = self._at(new)
        refuse_missing_labels(self.variable, values, frame.index)
        return values
