"""Compiled functions of arrays and a generator. They know nothing of PyMC, and are private."""

from functools import partial

from numba import njit

# NumPy's error model lets loops with a division vectorise. Of fast math only fused
# multiply-add is allowed: the kernels rely on infinities.
kernel = partial(njit, cache=True, error_model="numpy", fastmath={"contract"})
