"""Partialling the dummies of large factors out of a design's other columns.

This is the within transformation of panel data, for any number of factors. It shows whether the
design has full rank, and gives a triangular root of its cross product, without ever storing a
dummy.
"""

from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from quantilezoo._messages import InputError
from quantilezoo._numerics.arrow import Arrow
from quantilezoo._numerics.design import Design, dummies, term_labels
from quantilezoo._warnings import listed

_TILE = 20_000


def triangle_of(x: np.ndarray, means: np.ndarray | float = 0.0) -> np.ndarray:
    """The triangular factor R in the QR decomposition of `x - means`."""
    triangle = np.zeros((0, x.shape[1]))
    for start in range(0, len(x), _TILE):
        triangle = np.linalg.qr(np.vstack([triangle, x[start : start + _TILE] - means]), mode="r")
    return triangle


def null_weights(triangle: np.ndarray, column: int) -> np.ndarray:
    """A combination that is zero, if that column depends on the earlier ones."""
    weights = np.zeros(len(triangle))
    weights[:column] = solve_triangular(triangle[:column, :column], triangle[:column, column])
    weights[column] = -1
    return weights


def _refuse(x: Design, names: list[str], involved: np.ndarray) -> NoReturn:
    terms = list(dict.fromkeys(term_labels(x, names)[involved]))
    factors = [each.name for each in x.factors if each.name in terms]
    others = [name for name in terms if name not in (*factors, "Intercept")]
    why = f"{(others or terms)[-1]!r} is a combination of the others"
    if len(factors) == len(others) == 1:
        why = f"{others[0]!r} is constant within each level of {factors[0]!r}"
    elif len(factors) > 1 and not others:
        why = "some levels of one cover the same rows as some of another, as when they are nested"
    elif not others:
        why = f"every row has one of the dummies of {factors[0]!r}"
    raise InputError(f"The terms {listed(terms, 12)} are collinear: {why}. Leave one of them out.")


class Absorbed(NamedTuple):
    """The regression of a design's centred dense columns on its dummies."""

    #: The cross product of the dummies alone, with the identity at the dense columns.
    dummies: Arrow
    #: The dense columns' coefficients on the dummies, as (term, dense column).
    explained: np.ndarray
    #: The triangular root of the cross product of that regression's residuals.
    triangle: np.ndarray


def absorb(x: Design, names: list[str], means: np.ndarray, centring: np.ndarray) -> Absorbed:
    """Partial the dummies out of the centred dense columns. Collinear terms are refused."""
    size, left = x.shape[1], x.dense - means
    sizes = np.sqrt(x.totals(np.ones(len(x))).clip(0))
    sizes[x.at] = np.sqrt(np.einsum("ij,ij->j", left, left))
    blank = replace(x, dense=np.zeros_like(left))
    dense = np.isin(np.arange(size), x.at)
    counts = Arrow.of_prior(sparse.csr_array((0, size)), x).plus(blank, 1.0).plus_diagonal(dense)

    # Counts are exact, so among dummies a cross product is accurate enough to show the rank.
    shares = counts.columns[counts.levels] / counts.diagonal[:, None]
    within = counts.columns[counts.rest] - counts.columns[counts.levels].T @ shares
    upper, failed = lapack.dpotrf(within)
    small = upper.diagonal() <= 1e-5 * np.where(dense, 1, sizes)[counts.rest]
    small[failed - 1 if failed else len(small) :] = True
    for column in np.flatnonzero(small)[:1]:
        weights = np.zeros(size)
        before = counts.rest[:column]
        weights[before] = np.linalg.solve(within[:column, :column], within[:column, column])
        weights[counts.rest[column]] = -1
        weights[counts.levels] = -shares @ weights[counts.rest]
        _refuse(x, names, abs(weights) > 1e-6)

    explained, only = np.zeros((size, len(x.at))), dummies(x)
    for k in range(len(x.at)):
        column = left[:, k].copy()
        for _ in range(2):  # The second pass recovers the digits that the first one lost.
            step = counts.solve(column @ only)
            explained[:, k] += step
            column -= only @ step
        left[:, k] = column
    triangle = triangle_of(left)
    for column in np.flatnonzero(abs(triangle.diagonal()) <= 1e-9 * sizes[x.at])[:1]:
        own = null_weights(triangle, column)
        weights = -explained @ own
        weights[x.at] = centring @ own
        _refuse(x, names, abs(weights) * sizes > 1e-6 * sizes[x.at[column]])
    return Absorbed(counts, explained, triangle * np.sign(triangle.diagonal())[:, None])
