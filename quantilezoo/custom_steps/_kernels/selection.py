"""Spike-and-slab indicators, with the coefficients and the inclusion rate integrated out.

An included coefficient has the slab's prior variance, and an excluded one `spike` times that. The
inclusion rate has the beta prior `rate_prior`.
"""

import math

import numpy as np

from quantilezoo._numerics.kernels import kernel


@kernel
def _judge_flip(
    included: np.ndarray,
    j: int,
    slab_precision: float,
    spike: float,
    rate_prior: tuple[float, float],
    variance: float,
    mean: float,
) -> tuple[float, float]:
    """The log of the odds for flipping indicator j, and the change in its prior precision.

    `variance` and `mean` are its coefficient's, given the indicators as they are.
    """
    (a, b), others = rate_prior, included.sum() - included[j]
    log_odds = math.log((a + others) / (b + included.size - 1 - others)) + 0.5 * math.log(spike)
    sign = -1.0 if included[j] else 1.0
    change = sign * slab_precision * (1.0 - 1.0 / spike)
    growth = 1.0 + change * variance
    return sign * log_odds - 0.5 * (math.log(growth) + change * mean**2 / growth), change


@kernel
def _add_precision(covariance: np.ndarray, mean: np.ndarray, k: int, change: float) -> None:
    """Add `change` to the prior precision of coefficient k, whose prior mean is zero.

    The posterior's `covariance` and `mean` are updated in place.
    """
    column, at_k, growth = covariance[k].copy(), mean[k], 1.0 + change * covariance[k, k]
    for r in range(mean.size):
        gain = column[r] * change / growth
        mean[r] -= gain * at_k
        for c in range(mean.size):
            covariance[r, c] -= gain * column[c]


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
    for j in order:
        k = position[j]
        log_ratio, change = _judge_flip(
            included, j, slab_precision[j], spike, rate_prior, covariance[k, k], mean[k]
        )
        if log_ratio > -rng.standard_exponential():
            included[j] = 1 - included[j]
            _add_precision(covariance, mean, k, change)


@kernel
def jump_indicators(
    order: np.ndarray,
    exponentials: np.ndarray,
    normals: np.ndarray,
    position: np.ndarray,
    slab_precision: np.ndarray,
    spike: float,
    rate_prior: tuple[float, float],
    included: np.ndarray,
    covariance: np.ndarray,
    mean: np.ndarray,
    values: np.ndarray,
) -> tuple[int, tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """As `flip_indicators`, but it returns the number of flips and new copies of the last arrays.

    A flipped coefficient is drawn anew, and the other `values` follow by their regression on it.
    """
    flips = 0
    for j in order:
        k = position[j]
        log_ratio, change = _judge_flip(
            included, j, slab_precision[j], spike, rate_prior, covariance[k, k], mean[k]
        )
        if log_ratio > -exponentials[j]:
            if not flips:
                included, covariance, mean = included.copy(), covariance.copy(), mean.copy()
            growth = 1.0 + change * covariance[k, k]
            drawn = mean[k] / growth + math.sqrt(covariance[k, k] / growth) * normals[j]
            values = values + covariance[k] * ((drawn - values[k]) / covariance[k, k])
            included[j], flips = 1 - included[j], flips + 1
            _add_precision(covariance, mean, k, change)
    return flips, (included, covariance, mean, values)
