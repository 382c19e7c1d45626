"""Spike-and-slab indicators, with the coefficients and the inclusion rate integrated out."""

import math

import numpy as np

from quantilezoo._numerics.kernels import kernel


@kernel
def flip_indicators(
    rng: np.random.Generator,
    included: np.ndarray,
    order: np.ndarray,
    position: np.ndarray,
    slab_precision: np.ndarray,
    spike: float,
    rate_prior: tuple[float, float],
    covariance: np.ndarray,
    mean: np.ndarray,
) -> None:
    """Propose to flip each indicator in `order`, in place.

    `covariance` and `mean` describe the coefficients given the indicators, and are kept up to
    date: a flip changes one diagonal entry, `position[j]`, of their precision. `spike` is the
    ratio of the spike's variance to the slab's.
    """
    a, b = rate_prior
    count = included.sum()
    for j in order:
        k = position[j]
        others = count - included[j]
        log_odds = math.log((a + others) / (b + included.size - 1 - others)) + 0.5 * math.log(spike)
        sign = -1.0 if included[j] else 1.0
        change = sign * slab_precision[j] * (1.0 - 1.0 / spike)
        growth = 1.0 + change * covariance[k, k]
        log_ratio = sign * log_odds - 0.5 * (math.log(growth) + change * mean[k] ** 2 / growth)
        if log_ratio > -rng.standard_exponential():
            included[j] = 1 - included[j]
            count = others + included[j]
            column, at_k = covariance[k].copy(), mean[k]
            for r in range(mean.size):
                pull = column[r] * change / growth
                mean[r] -= pull * at_k
                for c in range(mean.size):
                    covariance[r, c] -= pull * column[c]
