"""Log-likelihoods and their derivatives at one point. Arrays have one entry a row.

A tail is the log-probability beyond a bound, away from zero, and a hazard is the density at the
bound over that probability. Exponentials and logarithms are left to NumPy.
"""

import math
from functools import partial

import numpy as np
from scipy.special import gammaln

from quantilezoo._numerics.kernels import kernel
from quantilezoo._numerics.kernels.intervals import FAR, FLOOR

_LOG_FACTORIALS = gammaln(np.arange(1.0, 1025.0))


@partial(kernel, sums=True)
def loss_slopes(
    y: np.ndarray, eta: np.ndarray | None, p: float, squared: bool, rate: float, count: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """Of `rate` times the check loss of y - eta, or times twice its square.

    Returns the total count, the total loss, and the derivative of minus that in each eta.
    """
    size, total, location = 0.0, 0.0, np.empty(y.size)
    for i in range(y.size):
        error = y[i] if eta is None else y[i] - eta[i]
        side = p if error > 0.0 else p - 1.0
        slope = count[i] * rate * (4.0 * side * side * error if squared else side)
        size += count[i]
        total += slope * error
        location[i] = slope
    return size, total / 2 if squared else total, location


@kernel
def less_loss(
    level: float, y: np.ndarray, eta: np.ndarray | None, p: float, squared: bool, rate: float
) -> np.ndarray:
    """`level` less each row's loss, as in `loss_slopes`."""
    out = np.empty(y.size)
    for i in range(y.size):
        error = y[i] if eta is None else y[i] - eta[i]
        loss = error * (p if error > 0.0 else p - 1.0)
        out[i] = level - rate * (2.0 * loss * loss if squared else loss)
    return out


@kernel
def al_tails(u: np.ndarray, p: float) -> tuple[np.ndarray, np.ndarray]:
    tail, hazard = np.empty(u.size), np.empty(u.size)
    left, right = math.log(p), math.log1p(-p)
    for i in range(u.size):
        tail[i] = left + (1.0 - p) * u[i] if u[i] <= 0.0 else right - p * u[i]
        hazard[i] = 1.0 - p if u[i] <= 0.0 else p
    return tail, hazard


@kernel
def poisson_logs(y: np.ndarray, eta: np.ndarray, mean: np.ndarray) -> np.ndarray:
    out = np.empty(y.size)
    for i in range(y.size):
        small = y[i] < _LOG_FACTORIALS.size
        log_factorial = _LOG_FACTORIALS[int(y[i])] if small else math.lgamma(y[i] + 1.0)
        out[i] = y[i] * eta[i] - mean[i] - log_factorial
    return out


@kernel
def both_bounds(eta: np.ndarray, codes: np.ndarray, edges: np.ndarray, rate: float) -> np.ndarray:
    """Every row's lower bound in units of the error, and then every row's upper bound."""
    size = eta.size
    bounds = np.empty(2 * size)
    for i in range(size):
        lower, upper = (edges[codes[i]] - eta[i]) * rate, (edges[codes[i] + 1] - eta[i]) * rate
        bounds[i] = -FAR if lower < -FAR else lower
        bounds[size + i] = FAR if upper > FAR else upper
    return bounds


@kernel
def interval_slopes(
    bounds: np.ndarray,
    tail: np.ndarray,
    hazard: np.ndarray,
    powers: np.ndarray,
    mass: np.ndarray,
    weight: np.ndarray,
    codes: np.ndarray,
    edges: int,
) -> tuple[np.ndarray, float, np.ndarray]:
    """The derivatives in each location, in the scale and in each edge, all at scale 1.

    `powers` holds expm1(x) and then exp(y) of `arrange_tails`, and `mass` is minus their sum.
    """
    size = mass.size
    location, by_scale, by_edge = np.empty(size), 0.0, np.zeros(edges)
    for i in range(size):
        lower, upper = bounds[i], bounds[size + i]
        straddles = (lower <= 0.0) & (upper > 0.0)
        first, second = 1.0 + powers[i], powers[size + i]
        second = second if second > 2.0 * math.exp(FLOOR) else 0.0
        near, far = (first, second) if straddles else (1.0, first)
        lower_is_near, share = tail[i] >= tail[size + i], weight[i] / mass[i]
        below = hazard[i] * (near if lower_is_near else far) * share
        above = hazard[size + i] * (far if lower_is_near else near) * share
        location[i] = below - above
        by_scale += below * lower - above * upper
        by_edge[codes[i]] -= below
        by_edge[codes[i] + 1] += above
    return location, by_scale, by_edge
