"""Normal priors on vectors, in a form that stays accurate for ill-conditioned designs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from quantilezoo import priors
from quantilezoo._limits import require_memory
from quantilezoo._messages import InputError
from quantilezoo._numerics.arrow import Arrow
from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.design import Design, Matrix
from quantilezoo._parts.graph import TensorLike, mapped
from quantilezoo._warnings import listed

#: A normal prior as a user states it.
Stated = priors.Normal | priors.MvNormal | priors.Flat


@dataclass(frozen=True)
class NormalPrior:
    """`root @ (value - mean)` is standard normal. Directions that `root` misses are flat."""

    mean: np.ndarray
    root: Matrix
    #: Half the log determinant of the covariance, and the prior in words.
    log_volume: float
    label: str
    #: The inverse of a sparse `root` that is not diagonal.
    inverse_root: sparse.csr_array | None = None

    @classmethod
    def independent(
        cls, mean: np.ndarray, sd: np.ndarray, label: str, dense: bool = True
    ) -> "NormalPrior":
        root = np.diag(1 / sd) if dense else sparse.diags_array(1 / sd, format="csr")
        return cls(mean, root, float(np.log(sd).sum()), label)

    @classmethod
    def from_root(cls, mean: np.ndarray, root: np.ndarray, label: str) -> "NormalPrior":
        return cls(mean, root, -np.linalg.slogdet(root)[1], label)

    @property
    def flat(self) -> bool:
        return self.root.shape[0] == 0

    def log_density(self, value: TensorLike) -> TensorLike:
        """Over the last axis of an array or a tensor."""
        standard = mapped(self.root, value - self.mean)
        log_factor = -self.log_volume - self.root.shape[0] * np.log(2 * np.pi) / 2
        return log_factor - 0.5 * (standard * standard).sum(axis=-1)

    def in_basis(self, basis: Basis, x: Design) -> tuple[np.ndarray, np.ndarray | Arrow]:
        """The mean and the precision matrix of the coefficients of `x`, in the working basis."""
        mean, root = basis.working.inverse @ self.mean, self.root @ basis.working.forward
        return mean, Arrow.of_prior(root, x) if x.factors else root.T @ root


def default_coefficients(basis: Basis, centre: float, sd: float) -> NormalPrior:
    """Independent in the basis: Zellner's prior, which no linear recoding of terms changes."""
    label = f"default, weak: a standardised regressor's slope has a prior sd of at least {sd:.3g}"
    mean, root = centre * basis.constant, basis.inverse / sd
    if isinstance(root, np.ndarray):
        return NormalPrior.from_root(mean, root, label)
    volume = basis.log_volume + len(mean) * np.log(sd)
    return NormalPrior(mean, root, volume, label, basis.forward * sd)


def intercept_only(basis: Basis, centre: float, sd: float, label: str) -> NormalPrior:
    """The default prior on the location at the mean of the regressors, and on nothing else."""
    rows = [] if basis.intercept is None else [basis.intercept]
    return NormalPrior(
        centre * basis.constant, basis.inverse[rows] / sd, len(rows) * np.log(sd), label
    )


def _settled_field(name: str, value: Any) -> Any:
    if hasattr(value, "to_pandas") and np.ndim(value):  # an xarray, as a posterior's mean is
        value = value.to_pandas()
    if isinstance(value, pd.DataFrame) and name != "cov" and 1 in value.shape:
        value = value.iloc[:, 0] if value.shape[1] == 1 else value.iloc[0]
    if isinstance(value, pd.Series | pd.DataFrame):
        if any(axis.has_duplicates for axis in value.axes):
            raise InputError(f"The prior's {name} names a term twice.")
        labels = [axis for axis in value.axes if not isinstance(axis, pd.RangeIndex)]
        if labels and isinstance(value, pd.Series):
            return value.to_dict()
        if labels:  # Labels on one axis of a covariance serve for both.
            return pd.DataFrame(value.to_numpy(float), labels[0], labels[-1])
    if isinstance(value, Mapping):
        return {term: float(number) for term, number in value.items()}
    return np.array(value, dtype=float) if np.ndim(value) else float(value)


def settled(prior: object) -> object:
    """A copy that later changes to the user's arrays do not reach, with labels in one form."""
    if isinstance(prior, priors.HalfNormal | priors.HalfStudentT):
        return replace(prior, sigma=_settled_field("sigma", prior.sigma))
    if not isinstance(prior, priors.Normal | priors.MvNormal):
        return prior
    spread = "cov" if isinstance(prior, priors.MvNormal) else "sigma"
    return replace(prior, **{n: _settled_field(n, getattr(prior, n)) for n in ("mu", spread)})


