"""Laplace coefficients with a gamma rate: one in all, or under the adaptive lasso one each."""

from types import ModuleType

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from quantilezoo._parts.coefficient_priors.scale_mixture import ScaleMixture
from quantilezoo._parts.graph import Tensor, TensorLike, doubles
from quantilezoo.custom_steps.internal import LassoVariances, Step


class LassoPart(ScaleMixture):
    default_beta = 0.1
    shared = True

    def _by_rate(self, each: TensorLike) -> tuple[TensorLike, int]:
        """Totals over the coefficients that share a rate, and how many do."""
        return (each.sum(axis=-1, keepdims=True), len(self.terms)) if self.shared else (each, 1)

    def log_values(self, values: TensorLike, xp: ModuleType) -> TensorLike:
        shape, rate, (total, count) = self.shape, self.rate, self._by_rate(abs(values))
        log_factor = gammaln(shape + count) - gammaln(shape) - count * np.log(2 * rate)
        return (log_factor - (shape + count) * xp.log1p(total / rate)).sum(axis=-1)

    def draw_values(self, batch: tuple[Tensor, ...]) -> Tensor:
        each, hyper = (*batch, len(self.terms)), doubles(self.shape, self.rate)
        rate = pm.Gamma.dist(*hyper, size=(*batch, 1) if self.shared else each)
        return pm.Laplace.dist(0, 1, size=each) / rate

    def add_variances(self) -> Tensor:
        """Add the variances, exponential given a rate that the trapezoid rule integrates out."""
        variances = pm.HalfFlat("variances", shape=len(self.terms), default_transform=None)
        total, count = self._by_rate(variances)
        power = self.shape + 2 * count
        peak = 2 * power / (self.rate + pt.sqrt(self.rate**2 + 4 * power * total))
        grid, step = np.linspace(-30, 10, 161, retstep=True)
        rate = peak[:, None] * np.exp(grid / np.sqrt(power))
        kernel = power * pt.log(rate) - self.rate * rate - total[:, None] * rate**2 / 2
        log_factor = self.shape * np.log(self.rate) - gammaln(self.shape) - count * np.log(2)
        each = pt.logsumexp(kernel, axis=1) + np.log(step / np.sqrt(power)) + log_factor
        pm.Potential("variances_prior", each.sum())
        return variances

    def variance_step(self, variances: Tensor) -> Step:
        return LassoVariances(
            variances,
            coefficients=self.standardised,
            alpha=self.shape,
            beta=self.rate,
            shared=self.shared,
        )


class AdaptiveLassoPart(LassoPart):
    shared = False
