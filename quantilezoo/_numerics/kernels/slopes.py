"""Log-likelihoods and their derivatives at one point. Arrays have one entry a row."""

import math
from functools import partial

import numpy as np
from scipy.special import gammaln

from quantilezoo._numerics.kernels import kernel

_LOG_FACTORIALS = gammaln(np.arange(1.0, 1025.0))


@partial(kernel, sums=True)
def loss_slopes(
    y: np.ndarray,
    eta: np.ndarray | None,
    p: float,
    squared: bool,
    rate: float,
    count: np.ndarray,
    blur: float,
) -> tuple[float, float, np.ndarray]:
    """The loss is `rate` times the check loss of y - eta or, if `squared`, twice its square.

    Returns the total count, the total loss, and the derivative of minus that in each eta. At the
    check loss's kink the derivative is averaged over `blur` on either side.
    """
    size, total, location = 0.0, 0.0, np.empty(y.size)
    ramp = 0.5 / blur if blur > 0.0 else 0.0
    for i in range(y.size):
        error = y[i] if eta is None else y[i] - eta[i]
        side, weight = p if error > 0.0 else p - 1.0, count[i] * rate
        slope = 4.0 * side * side * error if squared else side
        size += count[i]
        total += weight * slope * error
        location[i] = weight * (p - 0.5 + ramp * error if abs(error) < blur else slope)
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


@partial(kernel, inline="always")
def _averaged(error: float, half: float, p: float) -> float:
    """The check loss, averaged over `half` on either side of the error."""
    inside = half - abs(error)
    rounding = inside * inside / (4.0 * half) if inside > 0.0 else 0.0
    return error * (p if error > 0.0 else p - 1.0) + rounding


@kernel
def averaged_logs(record: np.ndarray, eta: np.ndarray, p: float, sigma: np.ndarray) -> np.ndarray:
    """The asymmetric Laplace log densities as (draw, row), with their check losses averaged.

    A line of `record` has a row's value, the half-width to average over, and the density's power.
    """
    out, (y, halves, powers) = np.empty(eta.shape), record.T.copy()
    for draw in range(len(eta)):
        level, rate = math.log(p * (1.0 - p) / sigma[draw]), 1.0 / sigma[draw]
        for i in range(y.size):
            out[draw, i] = powers[i] * (level - rate * _averaged(y[i] - eta[draw, i], halves[i], p))
    return out


@partial(kernel, sums=True)
def averaged_slopes(
    record: np.ndarray, eta: np.ndarray, p: float, rate: float, count: np.ndarray, blur: float
) -> tuple[float, float, np.ndarray]:
    """`loss_slopes` for the rows of `averaged_logs`."""
    size, total, location = 0.0, 0.0, np.empty(eta.size)
    for i in range(eta.size):
        error, half, weight = record[i, 0] - eta[i], record[i, 1], count[i] * record[i, 2]
        size += weight
        total += weight * rate * _averaged(error, half, p)
        reach = max(half, blur)
        slope = p - 0.5 + 0.5 * error / reach if abs(error) < reach else p - (error <= 0.0)
        location[i] = weight * rate * slope
    return size, total, location


@kernel
def al_tails(u: np.ndarray, p: float) -> tuple[np.ndarray, np.ndarray]:
    """The log-probability beyond each u, away from zero, and the density over that."""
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
