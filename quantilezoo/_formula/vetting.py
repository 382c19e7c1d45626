"""What a new model's variables and columns must pass. A saved fit is not asked again."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from quantilezoo._formula.formulas.evaluation import Scope, Vetting
from quantilezoo._formula.formulas.operators import Value
from quantilezoo._formula.formulas.spelling import refuse_foreign_calls, refuse_misspellings
from quantilezoo._formula.formulas.transforms import is_built_in
from quantilezoo._formula.formulas.variables import Terms, Variable, term_name
from quantilezoo._formula.frames import bad_column
from quantilezoo._formula.rounding import DOUBLE, is_nearly_constant
from quantilezoo._formula.values import is_categorical, unwrapped
from quantilezoo._limits import MAX_INDEXED_LEVELS, MAX_LEVELS, MAX_TERMS, require_memory
from quantilezoo._messages import Column, InputError, Phrase, Piece
from quantilezoo._numerics.indexed import Indexed
from quantilezoo._warnings import listed
from quantilezoo._zones import zone_name


def check_names(variables: list[Variable], columns: Collection[object], scope: Scope) -> None:
    """Before anything is evaluated: unknown functions, misspellings, and names that clash."""
    names = {name for name in columns if isinstance(name, str)}
    for variable in (each for each in variables if each.kind == "expression"):
        refuse_foreign_calls(variable, scope.context)
        refuse_misspellings(variable, names, scope.context)
        unknown = [f for f in variable.functions if not is_built_in(f) and f not in scope.names]
        if unknown:
            problem = f"The formula calls {listed(unknown)}, which is not a known transform. "
            in_python = "Pass it as context={name: function}."
            raise InputError(problem, Phrase(in_python, "Compute the column in the file instead."))
        for name in variable.values:
            if name in names and name in scope.context and name not in variable.functions:
                both = " is both a column and in context. Rename one of them."
                raise InputError(Column(name), both)
    refuse_twin_names([variable.label for variable in variables])


def check_zones(variables: list[Variable], frame: pd.DataFrame) -> None:
    for name in (name for each in variables for name in each.values if name in frame):
        if (zone := getattr(frame[name].dtype, "tz", None)) and not zone_name(zone):
            problem = f"is in the time zone {zone}, which has no name that a saved fit could keep."
            raise bad_column(name, problem, " Convert it, as with .dt.tz_convert('Europe/Paris').")


def refuse_twin_names(names: list[str]) -> None:
    if twins := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"Two terms would both be called {listed(twins)}. Rename the column of that name."
        )


def refuse_twin_levels(name: str, levels: pd.Index) -> None:
    """Levels that differ only by rounding, or that are written alike."""
    name = name if isinstance(name, Piece) else repr(name)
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


def _refuse_many_levels(name: str, levels: pd.Index, rows: int, indexed: bool) -> None:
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
    if not indexed:
        rule = "must be a term of its own, with the default coding and in no interaction."
        raise InputError(name, f"{found}. {many} {rule}")


def _width(variable: Variable, values: Value, rows: int, indexed: bool) -> int:
    """A variable's columns at the most. Found before any dummy is built."""
    inner, name = unwrapped(values), variable.named
    if not is_categorical(values):
        return len(inner) if isinstance(inner, dict) else int(np.prod(np.shape(inner)[1:]))
    levels = pd.Index(pd.Series(inner).unique())
    _refuse_many_levels(name, levels, rows, indexed)
    if len(levels) == 1:
        raise InputError(name, " is constant: it has one level. Leave it out.")
    refuse_twin_levels(name, levels)
    # formulaic keeps such names for itself, and would give the level no term.
    if hidden := [level for level in levels if str(level).startswith("__")]:
        rule = "A level cannot start with two underscores: rename it."
        raise InputError(name, f" has the level {listed(hidden)}. {rule}")
    return len(levels)


def check_size(
    terms: Terms, values: Mapping[Variable, Value], rows: int, indexed: Collection[Variable]
) -> None:
    """The `indexed` variables never have dummies, and the largest of them counts for no terms."""
    widths = {each: _width(each, found, rows, each in indexed) for each, found in values.items()}
    if indexed:
        widths[max(indexed, key=widths.__getitem__)] = 0
    sizes = {term_name(term): math.prod(widths.get(v, 1) for v in term) for term in terms}
    if (total := sum(sizes.values())) > MAX_TERMS:
        raise InputError(
            f"The formula makes about {total:,} terms, and the limit is {MAX_TERMS:,}. "
            f"The largest part is {max(sizes, key=sizes.__getitem__)!r}."
        )
    total += sum(1 - widths[each] for each in indexed)
    what = f"A design of {rows:,} rows and {total:,} terms"
    require_memory(4.0 * rows * total, what, "Use fewer rows or terms.")


def refuse_rounding(named: str, column: np.ndarray | pd.Series, precision: float) -> None:
    if is_nearly_constant(column, precision):
        span = f"it runs from {float(column.min())!r} to {float(column.max())!r}"
        raise InputError(named, f" is constant but for rounding: {span}. Check or drop it.")


def check_columns(names: list[str], terms: Terms, x: Indexed, vetting: Vetting) -> None:
    """`terms` has the term that each column comes from."""
    refuse_twin_names(names)
    if any(all(variable.kind == "number" for variable in term) for term in terms):
        for k, column in zip(x.at, x.dense.T, strict=True):
            name, term = names[k], terms[k]
            named = Column(name) if name == term[0].bare else repr(name)
            refuse_rounding(named, column, vetting.precision(*term))
