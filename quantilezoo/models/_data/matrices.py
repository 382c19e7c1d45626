"""A sum of terms as a matrix, for the fitted rows and then for new ones."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from quantilezoo._messages import InputError
from quantilezoo.models._data import vetting
from quantilezoo.models._data.formulas.evaluation import Vetting
from quantilezoo.models._data.formulas.operators import Value
from quantilezoo.models._data.formulas.variables import Terms, Variable, term_name, variables_of
from quantilezoo.models._data.frames import in_rows, is_time
from quantilezoo.models._data.readings import Reading
from quantilezoo.models._data.values import unwrapped, within_levels


def _factor(variable: Variable) -> Factor:
    """formulaic only looks a variable's values up, so it has no text to evaluate."""
    return Factor(variable.label, eval_method="literal" if variable.kind == "number" else "lookup")


class Matrix:
    """`fitted` has each variable's values at the fitted rows, and `index` labels those rows."""

    def __init__(
        self,
        terms: Terms,
        readings: Mapping[Variable, Reading],
        fitted: Mapping[Variable, Value],
        index: pd.Index,
        checks: Vetting | None,
    ) -> None:
        self.terms = terms
        self._readings = {variable: readings[variable] for variable in variables_of(terms)}
        values = {variable: fitted[variable] for variable in self._readings}
        if checks is not None:
            vetting.refuse_twin_names([each.label for each in {v for t in terms for v in t}])
            vetting.check_size(terms, values, len(index))
        known = {
            variable.label: (Factor.Kind.CATEGORICAL, {"categories": reading.learned.levels})
            for variable, reading in self._readings.items()
            if reading.learned.levels is not None
        }
        formula = SimpleFormula([Term(map(_factor, term)) for term in terms], _ordering="none")
        self._spec = ModelSpec(formula, output="numpy", na_action="ignore", encoder_state=known)
        self.values, self._spec = self._assemble(values, index)
        self.names = [str(name) for name in self._spec.column_names]
        if any(is_time(unwrapped(found)) for found in values.values()):
            self.names = [name.replace(" 00:00:00]", "]") for name in self.names]
        for variable, reading in self._readings.items():
            encoding = self._spec.encoder_state.get(variable.label, (None, {}))[1]
            # Only the first rules let a row have no level, and formulaic then takes no list.
            if "categories" in encoding and not np.any(pd.isna(unwrapped(values[variable]))):
                reading.learned.levels = encoding["categories"]
        if checks is not None:
            made = zip(terms, self._spec.structure or (), strict=True)
            sources = tuple(term for term, structure in made for _ in structure.columns)
            vetting.check_columns(self.names, sources, self.values, checks)

    def _assemble(
        self, values: Mapping[Variable, Value], index: pd.Index
    ) -> tuple[np.ndarray, ModelSpec]:
        by_label = {
            variable.label: within_levels(found, self._readings[variable].learned.levels)
            for variable, found in values.items()
        }
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                rows = pd.DataFrame(index=pd.RangeIndex(len(index)))
                matrix = self._spec.get_model_matrix(rows, context=by_label)
            found = np.ascontiguousarray(matrix.__wrapped__, dtype=float)
        except (FormulaicError, DataMismatchWarning, TypeError, ValueError) as error:
            written = " + ".join(map(term_name, self.terms))
            reason = str(error).partition(" They are being")[0]
            raise InputError(f"'{written}' cannot be evaluated. {reason}") from error
        if not (finite := np.isfinite(found)).all():
            column = int(finite.all(axis=0).argmin())
            name, bad = matrix.model_spec.column_names[column], ~finite[:, column]
            raise InputError(
                f"{name!r} is {found[bad.argmax(), column]} ",
                in_rows(index, bad),
                ", as the log of zero, the root of a negative number or a shifted first row would "
                "be. Change the transform, or leave those rows out.",
            )
        return found, matrix.model_spec

    def at(self, frame: pd.DataFrame) -> np.ndarray:
        """The same terms at new rows."""
        values = {variable: reading.at(frame) for variable, reading in self._readings.items()}
        return self._assemble(values, frame.index)[0]
