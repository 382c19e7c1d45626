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


@dataclass(frozen=True, repr=False)
class _Prior:
    """Every field is finite, and positive unless it is `mu` or `cov`.

    Those two and `sigma` may have a value for each term. Any other is one number.
    """

    def __post_init__(self) -> None:
        for item in fields(self):
            value, subject = getattr(self, item.name), f"{type(self).__name__}: {item.name} must be"
            if value is None and item.default is None:
                continue
            if item.name not in ("mu", "sigma", "cov") and not isinstance(value, Real):
                raise ValueError(f"{subject} one number, not {value!r}.")
            try:
                array = np.array([*value.values()] if isinstance(value, Mapping) else value, float)
            except (TypeError, ValueError):
                array = np.array(np.nan)
            positive = item.name not in ("mu", "cov")
            if not np.isfinite(array).all() or (positive and not (array > 0).all()):
                raise ValueError(f"{subject} {'positive and ' * positive}finite, not {value!r}.")

    def __repr__(self) -> str:
        own = (f"{item.name}={_written(getattr(self, item.name))}" for item in fields(self))
        return f"{type(self).__name__}({', '.join(own)})"


@dataclass(frozen=True, repr=False)
class Normal(_Prior):
    """Independent normals.

    Parameters
    ----------
    mu, sigma : number, sequence, or dict by term
        A term that a dict `mu` leaves out is centred at zero. A term that a dict `sigma` leaves
        out keeps the default prior.
    """

    mu: Any = 0.0
    sigma: Any = 1.0


@dataclass(frozen=True)
class MvNormal(_Prior):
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
        super().__post_init__()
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
class InverseGamma(_Prior):
    """The inverse gamma law with the shape `alpha` and the scale `beta`."""

    alpha: float
    beta: float


@dataclass(frozen=True)
class Gamma(_Prior):
    """The gamma law with the shape `alpha` and the rate `beta`."""

    alpha: float
    beta: float


@dataclass(frozen=True, repr=False)
class HalfNormal(_Prior):
    """The absolute value of a normal variable, for the sd of group effects or of a smooth.

    Parameters
    ----------
    sigma : number, sequence, or dict by term
        A dict has labels such as ``"1|school"`` or ``"s(age)"``, and must have them all.
    """

    sigma: Any = 1.0


@dataclass(frozen=True, repr=False)
class HalfStudentT(_Prior):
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


@dataclass(frozen=True)
class LKJ(_Prior):
    """A law of correlation matrices, whose density is the determinant to the power `eta` - 1.

    With ``eta=1`` all matrices are equally likely, and a larger one favours weak correlations
    (Lewandowski, Kurowicka and Joe, 2009).
    """

    eta: float = 1.0


@dataclass(frozen=True)
class ScaledBeta(_Prior):
    """A Beta(a, b) law stretched over the parameter's range."""

    a: float
    b: float


@dataclass(frozen=True)
class SpikeAndSlab(_Prior):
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
class Lasso(_Prior):
    """Laplace coefficients that share one rate, which is Gamma(alpha, beta).

    ``beta=None`` scales each coefficient's prior to the data. The intercept is left alone.
    """

    alpha: float = 1.0
    beta: float | None = None


@dataclass(frozen=True)
class AdaptiveLasso(_Prior):
    """Laplace coefficients, each with its own Gamma(alpha, beta) rate.

    ``beta=None`` scales each coefficient's prior to the data. The intercept is left alone.
    """

    alpha: float = 1.0
    beta: float | None = None


@dataclass(frozen=True)
class NormalInverseGamma(_Prior):
    """Normal coefficients, each with its own InverseGamma(alpha, beta) variance.

    ``beta=None`` scales each coefficient's prior to the data. The intercept is left alone.
    """

    alpha: float = 2.0
    beta: float | None = None
