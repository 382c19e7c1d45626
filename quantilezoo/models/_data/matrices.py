"""One side of a formula as a matrix, for the fitted rows and then for new ones."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from quantilezoo._limits import MAX_LEVELS, MAX_TERMS, require_memory
from quantilezoo._warnings import listed
from quantilezoo.models._data.formula import FUNCTIONS, usage_of
from quantilezoo.models._data.frames import row_name


def _width(factor: Any, frame: pd.DataFrame, context: Mapping[str, Any]) -> int:
    """A factor's levels, or 1 if it is numeric. Found before any dummy is built."""
    usage = usage_of(factor)
    if usage.bare and frame[factor.expr].dtype == "category":
        levels = frame[factor.expr].nunique()
    elif "C" in usage.functions:
        with np.errstate(all="ignore"):
            scope = {**TRANSFORMS, **context, **dict(frame.items())}
            values = stateful_eval(factor.expr, scope, None, None, None)
        levels = pd.Series(getattr(values, "__wrapped__", values)).nunique()
    else:
        return 1
    if levels > MAX_LEVELS or (levels == len(frame) > 2):
        raise ValueError(
            f"{factor.expr!r} has {levels:,} levels in {len(frame):,} rows, so it looks like an "
            f"identifier or a measurement. A factor may have {MAX_LEVELS:,} levels, and fewer than "
            "there are rows. Leave it out, or group its values."
        )
    if levels == 1:
        raise ValueError(f"{factor.expr!r} is constant: it has one level. Leave it out.")
    return levels


def _check_size(formula: SimpleFormula, frame: pd.DataFrame, context: Mapping[str, Any]) -> None:
    widths = {str(t): math.prod(_width(f, frame, context) for f in t.factors) for t in formula}
    if (total := sum(widths.values())) > MAX_TERMS:
        raise ValueError(
            f"The formula makes about {total:,} terms, and the limit is {MAX_TERMS:,}. "
            f"The largest part is {max(widths, key=widths.__getitem__)!r}."
        )
    what = f"A design of {len(frame):,} rows and {total:,} terms"
    require_memory(4.0 * len(frame) * total, what, "Use fewer rows or terms.")


class Matrix:
    """Keeps what splines, centring and factors learned from the fitted rows."""

    def __init__(
        self, formula: SimpleFormula, frame: pd.DataFrame, context: Mapping[str, Any]
    ) -> None:
        self.context = {**FUNCTIONS, **context}
        _check_size(formula, frame, self.context)
        self.spec = ModelSpec(formula, output="numpy", na_action="ignore")
        self.values, self.spec = self._evaluate(frame)
        self.names = [str(name) for name in self.spec.column_names]
        self._sample = frame.iloc[: max(1, min(len(frame) // 2, 25))]

    def _evaluate(self, frame: pd.DataFrame) -> tuple[np.ndarray, ModelSpec]:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                matrix = self.spec.get_model_matrix(
                    frame.reset_index(drop=True), context=self.context
                )
            values = np.ascontiguousarray(matrix.__wrapped__, dtype=float)
        except (FormulaicError, DataMismatchWarning, TypeError, ValueError) as error:
            raise ValueError(f"'{self.spec.formula}' cannot be evaluated. {error}") from error
        if not (finite := np.isfinite(values)).all():
            column = int(finite.all(axis=0).argmin())
            row = finite[:, column].argmin()
            raise ValueError(
                f"{matrix.model_spec.column_names[column]!r} is {values[row, column]} in "
                f"{row_name(frame.index, row)} ({(~finite[:, column]).sum()} in all), as the log "
                "of zero or the root of a negative number would be. Change the transform, or "
                "leave those rows out."
            )
        return values, matrix.model_spec

    def at(self, frame: pd.DataFrame) -> np.ndarray:
        """The same terms at new rows."""
        again, fitted = self._evaluate(self._sample)[0], self.values[: len(self._sample)]
        if (differs := abs(again - fitted) > 1e-9 * abs(fitted).max(axis=0) + 1e-300).any():
            raise ValueError(
                f"{listed(np.array(self.names)[differs.any(axis=0)])} depends on other rows than "
                "its own, so it cannot be carried to new data. Use center(), scale() or poly(), "
                "or compute the column beforehand."
            )
        return self._evaluate(frame)[0]
