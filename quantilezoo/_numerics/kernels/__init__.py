"""Compiled functions of arrays and a generator. They know nothing of PyMC, and are private."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit

from quantilezoo._numerics.kernels.caching import cache_if_possible


def kernel(function: Callable[..., Any] | None = None, *, inline: str = "never") -> Any:
    """Compile a function on first use."""
    if function is None:
        return partial(kernel, inline=inline)
    # NumPy's error model lets loops with a division vectorise. Of fast math only fused
    # multiply-add is allowed: the kernels rely on infinities.
    compiled = njit(function, error_model="numpy", fastmath={"contract"}, inline=inline)
    cache_if_possible(compiled, function)
    return compiled
