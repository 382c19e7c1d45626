"""Compiled functions of arrays and a generator. They know nothing of PyMC, and are private.

Kernels lie in a folder beside the code that uses them, and those that several need lie here. Cached
code is discarded when a file changes in the kernel's own folder or in this one. So a kernel may
call kernels, and read constants, from those two folders only.

Kernels copy by loops, since assigning an array to a slice adds seconds to every caller's compiling.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

from numba import njit

from quantilezoo._numerics.kernels.caching import cache_if_possible

_P = ParamSpec("_P")
_R = TypeVar("_R")


def kernel(
    function: Callable[_P, _R], inline: str = "never", sums: bool = False
) -> Callable[_P, _R]:
    """Compile a function on first use. `sums` lets it add in any order, which vectorises."""
    # NumPy's error model lets loops with a division vectorise. The rest of fast math is not
    # allowed: the kernels rely on infinities.
    allowed = {"contract", "reassoc"} if sums else {"contract"}
    compiled = njit(function, error_model="numpy", fastmath=allowed, inline=inline)
    cache_if_possible(compiled, function)
    return compiled
