"""The robust variance of a quantity that includes some group effects."""

import numpy as np

from quantilezoo._numerics.rows import evenly_spaced
from quantilezoo.results._robust.margin import Gradients, Margin

_LEAST_DRAWS, _DRAWS_EACH = 1000, 20


class WithEffects:
    """Such a quantity is its regression on the parameters, plus an error of its own groups'.

    That error's variance is the posterior's where the prior decides it, and the dispersion times
    that where the rows do.
    """

    def __init__(self, margin: Margin) -> None:
        self.dispersion, (count, size) = margin.dispersion, margin.values.shape
        #: The draws that `gradients` needs.
        self.some = evenly_spaced(count, max(_LEAST_DRAWS, _DRAWS_EACH * size))
        self._values = margin.values[self.some] - margin.values[self.some].mean(axis=0)
        self._inverse = np.linalg.pinv(self._values, 1e-8)

    def gradients(self, values: np.ndarray, prior_variances: np.ndarray) -> Gradients:
        """The gradients, from draws of (draw, quantity) and the prior variances of its effects."""
        values, (count, size) = values - values.mean(axis=0), self._values.shape
        slopes = self._inverse @ values
        own = np.square(values - self._values @ slopes).sum(axis=0) / max(count - size - 1, 1)
        left = np.divide(own, prior_variances, out=np.ones(len(own)), where=prior_variances > own)
        return Gradients(slopes.T, own * (left + self.dispersion * (1 - left)), np.zeros(len(own)))
