"""A variable read off the fitted rows, and then off new ones with what it learned there."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from quantilezoo.models._data import dependence
from quantilezoo.models._data.formulas.evaluation import Scope, Vetting, evaluate
from quantilezoo.models._data.formulas.operators import Value, kind_of
from quantilezoo.models._data.formulas.transforms import State
from quantilezoo.models._data.formulas.variables import Variable
from quantilezoo.models._data.values import refuse_missing_labels, table_of, usable


@dataclass
class Learned:
    """What a variable took from the fitted rows."""

    #: By the number of the call, counted from 0 in the order of their closing parentheses.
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
        self._depends: bool | None = None

    @property
    def _needs_trying(self) -> bool:
        return not dependence.is_row_by_row(self.variable, self.scope, self._fitted.columns)

    def _at(
        self, frame: pd.DataFrame, learning: bool = False, vetting: Vetting | None = None
    ) -> Value:
        rows, state = frame.reset_index(drop=True), self.learned.calls
        values = evaluate(self.variable, rows, self.scope, state, learning, vetting)
        return usable(self.variable, values, rows, self.scope.rules)

    def _table(self, frame: pd.DataFrame) -> np.ndarray:
        try:
            return table_of(self._at(frame))
        except TypeError as error:
            raise ValueError(f"{self.variable.label!r} gives no numbers. {error}") from error

    def fitted(self, vetting: Vetting | None) -> Value:
        """The values at the fitted rows. Whatever has not been learned yet is learned now."""
        if self.learned.values is not None:
            return self.learned.values
        with warnings.catch_warnings():
            if vetting is None:
                warnings.simplefilter("ignore")
            values = self._at(self._fitted, True, vetting)
        if vetting is not None:
            refuse_missing_labels(self.variable, values, self._fitted.index)
            plain = type(values) in (np.ndarray, pd.Series) and kind_of(values) in "bif"
            tried = plain and self._needs_trying
            if tried and not dependence.agree(self._table(self._fitted), table_of(values)):
                self.learned.values = np.asarray(values, dtype=float)
        return values

    @property
    def depends_on_other_rows(self) -> bool:
        if self._depends is None:
            self._depends = self._needs_trying and (
                self.learned.values is not None
                or dependence.depends_on_other_rows(self._table, self._fitted)
            )
        return self._depends

    def at(self, frame: pd.DataFrame) -> Value:
        """The values at new rows."""
        new = frame[self._fitted.columns]
        if self._needs_trying:
            if new.equals(self._fitted):
                return self.fitted(None)
            if self.depends_on_other_rows or not dependence.carries_over(
                self._table, self._fitted, new
            ):
                raise ValueError(
                    f"{self.variable.label!r} depends on other rows than its own, so it cannot be "
                    "carried to new data. Use center(), scale() or a statistic such as x.min(), "
                    "which keep their fitted values, or compute the column beforehand."
                )
        values = self._at(new)
        refuse_missing_labels(self.variable, values, frame.index)
        return values
