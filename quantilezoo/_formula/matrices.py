"""A sum of terms as a design, at the fitted rows and then at new ones.

A factor with many levels is kept as an index. formulaic then codes it once for each level, and
not once for each row.
"""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.materializers.types import FactorValues
from formulaic.parser import types
from formulaic.transforms import C
from formulaic.transforms.contrasts import TreatmentContrasts

from quantilezoo._formula.frames import in_rows, is_time
from quantilezoo._formula.operators import Value, labels_of
from quantilezoo._formula.rounding import DOUBLE
from quantilezoo._formula.transforms import State, is_coded
from quantilezoo._formula.values import FittedVariable, is_categorical, unwrapped
from quantilezoo._formula.variables import Term, Terms, Variable, term_name, variables_of
from quantilezoo._limits import MAX_INDEXED_LEVELS, MAX_LEVELS, MAX_TERMS, require_memory
from quantilezoo._messages import InputError
from quantilezoo._numerics.design import MANY_LEVELS, Design, Factor
from quantilezoo._warnings import listed


def refuse_twin_names(names: Iterable[str]) -> None:
    if twins := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"Two terms would both be called {listed(twins)}. Rename the column of that name."
        )


def refuse_twin_levels(name: str, levels: pd.Index) -> None:
    """Levels that differ only by rounding, or that are written alike."""
    if levels.dtype.kind == "f":
        ordered = np.sort(levels.to_numpy())
        close = np.isclose(ordered[1:], ordered[:-1], rtol=8 * DOUBLE, atol=0)
        if close.any():
            pair = listed(ordered[close.argmax() :][:2])
            problem = f" has the levels {pair}, which differ only by rounding. Round the column."
            raise InputError(name, problem)
    if twins := [text for text, count in Counter(map(str, levels)).items() if count > 1]:
        problem = f" has two levels that are written {twins[0]!r}. Make them one."
        raise InputError(name, problem)


def _refuse_many_levels(name: str, levels: pd.Index, rows: int, is_index: bool) -> None:
    count, many = len(levels), f"A factor of more than {MAX_LEVELS:,} levels"
    found = f" has {count:,} levels in {rows:,} rows"
    looks = f"{found}, so it looks like an identifier or a measurement."
    mend = "Leave it out, or group its values."
    if count == rows > 2:
        raise InputError(name, f"{looks} A factor needs fewer levels than there are rows. {mend}")
    if count <= MAX_LEVELS:
        return
    if 2 * count > rows:
        raise InputError(name, f"{looks} {many} needs two rows a level on average. {mend}")
    if levels.astype(str).str.contains(r"^\W*\d[\d ,.]*[.,]\d*[1-9]\d*\D*$").mean() > 0.5:
        such = f"such as {listed(levels[:3])}"
        raise InputError(
            name, f"{looks} {many} cannot have decimal numbers for levels, {such}. {mend}"
        )
    if count > MAX_INDEXED_LEVELS:
        raise InputError(name, f"{found}, and the limit is {MAX_INDEXED_LEVELS:,} levels. {mend}")
    if not is_index:
        rule = "must be a term of its own, with the default coding and in no interaction."
        raise InputError(name, f"{found}. {many} {rule}")


def _width(variable: Variable, values: Value, rows: int, is_index: bool) -> int:
    """A variable's columns at the most. Found before any dummy is built."""
    inner, name = unwrapped(values), variable.named
    if not is_categorical(values):
        return len(inner) if isinstance(inner, dict) else int(np.prod(np.shape(inner)[1:]))
    levels = pd.Index(pd.Series(inner).unique())
    _refuse_many_levels(name, levels, rows, is_index)
    if len(levels) == 1:
        raise InputError(name, " is constant: it has one level. Leave it out.")
    refuse_twin_levels(name, levels)
    # formulaic keeps such names for itself, and would give the level no term.
    if hidden := [level for level in levels if str(level).startswith("__")]:
        rule = "A level cannot start with two underscores: rename it."
        raise InputError(name, f" has the level {listed(hidden)}. {rule}")
    return len(levels)


