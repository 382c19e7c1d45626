"""Arithmetic, logic and comparisons inside an expression, as a statistician means them.

NumPy adds truth values as "or", lets integers wrap round, and takes ^ for "exclusive or".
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
_UFUNCS: dict[np.ufunc, str] = {
    np.add: "Add", np.subtract: "Sub", np.multiply: "Mult", np.power: "Pow", np.equal: "Eq",
    np.not_equal: "NotEq", np.less: "Lt", np.less_equal: "LtE", np.greater: "Gt",
    np.greater_equal: "GtE",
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


def check_comparable(column: Value, constant: Value, vetting: bool) -> None:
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


def in_precision_of(column: Value, constant: Value) -> Value:
    """A file of single precision holds 0.1 as 0.10000000149, which must still equal 0.1."""
    if kind_of(column) != "f" or kind_of(constant) != "f" or np.ndim(constant):
        return column
    single = np.float32(constant)
    if float(single) == constant or float(str(single)) != constant or not np.ndim(column):
        return column
    if isinstance(column, pd.Series):
        return column.mask(column == float(single), constant)
    return np.where(column == float(single), constant, column)


def _as_label_of(column: Value, constant: Value) -> Value:
    if not isinstance(constant, str):
        return constant
    return next((each for each in labels_of(column) or () if each == Written(constant)), constant)


def _compare(operation: Callable[..., Value], left: Value, right: Value, vetting: bool) -> Value:
    left, right = _as_label_of(right, left), _as_label_of(left, right)
    for column, other in ((left, right), (right, left)):
        check_comparable(column, other, vetting)
    return operation(in_precision_of(left, right), in_precision_of(right, left))


def operate(name: str, *operands: Value, vetting: bool) -> Value:
    """Apply one of `OPERATIONS`. `vetting` adds the checks that suit only a new model's rows."""
    operation = OPERATIONS[name]
    if name in _COMPARISONS:
        return _compare(operation, operands[0], operands[1], vetting)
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


def apply_ufunc(
    function: np.ufunc, args: tuple[Value, ...], options: dict[str, Value], vetting: bool
) -> Value:
    """Call a NumPy ufunc, refusing a surplus argument, which NumPy would take for its output."""
    if len(args) > function.nin or {"out", "where"} & set(options):
        name = function.__name__
        if name == "log":
            raise InputError("log takes no base. Write log10(x), log2(x) or I(log(x) / log(5)).")
        nested = f", so write {name}(a, {name}(b, c))" if function.nin == 2 else ""
        raise InputError(f"{name} takes {('one argument', 'two')[function.nin - 1]}{nested}.")
    if function in _UFUNCS and not options:
        return operate(_UFUNCS[function], *args, vetting=vetting)
    if function is np.square and not options:
        return _arithmetic(operator.mul, args[0], args[0])
    if not any(signature.startswith("?") for signature in function.types):
        # NumPy would take the log or the root of a truth value in half precision.
        args = tuple(_cast(each, np.int64) if kind_of(each) == "b" else each for each in args)
    return function(*args, **options)
