"""Keeping linear algebra to one thread."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController

_thread_pools = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[object]:
    """Chains already fill the cores, and a BLAS's rounding can depend on its threads."""
    return _thread_pools().limit(limits=1, user_api="blas")
