"""Finding variables whose value in one row depends on other rows, as a rank or a running sum does.

Such a variable can be fitted, but has no value for a row that was not among the fitted ones.
"""

import ast
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from quantilezoo._formula.formulas.evaluation import Scope
from quantilezoo._formula.formulas.safety import beyond_transforms
from quantilezoo._formula.formulas.variables import Variable

#: Gives a variable's values at some rows, as (row, column).
Tabulate = Callable[[pd.DataFrame], np.ndarray]

_WITH_SETTINGS = {"C", "bs", "cr", "cs", "cc", "poly", "scale", "standardize", "hashed"}
_SINGLE_ROWS = 5


def is_row_by_row(variable: Variable, scope: Scope, columns: pd.Index) -> bool:
    """Whether the syntax shows that a row's value depends on that row alone.

    Any other variable has to be tested by evaluating it.
    """
    if variable.kind == "column":
        return True
    syntax = variable.syntax()
    own = [*variable.functions, *(name for name in variable.values if name not in columns)]
    if beyond_transforms(syntax) or any(name in scope.context or name == "lag" for name in own):
        return False
    for node in syntax.nodes:
        match node:
            case ast.MatMult() | ast.Call(ast.Attribute(_, "where"), [_]):
                return False
            case ast.Call(ast.Name(name), [_, *rest], keywords) if name in _WITH_SETTINGS:
                if any(syntax.names(setting) for setting in (*rest, *keywords)):
                    return False
            case ast.List() | ast.Tuple() if syntax.names(node):
                return False
    return True


def agree(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape:
        return False
    if object in (first.dtype, second.dtype):
        return bool(((first == second) | (pd.isna(first) & pd.isna(second))).all())
    size = np.abs(np.nan_to_num(second, posinf=0, neginf=0)).max(axis=0)
    return bool(np.isclose(first, second, rtol=0, atol=1e-9 * size, equal_nan=True).all())


def _regroupings(frame: pd.DataFrame) -> Iterator[np.ndarray]:
    """All the rows in other orders, in halves and thirds by each column, and a few on their own."""
    shuffled = np.random.default_rng(0).permutation(len(frame))
    yield from (shuffled, np.arange(len(frame))[::-1], *np.array_split(shuffled, 2))
    for _, column in frame.items():
        yield from np.array_split(np.argsort(pd.factorize(column, sort=True)[0], kind="stable"), 3)
    yield from shuffled[:_SINGLE_ROWS, None]


def depends_on_other_rows(tabulate: Tabulate, frame: pd.DataFrame) -> bool:
    whole = tabulate(frame)
    for rows in filter(len, _regroupings(frame)):
        # A function may fail on a few rows, as one that expects every level does.
        with suppress(ValueError):
            if not agree(tabulate(frame.iloc[rows]), whole[rows]):
                return True
    return False


def carries_over(tabulate: Tabulate, fitted: pd.DataFrame, new: pd.DataFrame) -> bool:
    """Whether the fitted rows and the new ones each keep their values when put together."""
    apart = tabulate(fitted), tabulate(new)
    try:
        return agree(tabulate(pd.concat([fitted, new])), np.vstack(apart))
    except ValueError:
        return False