def _covariance(key: str, cov: ArrayLike, terms: Sequence[object]) -> np.ndarray:
    """In the order of the terms, by its labels if it has any."""
    if np.shape(cov) != (len(terms), len(terms)):
        raise InputError(
            f"The prior on {key} has a cov of size {np.shape(cov)}, but {key} has size "
            f"{len(terms)}: {listed(terms, 30)}."
        )
    if not isinstance(cov, pd.DataFrame):
        return np.asarray(cov, dtype=float)
    # The labels' places are read as a labelled vector would be, with the same errors.
    order = by_term(key, "cov", dict(zip(cov.columns, range(len(terms)), strict=True)), terms)
    return priors._as_matrix(cov)[np.ix_(order.astype(int), order.astype(int))]


def _refuse_mixed_orders(key: str, prior: Stated, terms: Sequence[object]) -> None:
    """Beside labels in an order of their own, plain numbers may have been meant in that order."""
    parts = {n: getattr(prior, n) for n in ("mu", "sigma", "cov") if hasattr(prior, n)}
    for name, other in zip(parts, reversed(parts), strict=True):
        labels, plain = parts[name], parts[other]
        if hasattr(labels, "keys") and isinstance(plain, np.ndarray) and set(labels) == set(terms):
            places = {term: place for place, term in enumerate(labels)}
            order = [places[term] for term in terms]
            if not np.array_equal(plain, plain[np.ix_(*[order] * plain.ndim)]):
                raise InputError(
                    f"The prior on {key} has labels on {name} but none on {other}, which could be "
                    f"in the order of the labels or in that of the terms, {listed(terms)}. "
                    "Label both."
                )


def by_term(
    key: str, name: str, value: ArrayLike | Mapping[object, float], terms: Sequence[object]
) -> np.ndarray:
    """One number a term, and NaN where a dict has none."""
    if isinstance(value, Mapping):
        known = set(terms)
        if unknown := [term for term in value if term not in known]:
            raise InputError(
                f"The prior on {key} names the unknown term {listed(unknown)}. "
                f"The terms are {listed(terms, 30)}."
            )
        return np.array([value.get(term, np.nan) for term in terms], dtype=float)
    if np.shape(value) not in ((), (len(terms),)):
        raise InputError(
            f"The prior on {key} has a {name} of size {np.size(value)}, but {key} has size "
            f"{len(terms)}: {listed(terms, 30)}."
        )
    return np.full(len(terms), value, dtype=float)


def resolve(key: str, prior: Stated, terms: Sequence[object], default: NormalPrior) -> NormalPrior:
    """The user's prior on `terms`. Those that a dict leaves out keep the `default`."""
    size, label = len(terms), repr(prior)
    if isinstance(prior, priors.Flat):
        return NormalPrior(default.mean, np.zeros((0, size)), 0.0, label)
    mean = by_term(key, "mu", prior.mu, terms)
    if isinstance(prior, priors.MvNormal):
        root = np.linalg.inv(np.linalg.cholesky(_covariance(key, prior.cov, terms)))
        _refuse_mixed_orders(key, prior, terms)
        return NormalPrior.from_root(np.nan_to_num(mean), root, f"MvNormal of size {size}")
    sd = by_term(key, "sigma", prior.sigma, terms)
    _refuse_mixed_orders(key, prior, terms)
    left = np.isnan(sd)
    if not left.any():
        return NormalPrior.independent(
            np.nan_to_num(mean), sd, label, not sparse.issparse(default.root)
        )
    named_mean = np.isfinite(mean) & (np.ndim(prior.mu) > 0 or isinstance(prior.mu, Mapping))
    mean = np.where(left & ~named_mean, default.mean, np.nan_to_num(mean))
    what = f"Leaving some of {size:,} terms at the default prior"
    require_memory(10.0 * size**2, what, "Give every term a sigma, or none.")
    inverse = (
        np.linalg.inv(default.root)
        if default.inverse_root is None
        else default.inverse_root.toarray()
    )
    root, factor = np.diag(np.where(left, 0, 1 / sd)), np.linalg.qr(inverse[left].T, mode="r")
    root[np.ix_(left, left)] = np.linalg.inv(factor).T
    return NormalPrior.from_root(mean, root, f"{label}; the default on other terms")
