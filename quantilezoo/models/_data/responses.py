"""Checking a `Design.response`, and coding it as numbers."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from quantilezoo._limits import MAX_CATEGORIES
from quantilezoo._messages import Argument, InputError, Message
from quantilezoo._warnings import listed
from quantilezoo.models._data.formulas.operators import Value
from quantilezoo.models._data.frames import in_rows
from quantilezoo.models._data.rounding import precision_of

Coded = tuple[np.ndarray, list[Hashable]]


def _refusal(response: pd.Series, *problem: str) -> InputError:
    return InputError("The response ", response.attrs["named"], " ", *problem)


def _refuse_rows(response: pd.Series, bad: np.ndarray, *problem: str) -> None:
    if bad.any():
        value = listed([response.iloc[bad.argmax()]])
        raise _refusal(response, f"is {value} ", in_rows(response.index, bad), ", ", *problem)


def _refuse_constant(response: pd.Series) -> None:
    if response.nunique() == 1:
        raise _refusal(response, f"is constant: it is always {listed([response.iloc[0]])}.")


def _numbers(response: pd.Series) -> np.ndarray:
    if response.dtype == "category":
        text = pd.to_numeric(response.astype(object), errors="coerce").isna().to_numpy()
        _refuse_rows(response, text, "and this model needs numbers.")
        raise _refusal(response, "is text or categorical. Make it numeric.")
    return response.to_numpy(float)


def limits(left: float | None, right: float | None) -> tuple[float, float]:
    """The censoring limits, infinite where there is none."""
    for name, value in (("left", left), ("right", right)):
        if not isinstance(value, int | float | np.number | None) or value != value:
            raise InputError(Argument(name), f" must be one number or None, not {value!r}.")
    low, high = -np.inf if left is None else float(left), np.inf if right is None else float(right)
    if not low < high:
        below = f" ({left}) must lie below "
        raise InputError(Argument("left"), below, Argument("right"), f" ({right}).")
    return low, high


def _at_limit(
    y: np.ndarray, limit: float, sign: int, precision: float, computed: bool
) -> np.ndarray:
    """The rows that only rounding keeps from a lower limit (`sign` 1) or an upper one (-1)."""
    inside = sign * (y - limit)
    # A difference or a log can be near zero while its rounding is that of larger numbers.
    size = max(abs(limit), float(np.median(abs(inside))) if computed else 0.0)
    # The limit may be the coarser of the two, as np.float32(0.1) is beside 0.1.
    slack = size * max(precision, precision_of(pd.Series([limit]))) * (4 if computed else 1)
    # Of the values inside the limit only the very nearest can be the limit itself.
    return (abs(inside) <= slack) & (inside <= max(inside.min(), 0))


def continuous(
    response: pd.Series, left: float, right: float, precision: float | None, computed: bool
) -> np.ndarray:
    """`precision` is the response's relative rounding, and `computed` says it is an expression."""
    y = _numbers(response)
    for limit, sign in ((left, 1), (right, -1)):
        if precision is not None and np.isfinite(limit):
            y = np.where(_at_limit(y, limit, sign, precision, computed), limit, y)
    for name, limit, beyond in (("left", left, y < left), ("right", right, y > right)):
        given = Argument(name, int(limit) if str(limit).endswith(".0") else limit)
        mend = ". Correct the limit or the data."
        _refuse_rows(response, beyond, "beyond its censoring limit ", given, mend)
    if ((y == left) | (y == right)).all():
        raise _refusal(response, "is wholly censored: every value is at a limit.")
    _refuse_constant(response)
    return y


def counts(response: pd.Series) -> np.ndarray:
    y = _numbers(response)
    _refuse_rows(response, y < 0, "and a count cannot be negative.")
    rate = "For a rate, model the count and give the log of the exposure as "
    mend = Message(rate, Argument("offset", ""), ".")
    _refuse_rows(response, y != np.round(y), "and a count cannot be fractional. ", mend)
    _refuse_constant(response)
    return y


def _natural_order(response: pd.Series) -> list[Value] | None:
    """The order that the data state, if they state one."""
    if response.dtype != "category":
        values = np.unique(response)
        whole = values.dtype.kind == "f" and (values == np.round(values)).all()
        return (values.astype(np.int64) if whole and abs(values).max() < 1e15 else values).tolist()
    levels = response.cat.categories
    if response.cat.ordered:
        return levels.tolist()
    return sorted(levels.tolist()) if pd.api.types.is_numeric_dtype(levels) else None


def ordinal(response: pd.Series, categories: Iterable[Hashable] | None) -> Coded:
    """Codes from zero, and the categories in their order."""
    _refuse_constant(response)
    if (distinct := response.nunique()) > MAX_CATEGORIES or distinct == len(response) > 10:
        raise _refusal(
            response,
            f"has {distinct:,} distinct values in {len(response):,} rows, so it looks continuous. "
            f"An ordinal response may have {MAX_CATEGORIES} categories. Use a linear model, or "
            "group the values.",
        )
    if isinstance(categories, str | set):
        problem = f" must be a list, from lowest to highest, not {categories!r}."
        raise InputError(Argument("categories"), problem)
    order = _natural_order(response) if categories is None else pd.Index(categories).tolist()
    give = Message(". Give ", Argument("categories", ""))
    if order is None:
        problem = f"has text categories with no stated order: {listed(response.unique())}"
        raise _refusal(response, problem, give, " from lowest to highest.")
    code_of = {level: code for code, level in enumerate(order)}
    if len(code_of) < len(order):
        raise InputError(Argument("categories"), f" names a level twice: {listed(order)}.")
    found, levels = pd.factorize(response)
    codes = np.array([code_of.get(level, -1) for level in levels.tolist()])[found]
    _refuse_rows(response, codes < 0, f"which is not among categories: {listed(order)}.")
    if empty := [order[code] for code in np.setdiff1d(np.arange(len(order)), codes)]:
        lack = f"has no rows in the category {listed(empty)}, so the data cannot place "
        raise _refusal(response, lack, "its cut-point", give, " without it.")
    return codes, order


def binary(response: pd.Series, event: Hashable) -> Coded:
    """Codes that are 1 for the event, and the two labels."""
    _refuse_constant(response)
    levels = response.unique().tolist()
    if len(levels) > 2:
        problem = f"must be binary, but has {len(levels):,} values: {listed(levels)}."
        raise _refusal(response, problem, " Recode it, or use an ordinal model.")
    if event is None:
        if set(levels) != {0, 1}:
            say = f"has the labels {listed(levels)}. Say with "
            which = " which one the model should give the probability of."
            raise _refusal(response, say, Argument("event", ""), which)
        return ordinal(response, sorted(_natural_order(response) or levels))
    if event not in levels:
        given, named = Argument("event", event), response.attrs["named"]
        raise InputError(given, " is not a value of ", named, f": {listed(levels)}.")
    if response.dtype != "category":  # so that 1.0 is called 1, as it is without event=
        levels = _natural_order(response) or levels
    return ordinal(response, sorted(levels, key=lambda level: level == event))
