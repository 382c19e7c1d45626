"""Checking a response, and coding it as numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from quantilezoo._limits import MAX_CATEGORIES
from quantilezoo._warnings import listed
from quantilezoo.models._data.frames import row_name
from quantilezoo.models._data.rounding import precision_of


def _refuse_rows(response: pd.Series, bad: np.ndarray, problem: str) -> None:
    if bad.any():
        first = bad.argmax()
        raise ValueError(
            f"The response {response.name!r} is {listed([response.iloc[first]])} in "
            f"{row_name(response.index, first)} ({bad.sum()} in all), {problem}"
        )


def _refuse_constant(response: pd.Series) -> None:
    if response.nunique() == 1:
        value = listed([response.iloc[0]])
        raise ValueError(f"The response {response.name!r} is constant: it is always {value}.")


def _numbers(response: pd.Series) -> np.ndarray:
    if response.dtype == "category":
        text = pd.to_numeric(response.astype(object), errors="coerce").isna().to_numpy()
        _refuse_rows(response, text, "and this model needs numbers.")
        raise ValueError(f"The response {response.name!r} is text or categorical. Make it numeric.")
    return response.to_numpy(float)


def limits(left: Any, right: Any) -> tuple[float, float]:
    """The censoring limits, infinite where there is none."""
    found = []
    for name, value, default in (("left", left, -np.inf), ("right", right, np.inf)):
        if value is not None and not (
            isinstance(value, int | float | np.number) and value == value
        ):
            raise ValueError(f"{name} must be one number or None, not {value!r}.")
        found.append(default if value is None else float(value))
    if not found[0] < found[1]:
        raise ValueError(f"left ({left}) must lie below right ({right}).")
    return found[0], found[1]


def _at_limit(y: np.ndarray, limit: float, sign: int, precision: float, computed: bool) -> Any:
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
        shown = str(limit).removesuffix(".0")
        problem = f"beyond its censoring limit {name}={shown}. Correct the limit or the data."
        _refuse_rows(response, beyond, problem)
    if ((y == left) | (y == right)).all():
        raise ValueError(
            f"The response {response.name!r} is wholly censored: every value is at a limit."
        )
    _refuse_constant(response)
    return y


def counts(response: pd.Series) -> np.ndarray:
    y = _numbers(response)
    _refuse_rows(response, y < 0, "and a count cannot be negative.")
    _refuse_rows(response, y != np.round(y), "and a count cannot be fractional. For a rate, "
                 "model the count and give the log of the exposure as offset=.")  # fmt: skip
    _refuse_constant(response)
    return y


def _natural_order(response: pd.Series) -> list[Any] | None:
    """The order that the data state, if they state one."""
    if response.dtype != "category":
        values = np.unique(response)
        whole = values.dtype.kind == "f" and (values == np.round(values)).all()
        return (values.astype(np.int64) if whole and abs(values).max() < 1e15 else values).tolist()
    levels = response.cat.categories
    if response.cat.ordered:
        return levels.tolist()
    return sorted(levels.tolist()) if pd.api.types.is_numeric_dtype(levels) else None


def ordinal(response: pd.Series, categories: Sequence[Any] | None) -> tuple[np.ndarray, list[Any]]:
    """Codes from zero, and the categories in their order."""
    _refuse_constant(response)
    if (distinct := response.nunique()) > MAX_CATEGORIES or distinct == len(response) > 10:
        raise ValueError(
            f"The response {response.name!r} has {distinct:,} distinct values in "
            f"{len(response):,} rows, so it looks continuous. An ordinal response may have "
            f"{MAX_CATEGORIES} categories. Use a linear model, or group the values."
        )
    if isinstance(categories, str | set):
        raise ValueError(f"categories must be a list, from lowest to highest, not {categories!r}.")
    order = _natural_order(response) if categories is None else pd.Index(categories).tolist()
    if order is None:
        raise ValueError(
            f"The response {response.name!r} has text categories with no stated order: "
            f"{listed(response.unique())}. Give categories= from lowest to highest."
        )
    code_of = {level: code for code, level in enumerate(order)}
    if len(code_of) < len(order):
        raise ValueError(f"categories names a level twice: {listed(order)}.")
    found, levels = pd.factorize(response)
    codes = np.array([code_of.get(level, -1) for level in levels.tolist()])[found]
    _refuse_rows(response, codes < 0, f"which is not among categories: {listed(order)}.")
    if empty := [order[code] for code in np.setdiff1d(np.arange(len(order)), codes)]:
        raise ValueError(
            f"The response {response.name!r} has no rows in the category {listed(empty)}, so the "
            "data cannot place its cut-point. Give categories= without it."
        )
    return codes, order


def binary(response: pd.Series, event: Any) -> tuple[np.ndarray, list[Any]]:
    """Codes that are 1 for the event, and the two labels."""
    _refuse_constant(response)
    levels = response.unique().tolist()
    if len(levels) > 2:
        raise ValueError(
            f"The response {response.name!r} must be binary, but has {len(levels):,} values: "
            f"{listed(levels)}. Recode it, or use an ordinal model."
        )
    if event is None:
        if set(levels) != {0, 1}:
            raise ValueError(
                f"The response {response.name!r} has the labels {listed(levels)}. Say with "
                "event= which one the model should give the probability of."
            )
        return ordinal(response, sorted(_natural_order(response) or levels))
    if event not in levels:
        raise ValueError(f"event={event!r} is not a value of {response.name!r}: {listed(levels)}.")
    if response.dtype != "category":  # so that 1.0 is called 1, as it is without event=
        levels = _natural_order(response) or levels
    return ordinal(response, sorted(levels, key=lambda level: level == event))
