"""Keeping quantiles that were fitted apart from crossing, with no loss of uncertainty.

Each level has its own chains, so its draws are independent of the others'. Sorting them draw by
draw would pool the levels as if each had its own data, and shrink every interval. So the
estimates are put in order, and the draws are not (Chernozhukov, Fernandez-Val and Galichon, 2009).
"""

import numpy as np


def uncrossed(statistics: np.ndarray, taus: np.ndarray) -> np.ndarray:
    """Put the quantiles' means in order, and widen their intervals until the ends rise too.

    `statistics` is (statistic, row, quantile, category). It has the mean, sd, lower and upper,
    which a robust sd, lower and upper may follow.
    """
    rising = np.argsort(taus)
    mean, *rest = statistics[:, :, rising]
    order = np.argsort(mean, axis=1, kind="stable")
    # Sorting the ends too would narrow the wider of two intervals. These are the narrowest
    # rising ends that enclose each level's own, and they stay within any censoring limits.
    found = [np.take_along_axis(mean, order, axis=1)]
    for sd, lower, upper in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        widened = [
            np.fmax(sd, np.take_along_axis(sd, order, axis=1)),
            np.fmin.accumulate(lower[:, ::-1], axis=1)[:, ::-1],
            np.fmax.accumulate(upper, axis=1),
        ]
        found += [np.where(np.isnan(sd), np.nan, each) for each in widened]
    return np.stack(found)[:, :, np.argsort(rising)]
