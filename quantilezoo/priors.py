"""Priors, with PyMC's parameters. A prior is taken literally, in the units of the data.

Examples
--------
>>> import quantilezoo as qz
>>> priors = {"beta": qz.priors.Normal(0, 10), "sigma": qz.priors.InverseGamma(2, 1)}
>>> priors["beta"]
Normal(mu=0, sigma=10)
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

__all__ = [
    "LKJ",
    "AdaptiveLasso",
    "Flat",
    "Gamma",
    "HalfNormal",
    "HalfStudentT",
    "InverseGamma",
    "Lasso",
    "MvNormal",
    "Normal",
    "NormalInverseGamma",
    "ScaledBeta",
    "SpikeAndSlab",
]


def _check_numbers(prior: object, name: str, positive: bool = False) -> None:
    value = getattr(prior, name)
    try:
        array = np.asarray([*value.values()] if isinstance(value, Mapping) else value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all() or (positive and not (array > 0).all()):
        kind = "positive and finite" if positive else "finite"
        raise ValueError(f"{type(prior).__name__}: {name} must be {kind}, not {value!r}.")


def _as_matrix(cov: Any) -> np.ndarray:
    """Where both axes have labels, the rows are put in the order of the columns."""
    if hasattr(cov, "loc") and hasattr(cov, "columns") and not cov.index.equals(cov.columns):
        if set(cov.index) == set(cov.columns) and cov.index.is_unique:
            cov = cov.loc[cov.columns]
        elif all(axis.tolist() != list(range(len(axis))) for axis in cov.axes):
            raise ValueError("MvNormal: the rows and the columns of cov must have the same labels.")
    return np.asarray(cov, dtype=float)


def _written(value: Any) -> str:
    if hasattr(value, "keys"):
        return "{" + ", ".join(f"{term!r}: {number:g}" for term, number in value.items()) + "}"
    return "[" + ", ".join(map(_written, value)) + "]" if np.ndim(value) else f"{value:g}"


@dataclass(frozen=True)
class _PositiveScalars:
    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if value is None and item.default is None:
                continue
            if not isinstance(value, Real):
                raise ValueError(
                    f"{type(self).__name__}: {item.name} must be one number, not {value!r}."
                )
            _check_numbers(self, item.name, positive=True)


@dataclass(frozen=True)
class Normal:
    """Independent normals.

    Parameters
    ----------
    mu, sigma : number, sequence, or dict by term
        A term that a dict `mu` leaves out is centred at zero. A term that a dict `sigma` leaves
        out keeps the default prior.
    """

    mu: Any = 0.0
    sigma: Any = 1.0

    def __post_init__(self) -> None:
        _check_numbers(self, "mu")
        _check_numbers(self, "sigma", positive=True)

    def __repr__(self) -> str:
        return f"Normal(mu={_written(self.mu)}, sigma={_written(self.sigma)})"


@dataclass(frozen=True)
class MvNormal:
    """A multivariate normal.

    Parameters
    ----------
    mu : number, sequence, or dict or Series by term
    cov : matrix, or DataFrame by term
        Labels may be in any order. Without them, the order is that of the model's `terms`.
    """

    mu: Any
    cov: ArrayLike

    def __post_init__(self) -> None:
        _check_numbers(self, "mu")
        _check_numbers(self, "cov")
        cov = _as_matrix(self.cov) if np.ndim(self.cov) == 2 else np.zeros(0)
        if cov.ndim != 2 or cov.shape != cov.T.shape or not np.allclose(cov, cov.T, atol=0):
            raise ValueError("MvNormal: cov must be a symmetric matrix.")
        try:
            np.linalg.cholesky(cov)
        except np.linalg.LinAlgError:
            raise ValueError("MvNormal: cov must be positive definite.") from None


@dataclass(frozen=True)
class Flat:
    """The improper uniform prior on coefficients."""


@dataclass(frozen=True)
class InverseGamma(_PositiveScalars):
    """The inverse gamma law with the shape `alpha` and the scale `beta`."""

    alpha: float
    beta: float


@dataclass(frozen=True)
class Gamma(_PositiveScalars):
    """The gamma law with the shape `alpha` and the rate `beta`."""

    alpha: float
    beta: float


@dataclass(frozen=True)
class HalfNormal:
    """The absolute value of a normal variable, for the sd of group effects or of a smooth.

    Parameters
    ----------
    sigma : number, sequence, or dict by term
        A dict has labels such as ``"1|school"`` or ``"s(age)"``, and must have them all.
    """

    sigma: Any = 1.0

    def __post_init__(self) -> None:
        _check_numbers(self, "sigma", positive=True)

    def __repr__(self) -> str:
        return f"HalfNormal(sigma={_written(self.sigma)})"


@dataclass(frozen=True)
class HalfStudentT:
    """The absolute value of a Student's t variable, which lets an sd be far above `sigma`.

    Parameters
    ----------
    nu : float
        The degrees of freedom.
    sigma : number, sequence, or dict by term
        As in `HalfNormal`.
    """

    nu: float
    sigma: Any = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.nu, Real):
            raise ValueError(f"HalfStudentT: nu must be one number, not {self.nu!r}.")
        _check_numbers(self, "nu", positive=True)
        _check_numbers(self, "sigma", positive=True)

    def __repr__(self) -> str:
        return f"HalfStudentT(nu={self.nu:g}, sigma={_written(self.sigma)})"


@dataclass(frozen=True)
class LKJ(_PositiveScalars):
    """A law of correlation matrices, whose density is the determinant to the power `eta` - 1.

    With ``eta=1`` all matrices are equally likely, and a larger one favours weak correlations
    (Lewandowski, Kurowicka and Joe, 2009).
    """

    eta: float = 1.0


@dataclass(frozen=True)
class ScaledBeta(_PositiveScalars):
    """A Beta(a, b) law stretched over the parameter's range."""

    a: float
    b: float


@dataclass(frozen=True)
class SpikeAndSlab(_PositiveScalars):
    """Variable selection with the hierarchy of Korobilis (2017). The intercept is left alone.

    An included coefficient is N(0, v) and an excluded one is N(0, c v), with
    v ~ InverseGamma(alpha, beta) for each. The inclusion rate is Beta(a, b).

    Parameters
    ----------
    alpha, beta : float
        ``beta=None`` scales each coefficient's prior to the data.
    c : float
        The spike's variance as a share of the slab's, from 1e-10 to below 1.
    a, b : float
    """

    alpha: float = 2.0
    beta: float | None = None
    c: float = 1e-4
    a: float = 1.0
    b: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1e-10 <= self.c < 1:
            raise ValueError(f"SpikeAndSlab: c must be from 1e-10 to below 1, not {self.c!r}.")


@dataclass(frozen=True)
class Lasso(_PositiveScalars):
    """Laplace coefficients that share one rate, which is Gamma(alpha, beta).

    ``beta=None`` scales each coefficient's prior to the data. The intercept is left alone.
    """

    alpha: float = 1.0
    beta: float | None = None


@dataclass(frozen=True)
class AdaptiveLasso(_PositiveScalars):
    """Laplace coefficients, each with its own Gamma(alpha, beta) rate.

    ``beta=None`` scales each coefficient's prior to the data. The intercept is left alone.
    """

    alpha: float = 1.0
    beta: float | None = None


@dataclass(frozen=True)
class NormalInverseGamma(_PositiveScalars):
    """Normal coefficients, each with its own InverseGamma(alpha, beta) variance.

    ``beta=None`` scales each coefficient's prior to the data. The intercept is left alone.
    """

    alpha: float = 2.0
    beta: float | None = None
