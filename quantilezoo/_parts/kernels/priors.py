"""The normal prior of all the coefficients, and the precision of correlated effects."""

import math
from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel


@partial(kernel, sums=True)
def normal_prior(
    values: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    root: np.ndarray,
    entries: np.ndarray,
    weights: np.ndarray,
) -> tuple[float, np.ndarray]:
    """-v'Pv / 2 and its gradient.

    P is R'R, for the compressed sparse rows `starts`, `columns` and `root`, plus a weight at each
    of `entries`, which are (row, column, number of the weight).
    """
    gradient = np.zeros(values.size)
    for row in range(starts.size - 1):
        total = 0.0
        for k in range(starts[row], starts[row + 1]):
            total += root[k] * values[columns[k]]
        for k in range(starts[row], starts[row + 1]):
            gradient[columns[k]] -= root[k] * total
    for k in range(len(entries)):
        gradient[entries[k, 0]] -= weights[entries[k, 2]] * values[entries[k, 1]]
    total = 0.0
    for k in range(values.size):
        total += gradient[k] * values[k]
    return total / 2, gradient


@kernel
def plus_entries(packed: np.ndarray, entries: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A copy with a weight added at each of `entries`, which are (place, number of the weight)."""
    out = packed.copy()
    for k in range(len(entries)):
        out[entries[k, 0]] += weights[entries[k, 1]]
    return out


@kernel
def effect_precisions(
    u: np.ndarray, blocks: np.ndarray, numbers: np.ndarray, sd_priors: np.ndarray, eta: float
) -> tuple[np.ndarray, float]:
    """The precision matrices of blocks of correlated effects, flattened and end to end.

    `u` has the square roots of the sds, and then the inverse hyperbolic tangents of the partial
    correlations. `blocks` has each block's columns and levels, and `numbers` each column's sd.
    `sd_priors` has each sd's scale and degrees of freedom, and `eta` is that of the LKJ prior.

    Also returns the log prior of `u` plus the log normalising constant of the effects' prior.
    """
    found, total, largest = np.zeros((blocks[:, 0] ** 2).sum()), 0.0, blocks[:, 0].max()
    for k, (scale, nu) in enumerate(sd_priors):
        square = (u[k] * u[k] / scale) ** 2
        total += np.log(u[k]) - (square if nu == np.inf else (nu + 1) * math.log1p(square / nu)) / 2
    root, inverse = np.zeros((largest, largest)), np.zeros((largest, largest))
    column, pair, at = 0, len(sd_priors), 0
    for size, levels in blocks:
        left = np.ones(size)
        for j in range(size):
            root[j, j] = left[j]
            for i in range(j + 1, size):
                shrinking = 1 / math.cosh(u[pair])
                root[i, j], left[i] = math.tanh(u[pair]) * left[i], shrinking * left[i]
                total, pair = total + (2 * eta + size - 2 - j) * np.log(shrinking), pair + 1
        for j in range(size):
            for i in range(j, size):
                rest = u[numbers[column + j]] ** -2 if i == j else 0.0
                for k in range(j, i):
                    rest -= root[i, k] * inverse[k, j]
                inverse[i, j] = rest / root[i, i]
            total += levels * np.log(inverse[j, j])
        for i in range(size):
            for j in range(size):
                for k in range(max(i, j), size):
                    found[at] += inverse[k, i] * inverse[k, j]
                at += 1
        column += size
    return found, total
