"""Latent draws under the standard GAL law, the sum of alpha |N(0, 1)| and an AL(p) error.

Every function takes alpha > 0. The caller mirrors a negative one.
"""

import math

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo._numerics.kernels.special import scaled_tail
from quantilezoo.custom_steps._kernels.truncated import (
    exponential_below,
    standard_al_between,
    standard_normal_between,
)

_PLAIN_TRIES = 6


@kernel
def _pieces(u: float, p: float, alpha: float) -> tuple[float, float, float, float]:
    """Split the law at u >= 0 by the sign of its AL part.

    Returns m, and three numbers to be multiplied by exp(-m): the density from shifts above
    u and from those below it, both over p (1 - p), and the survival function.
    """
    s, c = u / alpha, alpha * p
    m = 0.5 * s * s if s < c else c * (s - 0.5 * c)
    normal, linear = math.exp(m - 0.5 * s * s), math.exp(m - c * s)
    above = normal * scaled_tail(alpha * (1.0 - p) + s)
    edge = normal * scaled_tail(abs(c - s))
    below = max((edge if s < c else 2.0 - edge) - linear * scaled_tail(c), 0.0)
    return m, above, below, normal * scaled_tail(s) - p * above + (1.0 - p) * below


@kernel
def _log_survival_and_hazard(u: float, p: float, alpha: float) -> tuple[float, float]:
    if u == np.inf:
        return -np.inf, p
    m, above, below, survival = _pieces(u, p, alpha)
    return math.log(survival) - m, p * (1.0 - p) * (above + below) / survival


@kernel
def _invert_above_zero(
    rng: np.random.Generator, lower: float, upper: float, p: float, alpha: float
) -> float:
    """Invert the survival function. Its log is concave, so Newton's method cannot cycle."""
    value, hazard = _log_survival_and_hazard(lower, p, alpha)
    fall = value - _log_survival_and_hazard(upper, p, alpha)[0]
    target = value - exponential_below(rng, 1.0, fall)
    u = lower
    for _ in range(100):
        u = min(max(u + (value - target) / hazard, lower), upper)
        value, hazard = _log_survival_and_hazard(u, p, alpha)
        if not abs(value - target) > 1e-12 * (1.0 - target):
            break
    return u


@kernel
def _between(rng: np.random.Generator, lower: float, upper: float, p: float, alpha: float) -> float:
    q = 1.0 - p
    if upper <= 0.0:  # the law is exponential below zero
        return upper - exponential_below(rng, q, upper - lower)
    # Most intervals hold real mass, and a plain draw that lands inside is far cheaper.
    for _ in range(_PLAIN_TRIES):
        u = alpha * abs(rng.standard_normal()) + standard_al_between(rng, -np.inf, np.inf, p)
        if lower <= u <= upper:
            return u
    if lower < 0.0:
        at_zero = p * scaled_tail(alpha * q)
        left = -at_zero * math.expm1(q * lower)
        right = 1.0 - at_zero - math.exp(_log_survival_and_hazard(upper, p, alpha)[0])
        if rng.random() * (left + right) < left:
            return -exponential_below(rng, q, -lower)
    return _invert_above_zero(rng, max(lower, 0.0), upper, p, alpha)


@kernel
def gal_draws(
    rng: np.random.Generator, lower: np.ndarray, upper: np.ndarray, p: float, alpha: float
) -> np.ndarray:
    out = np.empty(lower.size)
    for i in range(lower.size):
        out[i] = _between(rng, lower[i], upper[i], p, alpha)
    return out


@kernel
def shift_draws(rng: np.random.Generator, u: np.ndarray, p: float, alpha: float) -> np.ndarray:
    """Draw the half-normal part given the error u: a truncated normal on either side of u."""
    out = np.empty(u.size)
    gamma, c = alpha * (1.0 - p), alpha * p
    for i in range(u.size):
        s = max(u[i], 0.0) / alpha
        if s > 0.0:
            _, above, below, _ = _pieces(u[i], p, alpha)
            if rng.random() * (above + below) < below:
                out[i] = max(c + standard_normal_between(rng, -c, s - c), 0.0)
                continue
        out[i] = standard_normal_between(rng, s + gamma, np.inf) - gamma
    return out
