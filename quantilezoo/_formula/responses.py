"""Checking a `Design.response`, and coding it as numbers."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from quantilezoo._formula.formulas.operators import Value
from quantilezoo._formula.frames import in_rows
from quantilezoo._labels import notes_on
from quantilezoo._limits import MAX_CATEGORIES
from quantilezoo._messages import Argument, Column, InputError, Message
from quantilezoo._non_answers import check_answers
from quantilezoo._warnings import listed

Coded = tuple[np.ndarray, list[Hashable]]


def refusal(response: pd.Series, *problem: str) -> InputError:
    return InputError("The response ", response.attrs["named"], " ", *problem)


def refuse_rows(response: pd.Series, bad: np.ndarray, *problem: str) -> None:
    if bad.any():
        value = listed([response.iloc[bad.argmax()]])
        raise refusal(response, f"is {value} ", in_rows(response.index, bad), ", ", *problem)


def refuse_constant(response: pd.Series) -> None:
    if response.nunique() == 1:
        raise refusal(response, f"is constant: it is always {listed([response.iloc[0]])}.")


def as_numbers(response: pd.Series) -> np.ndarray:
    if response.dtype == "category":
        text = pd.to_numeric(response.astype(object), errors="coerce").isna().to_numpy()
        refuse_rows(response, text, "and this model needs numbers.")
        raise refusal(response, "is text or categorical. Make it numeric.")
    return response.to_numpy(float)


def counts(response: pd.Series) -> np.ndarray:
    y = as_numbers(response)
    refuse_rows(response, y < 0, "and a count cannot be negative.")
    rate = "For a rate, model the count and give the log of the exposure as "
    mend = Message(rate, Argument("offset", ""), ".")
    refuse_rows(response, y != np.round(y), "and a count cannot be fractional. ", mend)
    refuse_constant(response)
    return y


def _refuse_non_answers(response: pd.Series) -> None:
    """Where a response has a value too many, this is the likeliest cause, and has its own mend."""
    if isinstance(response.attrs["named"], Column):
        check_answers(response, notes_on(response.name, response.attrs), warns=False)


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


def ordinal(response: pd.Series, categories: Iterable[Hashable] | None, edges: int = 0) -> Coded:
    """Codes from zero, and the categories in their order.

    A category may be empty only if all the cut-points are fixed. `edges` is how many are.
    """
    refuse_constant(response)
    if (distinct := response.nunique()) > MAX_CATEGORIES or distinct == len(response) > 10:
        raise refusal(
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
    if order is None or not response.isin(order).all():
        _refuse_non_answers(response)
    if order is None:
        problem = f"has text categories with no stated order: {listed(response.unique())}"
        raise refusal(response, problem, give, " from lowest to highest.")
    code_of = {level: code for code, level in enumerate(order)}
    if len(code_of) < len(order):
        raise InputError(Argument("categories"), f" names a level twice: {listed(order)}.")
    found, levels = pd.factorize(response)
    codes = np.array([code_of.get(level, -1) for level in levels.tolist()])[found]
    refuse_rows(response, codes < 0, f"which is not among categories: {listed(order)}.")
    empty = [order[code] for code in np.setdiff1d(np.arange(len(order)), codes)]
    if empty and not 2 < edges == len(order) - 1:
        lack = f"has no rows in the category {listed(empty)}, so the data cannot place "
        raise refusal(response, lack, "its cut-point", give, " without it.")
    return codes, order


def binary(response: pd.Series, event: Hashable) -> Coded:
    """Codes that are 1 for the event, and the two labels."""
    refuse_constant(response)
    levels = response.unique().tolist()
    if len(levels) > 2:
        _refuse_non_answers(response)
        problem = f"must be binary, but has {len(levels):,} values: {listed(levels)}."
        raise refusal(response, problem, " Recode it, or use an ordinal model.")
    if event is None:
        if set(levels) != {0, 1}:
            say = f"has the labels {listed(levels)}. Say with "
            which = " which one the model should give the probability of."
            raise refusal(response, say, Argument("event", ""), which)
        return ordinal(response, sorted(_natural_order(response) or levels))
    if event not in levels:
        given, named = Argument("event", event), response.attrs["named"]
        raise InputError(given, " is not a value of ", named, f": {listed(levels)}.")
    if response.dtype != "category":  # so that 1.0 is called 1, as it is without event=
        levels = _natural_order(response) or levels
    return ordinal(response, sorted(levels, key=lambda level: level == event))
