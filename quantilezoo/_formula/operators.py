"""Arithmetic, logic and comparisons inside an expression, as a statistician means them.

NumPy adds truth values as "or", lets integers wrap round, and takes ^ for "exclusive or". Here
`vetting` adds the checks that suit only the rows of a new model.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from quantilezoo._formula.rounding import DOUBLE, is_noise
from quantilezoo._labels import Written
from quantilezoo._messages import Column, InputError, Message, Phrase
from quantilezoo._warnings import listed

#: A column, an array, a number, or whatever else an expression holds.
Value = Any
#: By the name of the node in Python's syntax tree.
OPERATIONS: dict[str, Callable[..., Value]] = {
    "Add": operator.add, "Sub": operator.sub, "Mult": operator.mul, "Div": operator.truediv,
    "FloorDiv": operator.floordiv, "Mod": operator.mod, "Pow": operator.pow, "USub": operator.neg,
    "BitAnd": operator.and_, "BitOr": operator.or_, "BitXor": operator.xor, "Invert": operator.inv,
    "Eq": operator.eq, "NotEq": operator.ne, "Lt": operator.lt, "LtE": operator.le,
    "Gt": operator.gt, "GtE": operator.ge,
}  # fmt: skip
_LOGIC = {"BitAnd": "&", "BitOr": "|", "Invert": "~"}
_COMPARISONS = ("Eq", "NotEq", "Lt", "LtE", "Gt", "GtE")
#: The same operations as NumPy's functions and pandas' methods spell them.
_SPELLINGS = {
    "add": "Add", "sub": "Sub", "subtract": "Sub", "mul": "Mult", "multiply": "Mult", "pow": "Pow",
    "power": "Pow", "eq": "Eq", "equal": "Eq", "ne": "NotEq", "not_equal": "NotEq", "lt": "Lt",
    "less": "Lt", "le": "LtE", "less_equal": "LtE", "gt": "Gt", "greater": "Gt", "ge": "GtE",
    "greater_equal": "GtE",
}  # fmt: skip


def kind_of(value: Value) -> str:
    """NumPy's letter for the type, with "O" for text, categories and everything else."""
    if isinstance(value, bool | int | float):
        return "b" if isinstance(value, bool) else "i" if isinstance(value, int) else "f"
    kind = getattr(getattr(value, "dtype", None), "kind", "O")
    return "i" if kind == "u" else kind if kind in "bifmM" else "O"


def _cast(value: Value, kind: type[np.generic]) -> Value:
    return value.astype(kind) if hasattr(value, "astype") else kind(value)


def _called(value: Value) -> str:
    name = getattr(value, "name", None)
    return "A value" if name is None else Message("Column ", Column(name))


def _arithmetic(operation: Callable[..., Value], *operands: Value) -> Value:
    """Whole numbers stay whole, and so exact, for as long as they fit."""
    kinds = set(map(kind_of, operands))
    if not kinds <= set("bif") or (kinds == {"b"} and operation is operator.mul):
        return operation(*operands)
    found = operation(*(_cast(each, np.float64) for each in operands))
    small = all(not isinstance(each, int) or abs(each) < 2**62 for each in operands)
    if "f" in kinds or not small or not np.all(abs(found) < 2.0**62):
        return found
    if operation is operator.truediv or (operation is operator.pow and np.any(operands[1] < 0)):
        return found
    return operation(*(_cast(each, np.int64) for each in operands))


def _truth(value: Value, sign: str) -> Value:
    if kind_of(value) in "bif" and np.all((value == 0) | (value == 1)):
        return _cast(value, np.bool_)
    mend = "Write comparisons, each in parentheses, as in (age > 30) & (educ == 12)."
    raise InputError(_called(value), f" is not true or false, as {sign} needs. {mend}")


def labels_of(column: Value) -> list[object] | None:
    dtype = getattr(column, "dtype", None)
    return dtype.categories.tolist() if isinstance(dtype, pd.CategoricalDtype) else None


def _check_comparable(column: Value, constant: Value, vetting: bool) -> None:
    """Text never equals a number, and pandas says so by making every row false."""
    if vetting and kind_of(column) == "f" and (undefined := np.sum(np.isnan(column))):
        raise InputError(
            f"A value that it compares is undefined in {undefined:,} rows, as the log of a "
            "negative number would be. Compare the column itself, as in x > 1 for log(x) > 0, or "
            "give those rows a value with np.where."
        )
    if not isinstance(constant, str | int | float | np.number) or not np.ndim(column):
        return
    labels, is_text = labels_of(column), isinstance(constant, str)
    if is_text and kind_of(column) in "bif":
        holds = "truth values" if kind_of(column) == "b" else "numbers"
        problem = f" holds {holds}, so it never equals the text {constant!r}."
        raise InputError(_called(column), problem, " Write the value without quotes.")
    if labels is None or constant in labels:
        return
    if not any(isinstance(label, str if is_text else int | float) for label in labels):
        problem = f" holds the labels {listed(labels)}, so it cannot be compared with {constant!r}."
        codes = Phrase("use the column's codes.", "name the column in --codes.")
        raise InputError(_called(column), problem, " Compare it with a label, or ", codes)
    if vetting:
        problem = f" is compared with {constant!r}, which is none of its labels: {listed(labels)}."
        raise InputError(_called(column), problem, " Correct the label, or leave it out.")


