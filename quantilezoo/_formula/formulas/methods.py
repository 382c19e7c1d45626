"""Methods of a column that must mean what the operators mean, as a.add(b) must mean a + b."""

from collections.abc import Callable

import pandas as pd

from quantilezoo._formula.formulas import operators
from quantilezoo._formula.formulas.operators import Value, kind_of, operate

_OPERATORS = {
    "add": "Add", "sub": "Sub", "subtract": "Sub", "mul": "Mult", "multiply": "Mult", "pow": "Pow",
    "eq": "Eq", "ne": "NotEq", "lt": "Lt", "le": "LtE", "gt": "Gt", "ge": "GtE",
}  # fmt: skip


def _comparable(column: Value, constants: list[Value], vetting: bool) -> Value:
    for constant in constants:
        if vetting:
            operators.check_comparable(column, constant, vetting)
        column = operators.in_precision_of(column, constant)
    return column


def apply_function(
    function: Callable[..., Value],
    args: tuple[Value, ...],
    options: dict[str, Value],
    vetting: bool,
) -> Value:
    """Call any function, giving methods such as add or isin the meaning that the operators have."""
    name, column = getattr(function, "__name__", ""), getattr(function, "__self__", None)
    if not isinstance(column, pd.Series):
        if name == "isin" and len(args) > 1 and isinstance(args[1], list | tuple):  # NumPy's
            args = (_comparable(args[0], list(args[1]), vetting), *args[1:])
        return function(*args, **options)
    if name in _OPERATORS and len(args) == 1 and not options:
        return operate(_OPERATORS[name], column, args[0], vetting=vetting)
    given = [*args, *options.values()]
    if name == "isin" and given and isinstance(given[0], list | tuple | set):
        return _comparable(column, list(given[0]), vetting).isin(*args, **options)
    if name == "between":
        ends = [end for end in given if kind_of(end) in "if"]
        return _comparable(column, ends, vetting).between(*args, **options)
    found = function(*args, **options)
    # pandas leaves scores that it has mapped from labels as categories, if no two are equal.
    scores = name in ("map", "apply") and getattr(found, "dtype", None) == "category"
    return found.astype(float) if scores and kind_of(found.cat.categories) in "bif" else found
