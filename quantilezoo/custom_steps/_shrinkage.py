"""The prior variances of coefficients under normal scale mixtures."""

from typing import Any

import numpy as np

from quantilezoo._numerics.kernels.gig import gig_half
from quantilezoo.custom_steps._base import ConditionalStep, Input, spread


class LassoVariances(ConditionalStep):
    """Draw the variances under which Laplace coefficients are normal (Park and Casella, 2008).

    The Laplace rate, one in all or one for each coefficient, is Gamma(alpha, beta). It is
    drawn first, with the variances integrated out, and need not be kept.
    """

    name = "lasso_variances"

    def __init__(
        self,
        vars: Any,
        *,
        coefficients: Input,
        alpha: float,
        beta: float,
        shared: bool,
        **kwargs: Any,
    ) -> None:
        super().__init__(vars, {"coefficients": coefficients}, **kwargs)
        self.alpha, self.beta, self.shared = alpha, beta, shared

    def draw(self, shape: tuple[int, ...], coefficients: np.ndarray) -> np.ndarray:
        size = abs(coefficients)
        if self.shared:
            rate: Any = self.rng.standard_gamma(self.alpha + len(size)) / (self.beta + size.sum())
        else:
            rate = self.rng.standard_gamma(self.alpha + 1, shape) / (self.beta + size)
        return gig_half(self.rng, size / rate, spread(rate**2, shape))
