"""Well-conditioned coordinates for a design's coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from quantilezoo._messages import InputError
from quantilezoo._warnings import listed

_TILE = 20_000


@dataclass(frozen=True)
class Basis:
    """The coefficients are `forward @ b`, and the columns of `x @ forward` have unit size."""

    forward: np.ndarray
    inverse: np.ndarray
    #: The coefficients that raise every row's location by one, as nearly as any do.
    constant: np.ndarray
    intercept: int | None
    #: Whether those columns are orthogonal too, or only centred.
    orthogonal: bool


def _refuse_constant(x: np.ndarray, names: list[str], intercept: int | None) -> None:
    constant = np.flatnonzero(np.ptp(x, axis=0) == 0)
    for column in constant:
        if x[0, column] == 0 or (intercept is not None and column != intercept):
            twin = " and so collinear with 'Intercept'" if x[0, column] else ""
            raise InputError(
                f"The term {names[column]!r} is constant (always {x[0, column]:g}){twin}. "
                "Leave it out of the formula."
            )


def _refuse_collinear(triangle: np.ndarray, centring: np.ndarray, names: list[str]) -> None:
    sizes = np.linalg.norm(triangle, axis=0)
    for column in np.flatnonzero(abs(triangle.diagonal()) <= 1e-9 * sizes)[:1]:
        weights = np.zeros(len(names))
        weights[:column] = solve_triangular(triangle[:column, :column], triangle[:column, column])
        weights[column] = -1
        involved = abs(centring @ weights) * sizes > 1e-6 * sizes[column]
        raise InputError(
            f"The terms {listed(np.array(names)[involved], 12)} are collinear: "
            f"{names[column]!r} is a combination of the others. Leave one of them out."
        )


def basis_of(x: np.ndarray, names: list[str], orthogonal: bool) -> Basis:
    """Refuses constant columns, and collinear ones unless there are more terms than rows."""
    rows, terms = x.shape
    ones = (k for k, name in enumerate(names) if name == "Intercept" and (x[:, k] == 1).all())
    intercept = next(ones, None)
    _refuse_constant(x, names, intercept)
    means, centring, uncentring = np.zeros(terms), np.eye(terms), np.eye(terms)
    if intercept is not None:
        means = np.where(np.arange(terms) == intercept, 0, x.mean(axis=0))
        centring[intercept] -= means
        uncentring[intercept] += means
    triangle = np.zeros((0, terms))
    for start in range(0, rows, _TILE):
        triangle = np.linalg.qr(np.vstack([triangle, x[start : start + _TILE] - means]), mode="r")
    if rows > terms:
        _refuse_collinear(triangle, centring, names)
    orthogonal = orthogonal and rows > terms
    if orthogonal:
        root = triangle * np.sign(triangle.diagonal())[:, None] / np.sqrt(rows)
    else:
        root = np.diag(np.linalg.norm(triangle, axis=0) / np.sqrt(rows))
    forward = centring @ solve_triangular(root, np.eye(terms))
    if intercept is not None:
        constant = np.eye(terms)[intercept]
    else:
        constant = forward @ (x.mean(axis=0) @ forward) if orthogonal else np.zeros(terms)
    return Basis(forward, root @ uncentring, constant, intercept, orthogonal)
