"""The power of the asymmetric Laplace likelihood that calibrates the posterior's spread.

The likelihood's curvature is f / sigma, with f the errors' density at the quantile p, and its
score's variance is p (1 - p) / sigma^2. Where the second is larger, a smooth overfits the noise.
The power makes them equal, as qgam's learning rate does (Fasiolo, Wood, Zaffran, Nedellec and
Goude, 2021).
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from quantilezoo._numerics.rows import effective_size
from quantilezoo._parts.guess import check_loss

#: No learning rate is lower than this.
_LEAST = 0.02


def weighted_quantiles(values: np.ndarray, p: Any, weights: np.ndarray) -> np.ndarray:
    """NumPy sorts all the values if it is given weights, so equal ones are left out."""
    unequal = weights if np.ptp(weights) else None
    return np.quantile(values, p, weights=unequal, method="inverted_cdf")


def sparsity(residuals: np.ndarray, p: float, weights: np.ndarray) -> float:
    """One over the residuals' density at their quantile `p`, at Bofinger's (1975) bandwidth."""
    z, size = ndtri(p), effective_size(weights)
    normal = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    reach = min((4.5 * normal**4 / (2 * z * z + 1) ** 2 / size) ** 0.2, 0.9 * min(p, 1 - p))
    ends = weighted_quantiles(residuals, [p - reach, p + reach], weights)
    return float(np.ptp(ends) / (2 * reach))


def calibrated_rate(residuals: np.ndarray, p: float, weights: np.ndarray, freedom: float) -> float:
    """The learning rate for the quantile `p`, from the residuals of a first fit.

    The power that the residuals' density gives is for large samples. In a tail it may leave under
    one row beyond the curve for each of its degrees of `freedom`, and the curve is then too smooth
    to follow dips. So the power is raised by up to one such row. Unequal sampling weights add to
    the score's variance.
    """
    if not (width := sparsity(residuals, p, weights)):
        return 1.0
    size = effective_size(weights)
    middle = weighted_quantiles(residuals, p, weights)
    rate = np.average(check_loss(residuals - middle, p), weights=weights) / width / (p * (1 - p))
    rate += abs(1 - 2 * p) * freedom / (size * min(p, 1 - p))
    return float(max(rate * size / len(weights), _LEAST))