def _comparable(column: Value, constants: list[Value]) -> Value:
    """The column, ready to be compared with these constants.

    A file of single precision holds 0.1 as 0.10000000149, which must still equal 0.1.
    """
    for constant in constants:
        if kind_of(column) == kind_of(constant) == "f" and np.ndim(column) > np.ndim(constant) == 0:
            single = np.float32(constant)
            if float(str(single)) == constant != float(single):
                same, is_series = column == float(single), isinstance(column, pd.Series)
                column = (
                    column.mask(same, constant) if is_series else np.where(same, constant, column)
                )
    return column


def _as_label_of(column: Value, constant: Value) -> Value:
    if not isinstance(constant, str):
        return constant
    return next((each for each in labels_of(column) or () if each == Written(constant)), constant)


def operate(name: str, *operands: Value, vetting: bool) -> Value:
    """Apply one of `OPERATIONS`."""
    operation = OPERATIONS[name]
    if name in _COMPARISONS:
        left, right = _as_label_of(*operands[::-1]), _as_label_of(*operands)
        _check_comparable(left, right, vetting)
        _check_comparable(right, left, vetting)
        return operation(_comparable(left, [right]), _comparable(right, [left]))
    if name in _LOGIC:
        return operation(*(_truth(each, _LOGIC[name]) for each in operands))
    if name == "BitXor":
        if set(map(kind_of, operands)) != {"b"}:
            raise InputError("In an expression, ^ is not a power. Write **, as in I(age**2).")
        return operation(*operands)
    found = _arithmetic(operation, *operands)
    cancels = vetting and name in ("Add", "Sub") and kind_of(found) == "f" and np.ndim(found)
    if cancels and is_noise(found, np.maximum(*map(np.abs, operands)), DOUBLE):
        raise InputError("Its parts cancel, so it is zero but for rounding. Leave it out.")
    return found


def _call_ufunc(function: np.ufunc, args: list[Value], options: dict[str, Value]) -> Value:
    """A surplus argument is refused, since NumPy would take it for the place of the output."""
    if len(args) > function.nin or {"out", "where"} & set(options):
        if (name := function.__name__) == "log":
            raise InputError("log takes no base. Write log10(x), log2(x) or I(log(x) / log(5)).")
        nested = f", so write {name}(a, {name}(b, c))" if function.nin == 2 else ""
        raise InputError(f"{name} takes {('one argument', 'two')[function.nin - 1]}{nested}.")
    if function is np.square and not options:
        return _arithmetic(operator.mul, args[0], args[0])
    if not any(signature.startswith("?") for signature in function.types):
        # NumPy would take the log or the root of a truth value in half precision.
        args = [_cast(each, np.int64) if kind_of(each) == "b" else each for each in args]
    return function(*args, **options)


def call(
    function: Callable[..., Value], args: list[Value], options: dict[str, Value], vetting: bool
) -> Value:
    """Call any function, so that a.add(b), np.add(a, b) and a.isin([b]) follow the operators."""
    name, column = getattr(function, "__name__", ""), getattr(function, "__self__", None)
    is_method, is_ufunc = isinstance(column, pd.Series), isinstance(function, np.ufunc)
    operands = [column, *args] if is_method else args
    if (is_method or is_ufunc) and name in _SPELLINGS and len(operands) == 2 and not options:
        return operate(_SPELLINGS[name], *operands, vetting=vetting)
    if isinstance(function, np.ufunc):
        return _call_ufunc(function, args, options)
    given, constants = [*operands[1:], *options.values()], []
    if name == "isin" and operands and given and isinstance(given[0], list | tuple | set):
        constants = list(given[0])
    elif name == "between" and is_method:
        constants = [end for end in given if kind_of(end) in "if"]
    for constant in constants if vetting else ():
        _check_comparable(operands[0], constant, vetting)
    if constants:
        own = _comparable(operands[0], constants)
        function, args = (getattr(own, name), args) if is_method else (function, [own, *args[1:]])
    found = function(*args, **options)
    # pandas leaves scores that it has mapped from labels as categories, if no two are equal.
    scores = is_method and name in ("map", "apply") and labels_of(found) is not None
    return found.astype(float) if scores and kind_of(found.cat.categories) in "bif" else found
