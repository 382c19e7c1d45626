"""Bounds, moments and parametrisations of the GAL law, in NumPy.

A standard GAL variable is AL(p) + alpha abs(N(0, 1)), and AL(p) is Exp(p) - Exp(1 - p), so its
cumulants are sums over three independent parts.
"""

import math
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special

Floats: TypeAlias = NDArray[np.float64]

_HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)
_HALF_NORMAL_VARIANCE = 1 - 2 / math.pi
_HALF_NORMAL_THIRD_CUMULANT = _HALF_NORMAL_MEAN * (4 / math.pi - 1)


def _within(name: str, value: ArrayLike, low: float = -math.inf, high: float = math.inf) -> Floats:
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numeric, got {value!r}") from None
    valid = (array > low) & (array < high)
    if not valid.all():
        raise ValueError(f"{name} must lie in ({low:.8g}, {high:.8g}), got {array[~valid][0]}")
    return array


def _one_quantile(quantile: float) -> float:
    if isinstance(quantile, float) and 0 < quantile < 1:
        return quantile
    array = _within("quantile", quantile, 0, 1)
    if array.ndim:
        raise ValueError(f"quantile must be a single number, got shape {array.shape}")
    return float(array)


def _g(gamma: ArrayLike) -> Floats:
    return special.erfcx(np.abs(gamma) * math.sqrt(0.5))


@lru_cache(maxsize=1024)
def _root(height: float) -> float:
    """The positive solution of g(gamma) = height, which lies below 1 / height."""
    return optimize.brentq(lambda gamma: _g(gamma) - height, 0, 1 / height, xtol=1e-300)


def _mixture(gamma: ArrayLike, quantile: float) -> tuple[Floats, Floats, Floats]:
    """The p, 1 - p and alpha of the mixture AL(p) + alpha abs(N(0, 1)), for a checked gamma."""
    quantile = _one_quantile(quantile)
    shape = _within("gamma", gamma, *gal_bounds(quantile))
    negative = shape < 0
    near = np.where(negative, 1 - quantile, quantile) / _g(shape)
    # Rounding can make this zero within a few ulps of a bound, where it is truly about 1e-16.
    far = np.maximum(1 - near, 2.0**-53)
    return np.where(negative, far, near)[()], np.where(negative, near, far)[()], shape / far


def _variance(p: Floats, q: Floats, alpha: Floats) -> Floats:
    return _HALF_NORMAL_VARIANCE * alpha**2 + 1 / p**2 + 1 / q**2


def gal_bounds(quantile: float) -> tuple[float, float]:
    """The open interval (L, U) of shapes that the GAL law allows at a quantile.

    With g(gamma) = 2 Phi(-abs(gamma)) exp(gamma^2 / 2), L < 0 solves g(L) = 1 - quantile and U > 0
    solves g(U) = quantile. The roots are cached.

    Parameters
    ----------
    quantile : float
        Strictly between 0 and 1.

    Returns
    -------
    lower, upper : float

    Examples
    --------
    >>> [round(bound, 5) for bound in gal_bounds(0.25)]
    [-0.39312, 2.90132]
    """
    quantile = _one_quantile(quantile)
    return -_root(1 - quantile), _root(quantile)


def gal_to_p_alpha(gamma: ArrayLike, quantile: float) -> tuple[Floats, Floats]:
    """The parameters of the mixture AL(p) + alpha abs(N(0, 1)) behind a quantile-fixed GAL law.

    Parameters
    ----------
    gamma : array_like
        Shape, strictly inside ``gal_bounds(quantile)``.
    quantile : float
        Strictly between 0 and 1.

    Returns
    -------
    p : float or ndarray
        Quantile of the asymmetric Laplace part.
    alpha : float or ndarray
        Weight of the half-normal part, with the sign of ``gamma``.

    Examples
    --------
    >>> [round(float(x), 4) for x in gal_to_p_alpha(1.0, 0.25)]
    [0.4779, 1.9152]
    """
    p, _, alpha = _mixture(gamma, quantile)
    return p, alpha


