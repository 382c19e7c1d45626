"""Shrinkage priors: normal scale mixtures on every coefficient but the intercept."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import gammaln, log_softmax

from quantilezoo import priors
from quantilezoo._numerics.basis import Basis

#: Each prior's `beta` when the coefficients are standardised.
DEFAULT_BETA = {
    priors.SpikeAndSlab: 1.0,
    priors.NormalInverseGamma: 1.0,
    priors.Lasso: 0.1,
    priors.AdaptiveLasso: 0.1,
}


@dataclass(frozen=True)
class Shrinkage:
    """`prior` is the law of `beta[terms] / units`."""

    prior: Any
    terms: np.ndarray
    units: np.ndarray

    @classmethod
    def of(cls, prior: Any, basis: Basis, beta: float, spread: float) -> "Shrinkage":
        """A prior that leaves its own `beta` open gets this one, on standardised coefficients."""
        terms = np.flatnonzero(np.arange(len(basis.forward)) != basis.intercept)
        if not len(terms):
            raise ValueError(f"{type(prior).__name__} needs a term besides the intercept.")
        if prior.beta is not None:
            return cls(prior, terms, np.ones(len(terms)))
        scaled = replace(prior, beta=beta)
        return cls(scaled, terms, spread * basis.forward[terms, terms])

    @property
    def selects(self) -> bool:
        return isinstance(self.prior, priors.SpikeAndSlab)

    def standardised(self, beta: Any) -> Any:
        return beta[..., self.terms] / self.units

    def log_student(self, values: Any, xp: Any, narrowing: float = 1.0) -> Any:
        """Each value's density under an inverse-gamma variance. `xp` is NumPy or PyTensor."""
        shape, scale = self.prior.alpha, self.prior.beta * narrowing
        level = gammaln(shape + 0.5) - gammaln(shape) - 0.5 * np.log(2 * np.pi * scale)
        return level - (shape + 0.5) * xp.log1p(values**2 / (2 * scale))

    def log_density(self, beta: Any, xp: Any = np) -> Any:
        """With the hierarchy integrated out. For spike and slab, the slab's density."""
        values, shape, rate = self.standardised(beta), self.prior.alpha, self.prior.beta
        if isinstance(self.prior, priors.Lasso):
            size = len(self.terms)
            level = gammaln(shape + size) - gammaln(shape) - size * np.log(2 * rate)
            found = level - (shape + size) * xp.log1p(abs(values).sum(axis=-1) / rate)
        elif isinstance(self.prior, priors.AdaptiveLasso):
            each = np.log(shape / (2 * rate)) - (shape + 1) * xp.log1p(abs(values) / rate)
            found = each.sum(axis=-1)
        else:
            found = self.log_student(values, xp).sum(axis=-1)
        return found - np.log(self.units).sum()

    def rate_quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Gauss's nodes and log weights for the Beta prior of the inclusion rate.

        The coefficients' density is a polynomial in the rate, which they integrate exactly.
        SciPy's rule overflows under a tight prior, and its small weights underflow.
        """
        a, b, k = self.prior.a, self.prior.b, np.arange(1, len(self.terms) // 2 + 1)
        total = a + b + 2 * k
        even = k * (b + k - 1) / ((total - 2) * (total - 1))
        odd = np.append(a / (a + b), (a + k) * (a + b + k - 1) / ((total - 1) * total))
        nodes = eigvalsh_tridiagonal(odd + np.append(0, even), np.sqrt(odd[:-1] * even))
        gaps = abs(nodes[:, None] - nodes) + np.eye(len(nodes))
        return nodes, log_softmax(-np.log(nodes * (1 - nodes)) - 2 * np.log(gaps).sum(axis=1))

    def draw_rate(self, inclusion: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The inclusion rate, given the indicators or their probabilities along the last axis."""
        chances = inclusion[..., self.terms]
        count = (rng.random(chances.shape) < chances).sum(axis=-1)
        return rng.beta(self.prior.a + count, self.prior.b + len(self.terms) - count)
