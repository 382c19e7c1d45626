"""Passes over the columns of an array of (draw, column), in the order of its memory."""

import numpy as np

from quantilezoo._numerics.kernels import kernel


@kernel
def moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means and standard deviations. Sums are taken about the first draw, to keep digits."""
    count, width = values.shape
    first, total, squares = values[0].copy(), np.zeros(width), np.zeros(width)
    for b in range(count):
        for j in range(width):
            gap = values[b, j] - first[j]
            total[j] += gap
            squares[j] += gap * gap
    for j in range(width):
        squares[j] = np.sqrt((squares[j] - total[j] * (total[j] / count)) / (count - 1))
        total[j] = first[j] + total[j] / count
    return total, squares


@kernel
def outside(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A row for each column, of its values that are not strictly between its two bounds.

    Shorter rows are filled up with the middle of their bounds.
    """
    count, width = values.shape
    found, sizes = np.empty((width, count + 1)), np.zeros(width, np.uint64)
    for b in range(count):
        for j in range(width):
            # Every value is written, and only some are kept: a branch would be mispredicted.
            x = values[b, j]
            found[j, sizes[j]] = x
            sizes[j] += np.uint64(not ((low[j] < x) & (x < high[j])))
    longest = sizes.max()
    for j in range(width):
        found[j, sizes[j] : longest] = (low[j] + high[j]) / 2
    return found[:, :longest]
