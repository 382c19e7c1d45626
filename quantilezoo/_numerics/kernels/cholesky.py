"""Cholesky factors of the precision of nested levels. `_numerics/cholesky.py` has the layout."""

import math
from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel


@kernel
def eliminate_levels(levels: np.ndarray, ancestors: np.ndarray) -> float:
    """Overwrite the levels' rows with their factor's, and return its log determinant."""
    depth, log_size, product = ancestors.shape[1], 0.0, 1.0
    for level in range(len(levels)):
        row, root = levels[level], np.sqrt(levels[level, 0])
        for k in range(row.size):
            row[k] /= root
        product *= root
        if not 1e-100 < product < 1e100:  # A logarithm for every level would cost more.
            log_size, product = log_size + np.log(product), 1.0
        for d in range(1, depth):
            above = ancestors[level, d]
            if above >= 0:
                for e in range(d, depth):
                    levels[above, e - d] -= row[d] * row[e]
                for k in range(depth, row.size):
                    levels[above, k] -= row[d] * row[k]
    return log_size + math.log(product)


@partial(kernel, sums=True)
def solve_lower(
    levels: np.ndarray, ancestors: np.ndarray, corner: np.ndarray, vector: np.ndarray
) -> np.ndarray:
    """The inverse of the factor L, times a vector. `corner` is the dense part of L's transpose."""
    out, depth = vector.copy(), ancestors.shape[1]
    dense = out[len(levels) :]
    for level in range(len(levels)):
        out[level] = value = out[level] / levels[level, 0]
        for d in range(1, depth):
            if ancestors[level, d] >= 0:
                out[ancestors[level, d]] -= levels[level, d] * value
        for k in range(dense.size):
            dense[k] -= levels[level, depth + k] * value
    for j in range(dense.size):
        dense[j] = value = dense[j] / corner[j, j]
        later, row = dense[j + 1 :], corner[j, j + 1 :]
        for k in range(later.size):
            later[k] -= row[k] * value
    return out


@partial(kernel, sums=True)
def apply_upper(
    levels: np.ndarray, ancestors: np.ndarray, corner: np.ndarray, vector: np.ndarray, invert: bool
) -> np.ndarray:
    """The factor's transpose times a vector, or with `invert` the inverse of that transpose."""
    out, count, depth = np.empty(vector.size), len(levels), ancestors.shape[1]
    source = out if invert else vector
    for i in range(vector.size - 1, -1, -1):
        if i >= count:
            diagonal, row = corner[i - count, i - count], corner[i - count, i - count + 1 :]
        else:
            diagonal, row = levels[i, 0], levels[i, depth:]
        total, later = 0.0, source[vector.size - row.size :]
        for k in range(row.size):
            total += row[k] * later[k]
        for d in range(1, depth if i < count else 0):
            if ancestors[i, d] >= 0:
                total += levels[i, d] * source[ancestors[i, d]]
        out[i] = (vector[i] - total) / diagonal if invert else diagonal * vector[i] + total
    return out
