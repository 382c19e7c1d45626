"""Exact draws from truncated normal and asymmetric Laplace laws, however far out the interval."""

import math

import numpy as np

from quantilezoo._numerics.kernels import kernel


@kernel
def _normal_above_zero(rng: np.random.Generator, lower: float, upper: float) -> float:
    """Robert's (1995) rejection samplers, in terms of the excess over `lower`."""
    width = upper - lower
    if width * (lower + upper) < 2.0:
        while True:
            excess = width * rng.random()
            if excess * (lower + 0.5 * excess) <= rng.standard_exponential():
                return lower + excess
    rate = 0.5 * lower + 0.5 * math.hypot(lower, 2.0)
    while True:
        excess = rng.standard_exponential() / rate
        if excess <= width and 0.5 * (excess - 1.0 / rate) ** 2 <= rng.standard_exponential():
            return lower + excess


@kernel
def standard_normal_between(rng: np.random.Generator, lower: float, upper: float) -> float:
    if not lower < upper:  # also catches NaN, on which rejection would never end
        return lower
    if lower >= 0.0:
        return _normal_above_zero(rng, lower, upper)
    if upper <= 0.0:
        return -_normal_above_zero(rng, -upper, -lower)
    while True:
        if upper - lower > 2.5:
            x = rng.standard_normal()
            if lower <= x <= upper:
                return x
        else:
            x = lower + (upper - lower) * rng.random()
            if 0.5 * x * x <= rng.standard_exponential():
                return x


@kernel
def exponential_below(rng: np.random.Generator, rate: float, width: float) -> float:
    if width == np.inf:
        return rng.standard_exponential() / rate
    return -math.log1p(rng.random() * math.expm1(-rate * width)) / rate


@kernel
def standard_al_between(rng: np.random.Generator, lower: float, upper: float, p: float) -> float:
    q = 1.0 - p
    if upper <= 0.0:
        return upper - exponential_below(rng, q, upper - lower)
    if lower >= 0.0:
        return lower + exponential_below(rng, p, upper - lower)
    left, right = -p * math.expm1(q * lower), -q * math.expm1(-p * upper)
    point = rng.random() * (left + right)
    if point < left:
        return math.log1p(-point / p) / q
    return -math.log1p(-(point - left) / q) / p


@kernel
def normal_draws(rng: np.random.Generator, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    out = np.empty(lower.size)
    for i in range(lower.size):
        out[i] = standard_normal_between(rng, lower[i], upper[i])
    return out


@kernel
def al_draws(
    rng: np.random.Generator, lower: np.ndarray, upper: np.ndarray, p: float
) -> np.ndarray:
    out = np.empty(lower.size)
    for i in range(lower.size):
        out[i] = standard_al_between(rng, lower[i], upper[i], p)
    return out
