"""A sum of terms as a matrix, for the fitted rows and then for new ones."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from quantilezoo._formula import indexing, vetting
from quantilezoo._formula.formulas.evaluation import Vetting
from quantilezoo._formula.formulas.operators import Value
from quantilezoo._formula.formulas.variables import Term as Variables
from quantilezoo._formula.formulas.variables import Terms, Variable, term_name, variables_of
from quantilezoo._formula.frames import in_rows, is_time
from quantilezoo._formula.readings import Reading
from quantilezoo._formula.values import unwrapped, within_levels
from quantilezoo._messages import InputError
from quantilezoo._numerics import indexed


def _factor(variable: Variable) -> Factor:
    """formulaic only looks a variable's values up, so it has no text to evaluate."""
    return Factor(variable.label, eval_method="literal" if variable.kind == "number" else "lookup")


class Matrix:
    """The design matrix of a sum of terms.

    `fitted` has each variable's values at the fitted rows, and `index` labels those rows.
    """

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
        self._indexed = [
            variable
            for variable, found in self._within_levels(values).items()
            if (variable,) in terms
            and indexing.can_be_indexed(found, readings[variable].learned.levels)
        ]
        # An interaction needs the dummies of its factors.
        self._alone = [v for v in self._indexed if sum(v in term for term in terms) == 1]
        if checks is not None:
            vetting.refuse_twin_names([each.label for each in {v for t in terms for v in t}])
            vetting.check_size(terms, values, len(index), self._alone)
        known = {
            variable.label: (Factor.Kind.CATEGORICAL, {"categories": reading.learned.levels})
            for variable, reading in self._readings.items()
            if reading.learned.levels is not None
        }
        formula = SimpleFormula([Term(map(_factor, term)) for term in terms], _ordering="none")
        self._spec = ModelSpec(formula, output="numpy", na_action="ignore", encoder_state=known)
        found, self._spec, dummies = self._assemble(values, index)
        #: The columns of each term, here and in what formulaic makes.
        self._places: dict[Variables, tuple[slice, slice]] = {}
        self.names: list[str] = []
        made = 0
        for term, structure in zip(terms, self._spec.structure or (), strict=True):
            start, theirs = len(self.names), slice(made, made := made + len(structure.columns))
            self.names += dummies.get(term[0]) or map(str, structure.columns)
            self._places[term] = slice(start, len(self.names)), theirs
        self.values = self._with_index(found)
        many = set()
        if any(is_time(unwrapped(found)) for found in values.values()):
            self.names = [name.replace(" 00:00:00]", "]") for name in self.names]
        for variable, reading in self._readings.items():
            encoding = self._spec.encoder_state.get(variable.label, (None, {}))[1]
            if len(encoding.get("categories", ())) >= indexed.MANY_LEVELS:
                many.add(variable)
            # Only fits saved under version 1 of the rules can have a row with no level, and
            # formulaic then accepts no list of levels.
            if "categories" in encoding and not np.any(pd.isna(unwrapped(values[variable]))):
                reading.learned.levels = encoding["categories"]
        #: The columns of each term that involves a factor with many levels, however it is coded.
        self.many_levels = {
            term_name(term): ours
            for term, (ours, _) in self._places.items()
            if many.intersection(term) and self.names[ours]
        }
        if checks is not None:
            sources = tuple(t for t, (ours, _) in self._places.items() for _ in self.names[ours])
            vetting.check_columns(self.names, sources, indexed.indexed(self.values), checks)

    def _within_levels(self, values: Mapping[Variable, Value]) -> dict[Variable, Value]:
        return {v: within_levels(x, self._readings[v].learned.levels) for v, x in values.items()}

    def _with_index(self, found: np.ndarray) -> indexed.Design:
        """Turn formulaic's matrix into a design that holds factors with many levels as codes."""
        factors, dense, kept = [], np.ones(len(self.names), bool), np.ones(found.shape[1], bool)
        for variable in self._indexed:
            ours, theirs = self._places[variable,]
            numbers = found[:, theirs.start]
            if variable not in self._alone:
                numbers = found[:, theirs] @ np.arange(1.0, ours.stop - ours.start + 1) - 1
            codes = np.where(numbers < 0, -1, numbers + ours.start).astype(np.int64)
            factors.append(indexed.Factor(variable.label, ours, codes))
            dense[ours] = kept[theirs] = False
        if not factors:
            return found
        factors.sort(key=lambda each: each.columns.start)
        return indexed.Indexed(found.compress(kept, axis=1), np.flatnonzero(dense), tuple(factors))

    def _assemble(
        self, values: Mapping[Variable, Value], index: pd.Index
    ) -> tuple[np.ndarray, ModelSpec, dict[Variable, list[str]]]:
        """formulaic's matrix, what it learned, and the names of the dummies that it never saw."""
        dummies: dict[Variable, list[str]] = {variable: [] for variable in self._alone}
        by_label = {
            v.label: indexing.stand_in(v.label, found, dummies[v]) if v in dummies else found
            for v, found in self._within_levels(values).items()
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
        return found, matrix.model_spec, dummies

    def at(self, frame: pd.DataFrame) -> indexed.Design:
        """The same terms at new rows."""
        values = {variable: reading.at(frame) for variable, reading in self._readings.items()}
        return self._with_index(self._assemble(values, frame.index)[0])