def _encode(values: Value, reduced: bool, state: State) -> tuple[FactorValues, np.ndarray]:
    """The sparse dummies of the distinct values, and the place of each row's among them."""
    column = pd.Series(unwrapped(values))
    places = pd.factorize(column, use_na_sentinel=False)[0]
    encoded = (values if is_coded(values) else C(column)).__formulaic_metadata__.encoder(
        column.iloc[np.unique(places, return_index=True)[1]].reset_index(drop=True),
        reduced_rank=reduced,
        drop_rows=[],
        encoder_state=state,
        model_spec=ModelSpec([], output="sparse"),
    )
    return encoded, places


def _can_be_indexed(values: Value, levels: list[object] | None) -> bool:
    """Whether it has many levels and treatment coding. `levels` are any that are known."""
    if not is_categorical(values):
        return False
    state: State = {} if levels is None else {"categories": levels}
    # Whatever formulaic objects to, it objects to again when the matrix is built.
    with warnings.catch_warnings(action="ignore"), suppress(FormulaicError, TypeError, ValueError):
        _encode(values, False, state)
    found = state.get("categories", ())
    return (
        len(found) >= MANY_LEVELS
        and isinstance(getattr(state.get("contrasts"), "contrasts", None), TreatmentContrasts)
        and not any(str(level).startswith("__") for level in found)  # These would get no term.
    )


def _as_index(label: str, values: Value, names: list[str]) -> FactorValues:
    """A factor that formulaic codes as one column: the number of each row's dummy, or -1.

    It still decides whether there is a reference level. The dummies' names are put in `names`.
    """

    def encoder(_: Value, reduced_rank: bool, encoder_state: State, **__: object) -> np.ndarray:
        encoded, places = _encode(values, reduced_rank, encoder_state)
        about = encoded.__formulaic_metadata__
        names[:] = [about.get_format().format(name=label, field=f) for f in about.column_names]
        numbers = unwrapped(encoded) @ np.arange(1.0, len(names) + 1) - 1
        return FactorValues(numbers[places], kind="categorical", spans_intercept=False)

    return FactorValues(values if is_coded(values) else C(unwrapped(values)), encoder=encoder)


def _looked_up(term: Term) -> types.Term:
    """formulaic only looks a variable's values up, so it has no text to evaluate."""
    methods = {each.label: "literal" if each.kind == "number" else "lookup" for each in term}
    return types.Term(types.Factor(label, eval_method=how) for label, how in methods.items())


