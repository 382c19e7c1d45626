"""Slice sampling of many levels in step.

The rows of level g are `order[starts[g] : starts[g + 1]]`. When it shifts by 1, their linear
predictors move by their `rates`. The prior of its shift is normal, with that entry of `precisions`,
and with that of `gradients` as its log density's derivative at zero.
"""

import numpy as np

from quantilezoo._numerics.kernels import kernel

#: A level that has found no point of its slice in this many tries stays put, which is valid too.
MOST_ROUNDS = 30


@kernel
def shrink_intervals(
    levels: np.ndarray,
    tried: np.ndarray,
    logs: np.ndarray,
    floors: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    shifts: np.ndarray,
    uniforms: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Keep in `shifts` the tries that lie in their slice, and shrink the others' intervals.

    Returns those other levels, and their next tries.
    """
    left, again, count = np.empty_like(levels), np.empty_like(tried), 0
    for k, g in enumerate(levels):
        if logs[k] >= floors[g]:
            shifts[g] = tried[k]
            continue
        if tried[k] < 0.0:
            lower[g] = tried[k]
        else:
            upper[g] = tried[k]
        left[count], again[count] = g, lower[g] + uniforms[k] * (upper[g] - lower[g])
        count += 1
    return left[:count], again[:count]


@kernel
def shifted_rows(
    predictors: np.ndarray,
    rates: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    levels: np.ndarray,
    shifts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of some levels, where each level begins among them, and their shifted predictors."""
    firsts, size = np.empty(levels.size, np.intp), 0
    for k, g in enumerate(levels):
        firsts[k], size = size, size + starts[g + 1] - starts[g]
    rows, out = np.empty(size, np.intp), np.empty((len(predictors), size))
    for k, g in enumerate(levels):
        for i in range(starts[g + 1] - starts[g]):
            rows[firsts[k] + i] = row = order[starts[g] + i]
            for j in range(len(predictors)):
                out[j, firsts[k] + i] = predictors[j, row] + shifts[k] * rates[j, row]
    return rows, firsts, out
