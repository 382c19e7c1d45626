"""What a new model's variables and columns must pass. A saved fit is not asked again."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from quantilezoo._limits import MAX_LEVELS, MAX_TERMS, require_memory
from quantilezoo._warnings import listed, warn
from quantilezoo._zones import zone_name
from quantilezoo.models._data.formulas.evaluation import Scope, Vetting
from quantilezoo.models._data.formulas.operators import Value
from quantilezoo.models._data.formulas.spelling import advice_on_call, refuse_misspellings
from quantilezoo.models._data.formulas.transforms import is_built_in
from quantilezoo.models._data.formulas.variables import Terms, Variable, term_name
from quantilezoo.models._data.rounding import DOUBLE, is_nearly_constant
from quantilezoo.models._data.values import is_categorical, unwrapped


def check_names(variables: list[Variable], columns: Collection[object], scope: Scope) -> None:
    """Before anything is evaluated: unknown functions, misspellings, and names that clash."""
    names = {name for name in columns if isinstance(name, str)}
    for variable in (each for each in variables if each.kind == "expression"):
        if advice := advice_on_call(variable, scope.context):
            raise ValueError(advice)
        refuse_misspellings(variable, names, scope.context)
        unknown = [f for f in variable.functions if not is_built_in(f) and f not in scope.context]
        if unknown:
            raise ValueError(
                f"The formula calls {listed(unknown)}, which is not a known transform. "
                "Pass it as context={name: function}."
            )
        for name in variable.values:
            if name in names and name in scope.context and name not in variable.functions:
                warn(f"{name!r} is both a column and in context. The formula uses the column.")
    refuse_twin_names([variable.label for variable in variables])


def check_zones(variables: list[Variable], frame: pd.DataFrame) -> None:
    for name in (name for each in variables for name in each.values if name in frame):
        if (zone := getattr(frame[name].dtype, "tz", None)) and not zone_name(zone):
            raise ValueError(
                f"Column {name!r} is in the time zone {zone}, which has no name that a saved fit "
                "could keep. Convert it, as with .dt.tz_convert('Europe/Paris')."
            )


def refuse_twin_names(names: list[str]) -> None:
    if twins := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"Two terms would both be called {listed(twins)}. Rename the column of that name."
        )


def refuse_twin_levels(name: str, levels: pd.Index) -> None:
    """Levels that differ only by rounding, or that are written alike."""
    if levels.dtype.kind == "f":
        ordered = np.sort(levels.to_numpy())
        close = np.flatnonzero(np.isclose(ordered[1:], ordered[:-1], rtol=8 * DOUBLE, atol=0))
        if len(close):
            raise ValueError(
                f"{name!r} has the levels {listed(ordered[close[0] : close[0] + 2])}, which differ "
                "only by rounding. Round the column."
            )
    if twins := [text for text, count in Counter(map(str, levels)).items() if count > 1]:
        raise ValueError(f"{name!r} has two levels that are written {twins[0]!r}. Make them one.")


def _width(variable: Variable, values: Value, rows: int) -> int:
    """A variable's columns at the most. Found before any dummy is built."""
    inner, label = unwrapped(values), variable.label
    if not is_categorical(values):
        return len(inner) if isinstance(inner, dict) else int(np.prod(np.shape(inner)[1:]))
    levels = pd.Index(pd.Series(inner).unique())
    if len(levels) > MAX_LEVELS or (len(levels) == rows > 2):
        raise ValueError(
            f"{label!r} has {len(levels):,} levels in {rows:,} rows, so it looks like an "
            f"identifier or a measurement. A factor may have {MAX_LEVELS:,} levels, and fewer than "
            "there are rows. Leave it out, or group its values."
        )
    if len(levels) == 1:
        raise ValueError(f"{label!r} is constant: it has one level. Leave it out.")
    refuse_twin_levels(label, levels)
    # formulaic keeps such names for itself, and would give the level no term.
    if hidden := [level for level in levels if str(level).startswith("__")]:
        raise ValueError(
            f"{label!r} has the level {listed(hidden)}. A level cannot start with two "
            "underscores: rename it."
        )
    return len(levels)


def check_size(terms: Terms, values: Mapping[Variable, Value], rows: int) -> None:
    widths = {variable: _width(variable, found, rows) for variable, found in values.items()}
    sizes = {term_name(term): math.prod(widths.get(v, 1) for v in term) for term in terms}
    if (total := sum(sizes.values())) > MAX_TERMS:
        raise ValueError(
            f"The formula makes about {total:,} terms, and the limit is {MAX_TERMS:,}. "
            f"The largest part is {max(sizes, key=sizes.__getitem__)!r}."
        )
    what = f"A design of {rows:,} rows and {total:,} terms"
    require_memory(4.0 * rows * total, what, "Use fewer rows or terms.")


def refuse_rounding(name: str, column: np.ndarray, precision: float) -> None:
    if is_nearly_constant(column, precision):
        raise ValueError(
            f"{name!r} is constant but for rounding: it runs from {float(column.min())!r} to "
            f"{float(column.max())!r}. Leave it out."
        )


def check_columns(names: list[str], terms: Terms, matrix: np.ndarray, vetting: Vetting) -> None:
    """`terms` has the term that each column comes from."""
    refuse_twin_names(names)
    if any(all(variable.kind == "number" for variable in term) for term in terms):
        for name, term, column in zip(names, terms, matrix.T, strict=True):
            refuse_rounding(name, column, vetting.precision(*term))
