"""Draws from the Polya-Gamma law PG(1, z), by Devroye's method.

The steps are those of Polson, Scott and Windle (2013). Four times a PG(1, z) variable has a density
that is an alternating series. Its first term, the proposal, is an inverse Gaussian density up to
`_JOIN` and an exponential one beyond. Only ratios of terms are used, so no z underflows.
"""

import math

import numpy as np

from quantilezoo._numerics.kernels import kernel

_JOIN = 0.64


@kernel
def _chance_beyond(tilt: float, rate: float) -> float:
    """The exponential piece's share of the proposal."""
    if tilt > 30.0:  # The share is below 1e-100, and its parts would soon overflow.
        return 0.0
    width = math.sqrt(2.0 * _JOIN)
    within = math.exp(-tilt) * math.erfc((1.0 - _JOIN * tilt) / width)
    within += math.exp(tilt) * math.erfc((1.0 + _JOIN * tilt) / width)
    beyond = 0.5 * math.pi * math.exp(-rate * _JOIN) / rate
    return beyond / (beyond + within)


@kernel
def _draw_within(rng: np.random.Generator, tilt: float) -> float:
    """An inverse Gaussian draw with the mean 1 / tilt and the shape 1, below `_JOIN`."""
    while tilt * _JOIN < 1.0:
        # The mean is beyond the join: invert the square of a normal tail, and then tilt it.
        excess = rng.standard_exponential()
        if excess * excess * _JOIN <= 2.0 * rng.standard_exponential():
            x = _JOIN / (1.0 + _JOIN * excess) ** 2
            if 0.5 * tilt * tilt * x <= rng.standard_exponential():
                return x
    while True:
        y = 0.5 * rng.standard_normal() ** 2 / tilt
        root = 1.0 + y + math.sqrt(y * (y + 2.0))
        x = (1.0 / root if rng.random() * (1.0 + root) <= root else root) / tilt
        if x <= _JOIN:
            return x


@kernel
def _is_accepted(x: float, uniform: float) -> bool:
    """Whether `uniform` is below the series over its first term, which partial sums bracket."""
    decay = 2.0 / x if x <= _JOIN else 0.5 * math.pi**2 * x
    total, n = 1.0, 1
    while True:
        total -= (2 * n + 1) * math.exp(-n * (n + 1) * decay)
        if uniform <= total:
            return True
        total += (2 * n + 3) * math.exp(-(n + 1) * (n + 2) * decay)
        if uniform > total:
            return False
        n += 2


@kernel
def polya_gamma_draws(rng: np.random.Generator, z: np.ndarray) -> np.ndarray:
    """One draw for each entry of z, and NaN for a NaN."""
    out = np.full(z.size, np.nan)
    for i in range(z.size):
        tilt = 0.5 * abs(z[i])
        rate = math.pi**2 / 8.0 + 0.5 * tilt * tilt
        chance = _chance_beyond(tilt, rate)
        while not math.isnan(tilt):
            if rng.random() < chance:
                x = _JOIN + rng.standard_exponential() / rate
            else:
                x = _draw_within(rng, tilt)
            if _is_accepted(x, rng.random()):
                out[i] = 0.25 * x
                break
    return out
