"""The prior variances of coefficients under normal scale mixtures."""

from dataclasses import dataclass

import numpy as np

from quantilezoo.custom_steps._base import Input, broadcast_flat
from quantilezoo.custom_steps._conditional import ConditionalStep
from quantilezoo.custom_steps._kernels.gig import gig_half


@dataclass(kw_only=True, eq=False, repr=False)
class LassoVariances(ConditionalStep):
    """Draw the variances under which Laplace coefficients are normal (Park and Casella, 2008).

    The Laplace rate, one in all or one for each coefficient, is Gamma(alpha, beta). It is
    drawn first, with the variances integrated out, and need not be kept.
    """

    name = "lasso_variances"
    coefficients: Input
    alpha: float
    beta: float
    shared: bool

    def draw(self, shape: tuple[int, ...], coefficients: np.ndarray) -> np.ndarray:
        size = abs(coefficients)
        count, total = (len(size), size.sum(keepdims=True)) if self.shared else (1, size)
        rate = self.rng.standard_gamma(self.alpha + count, total.shape) / (self.beta + total)
        return gig_half(self.rng, size / rate, broadcast_flat(rate**2, shape))
