"""Slice sampling of many levels in step. The rows of level g are `starts[g]` to `starts[g + 1]`."""

from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel

#: A level that has found no point of its slice in this many tries stays put, which is valid too.
MOST_ROUNDS = 30


@kernel
def shrink_intervals(
    levels: np.ndarray,
    tried: np.ndarray,
    heights: np.ndarray,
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
        if heights[k] >= floors[g]:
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
def rows_of_levels(starts: np.ndarray, levels: np.ndarray) -> np.ndarray:
    out, at = np.empty((starts[levels + 1] - starts[levels]).sum(), np.intp), 0
    for g in levels:
        for row in range(starts[g], starts[g + 1]):
            out[at], at = row, at + 1
    return out


@kernel
def shifted_rows(
    values: np.ndarray,
    starts: np.ndarray,
    levels: np.ndarray,
    shifts: np.ndarray,
    rates: np.ndarray | None,
) -> np.ndarray:
    """The values in those levels' rows, each plus its level's shift times any rate of its own."""
    size = 0
    for g in levels:
        size += starts[g + 1] - starts[g]
    out, at = np.empty(size, values.dtype), 0
    for k, g in enumerate(levels):
        source, shift = values[starts[g] : starts[g + 1]], shifts[k]
        sink = out[at : at + source.size]
        for i in range(source.size):
            sink[i] = source[i] + (shift if rates is None else shift * rates[starts[g] + i])
        at += source.size
    return out


@partial(kernel, sums=True)
def level_heights(
    logs: np.ndarray,
    count: np.ndarray,
    starts: np.ndarray,
    levels: np.ndarray,
    shifts: np.ndarray,
    slope: np.ndarray,
    bend: np.ndarray,
) -> np.ndarray:
    """Each level's total of `logs`, which has those levels' rows alone, plus a normal prior.

    The prior has that `slope` at no shift, and the precision `bend`.
    """
    out, at = np.empty(levels.size), 0
    for k, g in enumerate(levels):
        weights = count[starts[g] : starts[g + 1]]
        own, size = logs[at : at + weights.size], weights.size
        total = 0.0
        for i in range(size):
            total += own[i] * weights[i]
        out[k] = total + (slope[g] - 0.5 * bend[g] * shifts[k]) * shifts[k]
        at += size
    return out