def gal_from_p_alpha(p: ArrayLike, alpha: ArrayLike) -> tuple[Floats, Floats]:
    """The quantile-fixed parameters of AL(p) + alpha abs(N(0, 1)): `gal_to_p_alpha` inverted.

    Parameters
    ----------
    p : array_like
        Quantile of the asymmetric Laplace part, strictly between 0 and 1.
    alpha : array_like
        Signed weight of the half-normal part.

    Returns
    -------
    gamma, quantile : float or ndarray

    Examples
    --------
    >>> [round(float(x), 3) for x in gal_from_p_alpha(0.4779, 1.9152)]
    [1.0, 0.25]
    """
    p, alpha = _within("p", p, 0, 1), _within("alpha", alpha)
    gamma = alpha * np.where(alpha < 0, p, 1 - p)
    return gamma, np.where(alpha < 0, 1 - (1 - p) * _g(gamma), p * _g(gamma))[()]


def gal_mean(mu: ArrayLike, sigma: ArrayLike, gamma: ArrayLike, quantile: float) -> Floats:
    """Mean of the GAL law.

    Parameters
    ----------
    mu, sigma, gamma : array_like
        Location, positive scale, and shape strictly inside ``gal_bounds(quantile)``.
    quantile : float
        Strictly between 0 and 1.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> round(float(gal_mean(0, 1, 0, 0.25)), 4)
    2.6667
    """
    p, q, alpha = _mixture(gamma, quantile)
    standard = _HALF_NORMAL_MEAN * alpha + 1 / p - 1 / q
    return _within("mu", mu) + _within("sigma", sigma, 0) * standard


def gal_variance(sigma: ArrayLike, gamma: ArrayLike, quantile: float) -> Floats:
    """Variance of the GAL law.

    Parameters
    ----------
    sigma, gamma : array_like
        Positive scale, and shape strictly inside ``gal_bounds(quantile)``.
    quantile : float
        Strictly between 0 and 1.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> gal_variance([1, 2], 0, 0.5).tolist()
    [8.0, 32.0]
    """
    return _within("sigma", sigma, 0) ** 2 * _variance(*_mixture(gamma, quantile))


def gal_skewness(gamma: ArrayLike, quantile: float) -> Floats:
    """Skewness of the GAL law, which depends on neither location nor scale.

    Parameters
    ----------
    gamma : array_like
        Shape, strictly inside ``gal_bounds(quantile)``.
    quantile : float
        Strictly between 0 and 1.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> round(float(gal_skewness(-0.49, 0.5)), 2)
    1.31
    """
    p, q, alpha = _mixture(gamma, quantile)
    third = _HALF_NORMAL_THIRD_CUMULANT * alpha**3 + 2 / p**3 - 2 / q**3
    return third / _variance(p, q, alpha) ** 1.5


def gal_mgf(
    t: ArrayLike, mu: ArrayLike, sigma: ArrayLike, gamma: ArrayLike, quantile: float
) -> Floats:
    """Moment generating function of the GAL law, E[exp(t Y)].

    Parameters
    ----------
    t : array_like
        Where to evaluate it.
    mu, sigma, gamma : array_like
        Location, positive scale, and shape strictly inside ``gal_bounds(quantile)``.
    quantile : float
        Strictly between 0 and 1.

    Returns
    -------
    float or ndarray
        Infinite unless ``p - 1 < sigma * t < p``, with ``p`` from `gal_to_p_alpha`.

    Examples
    --------
    >>> gal_mgf([0, 0.25, 1], 0, 1, 0, 0.5).round(4).tolist()
    [1.0, 1.3333, inf]
    """
    p, q, alpha = _mixture(gamma, quantile)
    point = _within("t", t)
    scaled = _within("sigma", sigma, 0) * point
    exists = (scaled > -q) & (scaled < p)
    scaled = np.where(exists, scaled, 0.0)
    x = alpha * scaled
    log_half_normal = np.where(x < 0, np.log(_g(x)), x**2 / 2 + special.log_ndtr(x) + math.log(2))
    log_laplace = -np.log1p(-scaled / p) - np.log1p(scaled / q)
    log_mgf = _within("mu", mu) * point + log_half_normal + log_laplace
    return np.exp(np.where(exists, log_mgf, np.inf))
