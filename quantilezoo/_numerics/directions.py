"""Directions along which a regression's posterior is about standard normal.

The dense columns' coefficients are whitened by the expected curvature. A factor's levels have no
direction of their own: they follow the others by their conditional mean, so the directions are
sheared.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from quantilezoo._numerics.elimination import solver

_SEARCHES = 2


class Whitening(NamedTuple):
    #: As (coefficient, direction).
    directions: np.ndarray
    #: The inverse of the whole curvature, times a matrix.
    solve: Callable[[np.ndarray], np.ndarray]


def whitening(
    curvature: sparse.csr_array, following: np.ndarray, roughly: bool = False
) -> Whitening:
    """`following` marks the coefficients that follow, and `roughly` is as in `solver`."""
    # The ridge keeps rounding from making a nearly flat direction negative.
    curvature = curvature + sparse.diags_array(1e-10 * curvature.diagonal())
    free, led = np.flatnonzero(~following), np.flatnonzero(following)
    columns = curvature[:, free].toarray()
    own, sheared = columns[free], np.zeros(columns.shape)
    sheared[free, np.arange(len(free))] = 1.0
    if len(led):
        solve_led = solver(curvature[led][:, led], roughly)
        sheared[led] = -solve_led(columns[led])
        own = own + columns[led].T @ sheared[led]
    directions = solve_triangular(np.linalg.cholesky(own), sheared.T, lower=True).T

    def solve(matrix: np.ndarray) -> np.ndarray:
        found = directions @ (directions.T @ matrix)
        if len(led):
            found[led] += solve_led(matrix[led])
        return found

    return Whitening(directions, solve)


def _standardised(directions: np.ndarray, pulls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The directions and their `pulls`, recombined to unit curvature, within safe bounds.

    A direction's pull is the fall in the gradient along it.
    """
    bends, axes = np.linalg.eigh(directions.T @ pulls + pulls.T @ directions)
    change = axes / np.sqrt(np.clip(abs(bends) / 2, 1 / 25, 1e4))
    return directions @ change, pulls @ change


def further_directions(
    slope: Callable[[np.ndarray], np.ndarray],
    solve: Callable[[np.ndarray], np.ndarray],
    coefficients: int,
    spreads: np.ndarray,
) -> np.ndarray:
    """Directions for the scales, shapes and cut-points, which come after the coefficients.

    `slope` gives the gradient after a move. Each direction starts along one parameter. The
    coefficients then follow, by steps towards their conditional mean that `solve` suggests.
    """

    def pulls_of(directions: np.ndarray) -> np.ndarray:
        return np.column_stack([slope(-each) - slope(each) for each in directions.T]) / 2

    directions = np.vstack([np.zeros((coefficients, len(spreads))), np.diag(spreads)])
    with suppress(np.linalg.LinAlgError):
        for _ in range(_SEARCHES if len(spreads) else 0):
            pulls = pulls_of(directions)
            step = np.zeros(directions.shape)
            step[:coefficients] = -solve(pulls[:coefficients])
            change = pulls_of(directions + step) - pulls
            share = np.nan_to_num(-(step * pulls).sum(axis=0) / (step * change).sum(axis=0))
            share = np.clip(share, 0.0, 2.0)
            found = _standardised(directions + share * step, pulls + share * change)[0]
            directions = found if np.isfinite(found).all() else directions
    return directions
