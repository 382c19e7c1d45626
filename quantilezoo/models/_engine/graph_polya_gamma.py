"""PG(1, 0) as a PyMC variable. PyMC's own needs a package that has no wheel for Python 3.14."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import to_tuple

from quantilezoo._numerics.kernels.polya_gamma import polya_gamma_draws
from quantilezoo.custom_dists._base import Tensor


def _log_density(weight: Tensor) -> Tensor:
    """By the series that converges faster on each side of 1 / 2 pi. Four terms give every digit."""
    small, n = weight < 1 / (2 * np.pi), np.arange(4.0)
    decay = pt.switch(small, 1 / (2 * weight), 2 * np.pi**2 * weight)
    level = pt.switch(small, -pt.log(2 * np.pi * weight**3) / 2, np.log(2 * np.pi))
    series = ((-1) ** n * (2 * n + 1) * pt.exp(-n * (n + 1) * decay[..., None])).sum(axis=-1)
    return pt.switch(weight > 0, level - decay / 4 + pt.log(series), -np.inf)


def _draw(rng: np.random.Generator, size: tuple[int, ...] | None) -> np.ndarray:
    zeros = np.zeros(to_tuple(size))
    return polya_gamma_draws(rng, zeros.ravel()).reshape(zeros.shape)


def polya_gamma(name: str, size: int) -> Tensor:
    return pm.CustomDist(
        name,
        random=_draw,
        logp=_log_density,
        support_point=lambda rv, *_: pt.full_like(rv, 0.25),
        shape=size,
        class_name="PolyaGamma",
    )
