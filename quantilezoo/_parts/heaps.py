"""Heaps: values that many rows share, and that every continuous model takes to be rounded."""

import numpy as np

#: A value at the median is a heap if this share of the rows has it, and at least so many.
HEAP_SHARE, HEAP_ROWS = 0.01, 5
#: A value that holds over this share of the exact rows may be a point mass, and no rounding.
POINT_MASS = 0.25


def heap_widths(y: np.ndarray, sides: np.ndarray, share: float) -> np.ndarray:
    """For each row of a heap, half the width of the interval that it is taken to lie in.

    The interval reaches halfway to the values that are half as many rows away, so for rounded data
    it is the rounding. For a very large heap it reaches halfway to the next values. A tail has few
    rows, so there it takes fewer to make a heap. A heap at the median has at least the `share` of
    the rows. `sides` marks the censored rows, which are in no heap.
    """
    exact, found = sides == 0, np.zeros(len(y))
    ordered = np.sort(y[exact])
    values, firsts, counts = np.unique(ordered, return_index=True, return_counts=True)
    taus = (np.sum(sides < 0) + firsts + counts / 2) / len(y)
    heaped = counts >= np.maximum(HEAP_ROWS, 4 * taus * (1 - taus) * share * len(y))
    reach = np.where(counts > POINT_MASS * len(ordered), 1, counts // 2)
    ends = np.clip([firsts - reach, firsts + counts - 1 + reach], 0, len(ordered) - 1)
    gaps = abs(ordered[ends] - values)
    halves = heaped * gaps.sum(axis=0) / (2 * np.maximum(np.count_nonzero(gaps, axis=0), 1))
    found[exact] = halves[np.searchsorted(values, y[exact])]
    return found
