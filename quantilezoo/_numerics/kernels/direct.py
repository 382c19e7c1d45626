"""Log-probabilities of categories, under the laws that give them in a simple closed form."""

import math
from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel

_EXP = np.array([1 / math.factorial(k) for k in range(15, -1, -1)])
_ARTANH = 2 / np.arange(31.0, 0.0, -2.0)


@kernel
def al_between(
    codes: np.ndarray, eta: np.ndarray, edges: np.ndarray, p: float, rate: float
) -> np.ndarray:
    """On either side of zero the log is linear in the location, so few rows need an exponential."""
    gaps, out = np.diff(edges) * rate, np.empty(eta.size)
    below = math.log(p) + np.log(-np.expm1((p - 1.0) * gaps))
    above = math.log1p(-p) + np.log(-np.expm1(-p * gaps))
    for i in range(eta.size):
        code = np.uintp(codes[i])
        lower, upper = (edges[code] - eta[i]) * rate, (edges[code + np.uintp(1)] - eta[i]) * rate
        if upper <= 0.0:
            out[i] = below[code] + (1.0 - p) * upper
        elif lower >= 0.0:
            out[i] = above[code] - p * lower
        else:
            out[i] = np.log(1.0 - p * np.exp((1.0 - p) * lower) - (1.0 - p) * np.exp(-p * upper))
    return out


@partial(kernel, inline="always")
def _series(coefficients: np.ndarray, x: float) -> float:
    """A polynomial in x, by four interleaved Horner sums.

    The number of coefficients is a multiple of four, and the highest power's comes first.
    """
    square = x * x
    step = square * square
    a, b, c, d = coefficients[0], coefficients[1], coefficients[2], coefficients[3]
    for k in range(4, coefficients.size, 4):
        a, b = a * step + coefficients[k], b * step + coefficients[k + 1]
        c, d = c * step + coefficients[k + 2], d * step + coefficients[k + 3]
    return (a * x + b) * square + (c * x + d)


@partial(kernel, inline="always")
def _log_expit(odds: float) -> tuple[float, float]:
    """log(expit(odds)) and exp(-|odds|), by series, which vectorise as library calls do not."""
    small = _series(_EXP, -min(abs(odds), 40.0) / 64.0)
    for _ in range(6):
        small *= small
    s = small / (2.0 + small)
    return (odds - abs(odds)) / 2.0 - s * _series(_ARTANH, s * s), small


@kernel
def logit_logs(events: np.ndarray, eta: np.ndarray) -> np.ndarray:
    out = np.empty(eta.size)
    for i in range(eta.size):
        out[i] = _log_expit(eta[i] if events[i] else -eta[i])[0]
    return out


@kernel
def logit_slopes(
    events: np.ndarray, eta: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log-probability, and the derivative of that in its location times its count."""
    logs, location = np.empty(eta.size), np.empty(eta.size)
    for i in range(eta.size):
        sign = 1.0 if events[i] else -1.0
        logs[i], small = _log_expit(sign * eta[i])
        location[i] = sign * count[i] * (small if sign * eta[i] > 0.0 else 1.0) / (1.0 + small)
    return logs, location