class ModelMatrix:
    """The design of a sum of terms, with the `names` of its columns.

    `fitted` has each variable's values at the fitted rows, and `index` labels those rows. The size
    and the levels of a `new` model's matrix are checked before it is built.
    """

    def __init__(
        self,
        terms: Terms,
        variables: Mapping[Variable, FittedVariable],
        fitted: Mapping[Variable, Value],
        index: pd.Index,
        new: bool,
    ) -> None:
        self.terms, self._variables = terms, {v: variables[v] for v in variables_of(terms)}
        levels = {v: own.learned.levels for v, own in self._variables.items()}
        values = self._within_levels(fitted)
        main_effects = (v for v in values if (v,) in terms)
        self._indexed = [v for v in main_effects if _can_be_indexed(values[v], levels[v])]
        # An interaction needs the dummies of its factors.
        self._alone = [v for v in self._indexed if sum(v in term for term in terms) == 1]
        if new:
            refuse_twin_names(each.label for each in {v for term in terms for v in term})
            self._check_size(values, len(index))
        categorical = types.Factor.Kind.CATEGORICAL
        known = {v.label: (categorical, {"categories": own}) for v, own in levels.items() if own}
        formula = SimpleFormula([*map(_looked_up, terms)], _ordering="none")
        self._spec = ModelSpec(formula, output="numpy", na_action="ignore", encoder_state=known)
        found, self._spec, dummies = self._assemble(values, index)
        #: The columns of each term, here and in what formulaic makes.
        self.columns, self._theirs = dict[Term, slice](), dict[Term, slice]()
        self.names, made = list[str](), 0
        for term, structure in zip(terms, self._spec.structure or (), strict=True):
            self._theirs[term] = slice(made, made := made + len(structure.columns))
            own = dummies.get(term[0]) or [*map(str, structure.columns)]
            self.columns[term] = slice(len(self.names), len(self.names) + len(own))
            self.names += own
        if any(is_time(unwrapped(each)) for each in values.values()):
            self.names = [name.replace(" 00:00:00]", "]") for name in self.names]
        self.values = self._with_index(found)
        for variable, each in self._variables.items():
            encoding = self._spec.encoder_state.get(variable.label, (None, {}))[1]
            levels[variable] = encoding.get("categories")
            if each.learned.values is None:  # Stored labels carry their own levels.
                each.learned.levels = levels[variable]
        #: The columns of each term that involves a factor with many levels, however it is coded.
        self.many_levels = {
            term_name(term): ours
            for term, ours in self.columns.items()
            if self.names[ours] and any(len(levels.get(v) or ()) >= MANY_LEVELS for v in term)
        }

    def _within_levels(self, values: Mapping[Variable, Value]) -> dict[Variable, Value]:
        """Without the declared categories that have no rows and no term, which pandas refuses."""
        found = {variable: values[variable] for variable in self._variables}
        for variable, own in found.items():
            levels = self._variables[variable].learned.levels
            if levels is not None and labels_of(unwrapped(own)) not in (None, levels):
                used = pd.Series(unwrapped(own)).cat.remove_unused_categories()
                about = getattr(own, "__formulaic_metadata__", None)
                found[variable] = FactorValues(used, metadata=about) if about else used
        return found

    def _check_size(self, values: Mapping[Variable, Value], rows: int) -> None:
        """An index never has dummies, and the largest counts for no terms."""
        widths = {v: _width(v, found, rows, v in self._alone) for v, found in values.items()}
        if self._alone:
            widths[max(self._alone, key=widths.__getitem__)] = 0
        sizes = {term_name(term): math.prod(widths.get(v, 1) for v in term) for term in self.terms}
        if (total := sum(sizes.values())) > MAX_TERMS:
            raise InputError(
                f"The formula makes about {total:,} terms, and the limit is {MAX_TERMS:,}. "
                f"The largest part is {max(sizes, key=sizes.__getitem__)!r}."
            )
        total += sum(1 - widths[each] for each in self._alone)
        what = f"A design of {rows:,} rows and {total:,} terms"
        require_memory(4.0 * rows * total, what, "Use fewer rows or terms.")

    def _assemble(
        self, values: Mapping[Variable, Value], index: pd.Index
    ) -> tuple[np.ndarray, ModelSpec, dict[Variable, list[str]]]:
        """formulaic's matrix, what it learned, and the names of the dummies that it never saw."""
        dummies: dict[Variable, list[str]] = {variable: [] for variable in self._alone}
        by_label = {
            v.label: _as_index(v.label, found, dummies[v]) if v in dummies else found
            for v, found in values.items()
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

    def _with_index(self, found: np.ndarray) -> Design:
        """Turn formulaic's matrix into a design that holds factors with many levels as codes."""
        factors, dense, kept = [], np.ones(len(self.names), bool), np.ones(found.shape[1], bool)
        for variable in sorted(self._indexed, key=lambda each: self.columns[each,].start):
            ours, theirs = self.columns[variable,], self._theirs[variable,]
            numbers = found[:, theirs.start]
            if variable not in self._alone:
                numbers = found[:, theirs] @ np.arange(1.0, ours.stop - ours.start + 1) - 1
            codes = np.where(numbers < 0, -1, numbers + ours.start).astype(np.int64)
            factors.append(Factor(variable.label, ours, codes))
            dense[ours] = kept[theirs] = False
        columns = found.compress(kept, axis=1) if factors else found
        return Design(columns, np.flatnonzero(dense), tuple(factors))

    def at(self, frame: pd.DataFrame | None = None) -> Design:
        """The same terms at new rows, or by default at the fitted ones."""
        if frame is None:
            return self.values
        values = {variable: each.at(frame) for variable, each in self._variables.items()}
        return self._with_index(self._assemble(self._within_levels(values), frame.index)[0])

    def column(self, frame: pd.DataFrame | None = None) -> np.ndarray:
        """As `at`, for a matrix that has one column."""
        return self.at(frame).dense[:, 0]
