"""Letting PyMC 5 predict from a posterior with a scalar coordinate, such as `fit.at`'s `tau`.

It takes the length of every coordinate, and fails on a scalar one. PyMC 6 passes over those.
"""

from functools import cache

import numpy as np
import pymc as pm
from pymc.sampling import forward

from quantilezoo._compat import PYMC6


@cache
def allow_scalar_coords() -> None:
    """Changes PyMC, once, and only for input on which it would raise a TypeError."""
    if PYMC6:
        return
    original = forward.get_constant_coords

    def of_dimensions(trace_coords: dict[str, np.ndarray], model: pm.Model) -> set[str]:
        return original({k: v for k, v in trace_coords.items() if np.ndim(v)}, model)

    forward.get_constant_coords = of_dimensions
