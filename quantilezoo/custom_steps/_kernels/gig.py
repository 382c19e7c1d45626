"""Draws from the generalised inverse Gaussian law of order one half."""

import math

import numpy as np

from quantilezoo._numerics.kernels import kernel


@kernel
def gig_half(rng: np.random.Generator, centre: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Draw w with the kernel w^(-1/2) exp(-(a / w + b w) / 2).

    `centre` is sqrt(a / b) and `rate` is b. This is the inverse Gaussian sampler of Michael,
    Schucany and Haas (1976) written for the reciprocal, which has no cancellation and turns
    into the Gamma(1/2, b/2) limit by itself at a = 0.
    """
    out = np.empty(centre.size)
    for i in range(centre.size):
        m = centre[i]
        y = 0.5 * rng.standard_normal() ** 2 / rate[i]
        root = m + y + math.sqrt(y * (y + 2.0 * m))
        out[i] = root if rng.random() * (root + m) <= root else m * (m / root)
    return out
