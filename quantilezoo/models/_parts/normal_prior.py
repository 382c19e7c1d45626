"""Normal priors on vectors, in a form that stays accurate for ill-conditioned designs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quantilezoo import priors
from quantilezoo._warnings import listed
from quantilezoo.models._parts.basis import Basis


@dataclass(frozen=True)
class NormalPrior:
    """`root @ (value - mean)` is standard normal. Directions that `root` misses are flat."""

    mean: np.ndarray
    root: np.ndarray
    log_volume: float
    label: str

    @classmethod
    def independent(cls, mean: Any, sd: Any, label: str) -> "NormalPrior":
        return cls(mean, np.diag(1 / sd), float(np.log(sd).sum()), label)

    @classmethod
    def from_root(cls, mean: np.ndarray, root: np.ndarray, label: str) -> "NormalPrior":
        return cls(mean, root, -np.linalg.slogdet(root)[1], label)

    @property
    def flat(self) -> bool:
        return len(self.root) == 0

    def log_density(self, value: Any) -> Any:
        """Over the last axis of an array or a tensor."""
        standard = (value - self.mean) @ self.root.T
        level = -self.log_volume - len(self.root) * np.log(2 * np.pi) / 2
        return level - 0.5 * (standard * standard).sum(axis=-1)

    def in_basis(self, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the precision matrix of the coefficients in the basis."""
        root = self.root @ basis.forward
        return basis.inverse @ self.mean, root.T @ root


def default_coefficients(basis: Basis, centre: float, sd: float) -> NormalPrior:
    """Independent in the basis: Zellner's prior, which no linear recoding of terms changes."""
    label = (
        f"default, scaled to the data: each direction of the design moves the location by {sd:.3g}"
    )
    return NormalPrior.from_root(centre * basis.constant, basis.inverse / sd, label)


def intercept_only(basis: Basis, centre: float, sd: float, label: str) -> NormalPrior:
    """The default prior on the location at the mean of the regressors, and on nothing else."""
    rows = [] if basis.intercept is None else [basis.intercept]
    return NormalPrior(
        centre * basis.constant, basis.inverse[rows] / sd, len(rows) * np.log(sd), label
    )


def _by_term(key: str, name: str, value: Any, terms: Sequence[Any]) -> np.ndarray:
    """One number a term, and NaN where a dict has none."""
    if hasattr(value, "to_dict"):
        value = value.to_dict()
    if isinstance(value, Mapping):
        if unknown := [term for term in value if term not in terms]:
            raise ValueError(
                f"The prior on {key} names the unknown term {listed(unknown)}. "
                f"The terms are {listed(terms, 30)}."
            )
        return np.array([value.get(term, np.nan) for term in terms], dtype=float)
    if np.shape(value) not in ((), (len(terms),)):
        raise ValueError(
            f"The prior on {key} has a {name} of size {np.size(value)}, but {key} has size "
            f"{len(terms)}: {listed(terms, 30)}."
        )
    return np.full(len(terms), value, dtype=float)


def resolve(key: str, prior: Any, terms: Sequence[Any], default: NormalPrior) -> NormalPrior:
    """The user's Normal, MvNormal or Flat prior on `terms`, or the default if there is none."""
    size, label = len(terms), repr(prior)
    if prior is None:
        return default
    if isinstance(prior, priors.Flat):
        return NormalPrior(default.mean, np.zeros((0, size)), 0.0, label)
    mean = _by_term(key, "mu", prior.mu, terms)
    if isinstance(prior, priors.MvNormal):
        if np.shape(prior.cov) != (size, size):
            raise ValueError(
                f"The prior on {key} has a cov of size {np.shape(prior.cov)}, but {key} has size "
                f"{size}: {listed(terms, 30)}."
            )
        root = np.linalg.inv(np.linalg.cholesky(np.asarray(prior.cov, dtype=float)))
        return NormalPrior.from_root(np.nan_to_num(mean), root, f"MvNormal of size {size}")
    sd = _by_term(key, "sigma", prior.sigma, terms)
    left = np.isnan(sd)
    if not left.any():
        return NormalPrior.independent(np.nan_to_num(mean), sd, label)
    # Terms that the dict leaves out keep their joint default prior.
    named_mean = np.isfinite(mean) & (np.ndim(prior.mu) > 0 or isinstance(prior.mu, Mapping))
    mean = np.where(left & ~named_mean, default.mean, np.nan_to_num(mean))
    root = np.diag(np.where(left, 0, 1 / sd))
    factor = np.linalg.qr(np.linalg.inv(default.root)[left].T, mode="r")
    root[np.ix_(left, left)] = np.linalg.inv(factor).T
    return NormalPrior.from_root(mean, root, f"{label}; the default on other terms")
