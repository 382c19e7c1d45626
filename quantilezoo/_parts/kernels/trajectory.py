"""The linear algebra of one step along a Hamiltonian trajectory, on either side of the likelihood.

A design comes as its dense columns, one a row; the factor by which each is multiplied; their
places among the coefficients; and the factors' codes and values, one a row.
"""

from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo._numerics.kernels.cholesky import apply_upper, solve_lower
from quantilezoo._parts.kernels.priors import normal_prior

#: So many rows' running totals stay in the processor's cache.
_BLOCK = 2048


@kernel
def predictor(
    offset: np.ndarray,
    coefficients: np.ndarray,
    precision: np.ndarray,
    dense: np.ndarray,
    scales: np.ndarray,
    at: np.ndarray,
    codes: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    """The offset plus a design times the coefficients. The dense part has `precision`'s type."""
    out, own = np.empty(offset.size), (coefficients[at] * scales).astype(precision.dtype)
    for start in range(0, offset.size, _BLOCK):
        rows, known = out[start : start + _BLOCK], offset[start : start + _BLOCK]
        total = np.zeros(rows.size, precision.dtype)
        for k in range(at.size):
            column, coefficient = dense[k, start : start + _BLOCK], own[k]
            for i in range(total.size):
                total[i] += coefficient * column[i]
        for i in range(total.size):
            rows[i] = known[i] + total[i]
    for k in range(len(codes)):
        for i in range(out.size):
            if codes[k, i] >= 0:
                out[i] += coefficients[np.uintp(codes[k, i])] * values[k, i]
    return out


@partial(kernel, sums=True)
def add_scores(
    gradient: np.ndarray,
    scores: np.ndarray,
    precision: np.ndarray,
    dense: np.ndarray,
    scales: np.ndarray,
    at: np.ndarray,
    codes: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add to the gradient the rows' scores times a design."""
    for start in range(0, scores.size, _BLOCK):
        own = scores[start : start + _BLOCK].astype(precision.dtype)
        for k in range(at.size):
            column, total = dense[k, start : start + _BLOCK], precision[0]
            for i in range(own.size):
                total += own[i] * column[i]
            gradient[at[k]] += scales[k] * total
    for k in range(len(codes)):
        code, running = -1, 0.0  # A level's rows mostly lie together.
        for i in range(scores.size + 1):
            if i == scores.size or codes[k, i] != code:
                if code >= 0:
                    gradient[code] += running
                code, running = codes[k, min(i, scores.size - 1)], 0.0
            if i < scores.size:
                running += scores[i] * values[k, i]


@kernel
def unwhitened(
    move: np.ndarray,
    levels: np.ndarray,
    ancestors: np.ndarray,
    corner: np.ndarray,
    columns: np.ndarray,
    directions: np.ndarray,
) -> np.ndarray:
    """The change in all the coefficients and then the shapes, from a move in whitened coordinates.

    The move's last entries are along the `directions`. The others belong to the last of the
    Cholesky factor's `columns`.
    """
    free, out = move.size - len(directions), np.zeros(directions.shape[1])
    standard = np.concatenate((np.zeros(columns.size - free), move[:free]))
    for k, value in enumerate(apply_upper(levels, ancestors, corner, standard, True)):
        out[columns[k]] = value
    for k in range(len(directions)):
        for j in range(out.size):
            out[j] += move[free + k] * directions[k, j]
    return out


@partial(kernel, sums=True)
def whitened(
    free: int,
    gradient: np.ndarray,
    levels: np.ndarray,
    ancestors: np.ndarray,
    corner: np.ndarray,
    columns: np.ndarray,
    directions: np.ndarray,
    coefficients: np.ndarray,
    starts: np.ndarray,
    places: np.ndarray,
    root: np.ndarray,
    entries: np.ndarray,
    weights: np.ndarray,
) -> tuple[float, np.ndarray]:
    """`normal_prior`, with its gradient added to `gradient` and carried back to the move."""
    prior, own = normal_prior(coefficients, starts, places, root, entries, weights)
    whole, out = gradient.copy(), np.zeros(free + len(directions))
    for j in range(own.size):
        whole[j] += own[j]
    standard = solve_lower(levels, ancestors, corner, whole[columns])
    for k in range(free):
        out[k] = standard[columns.size - free + k]
    for k in range(len(directions)):
        for j in range(whole.size):
            out[free + k] += directions[k, j] * whole[j]
    return prior, out
