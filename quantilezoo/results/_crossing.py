"""Keeping quantiles that were fitted apart from crossing, with no loss of uncertainty.

Each level has its own chains, so its draws are independent of the others'. Sorting them draw by
draw would pool the levels as if each had its own data, and shrink every interval. So the
estimates are put in order, and the draws are not (Chernozhukov, Fernandez-Val and Galichon, 2009).
"""

import numpy as np


def uncrossed(statistics: np.ndarray, taus: np.ndarray) -> np.ndarray:
    """Put the quantiles' means in order. `statistics` is (statistic, row, quantile, category).

    Each quantile keeps its own sd and interval, which covers whatever the others do. An interval
    is stretched only if it would not reach the mean that the sorting has given it.
    """
    mean, sd, lower, upper = statistics
    moved = np.sort(mean, axis=1)[:, np.argsort(np.argsort(taus))]
    ends = np.where(
        moved == mean, [lower, upper], [np.minimum(lower, moved), np.maximum(upper, moved)]
    )
    return np.stack([moved, sd, *ends])
