"""The scaled normal tail, in a form that Numba can cache and vectorise."""

from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from quantilezoo._numerics.kernels import kernel

_KNEE = 5.0
_DEGREE = 22


def _smooth_part(t: Any) -> Any:
    x = _KNEE * (1 + t) / (1 - t)
    return (1 + x) * erfcx(x / np.sqrt(2))


# A kernel that calls SciPy's erfcx cannot be cached, so interpolate it: mapped to [-1, 1] and
# multiplied by 1 + x, it is a polynomial to about 14 digits.
_POWERS = chebyshev.cheb2poly(chebyshev.chebinterpolate(_smooth_part, _DEGREE))[::-1].copy()


@partial(kernel, inline="always")
def scaled_tail(x: float) -> float:
    """2 Phi(-x) exp(x^2 / 2), for finite x >= 0."""
    t = (x - _KNEE) / (x + _KNEE)
    total = 0.0
    for k in range(_DEGREE + 1):
        total = total * t + _POWERS[k]
    return total / (1.0 + x)


@kernel
def scaled_tails(x: np.ndarray) -> np.ndarray:
    """`scaled_tail` of the absolute value of each entry of a contiguous array."""
    out = np.empty(x.shape)
    source, sink = x.ravel(), out.ravel()
    for i in range(source.size):
        sink[i] = scaled_tail(abs(source[i]))
    return out
