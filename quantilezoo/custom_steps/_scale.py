"""The conjugate update of a scale."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from quantilezoo.custom_steps._base import Input
from quantilezoo.custom_steps._conditional import ConditionalStep
from quantilezoo.custom_steps._model_density import Terms


@dataclass(kw_only=True, eq=False, repr=False)
class InverseGammaScale(ConditionalStep):
    """Draw a scale whose conditional law is inverse gamma.

    Under the prior InverseGamma(a, b), n asymmetric Laplace errors with their weights
    integrated out give ``alpha = a + n`` and ``beta = b +`` the total check loss.

    Parameters
    ----------
    vars : variable
        The scale.
    alpha, beta : input
        The shape and scale of the conditional law.
    squared : bool
        Whether that law is the variable's square's, as with a normal standard deviation.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     sigma = pm.InverseGamma("sigma", 1e6, 3e6, default_transform=None)
    ...     step = InverseGammaScale(sigma, alpha=1e6, beta=3e6)
    >>> round(float(step.step({"sigma": np.array(1.0)})[0]["sigma"]), 1)
    3.0
    """

    name, depth = "inverse_gamma", 3
    requires = (
        "alpha and beta are those of the conditional law, so each must count both the prior and "
        "the rows, and squared must say whether that law is the square's. Any mixing weights that "
        "it integrates out must be drawn by GIGWeights."
    )
    alpha: Input
    beta: Input
    squared: bool = False

    def draw(self, shape: tuple[int, ...], alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        value = beta / self.rng.standard_gamma(alpha, shape)
        return np.sqrt(value) if self.squared else value

    def log_density(self, value: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> Terms:
        power = 1 + self.squared
        constant = alpha * np.log(beta) - gammaln(alpha) + np.log(power)
        return [constant, -(power * alpha + 1) * np.log(value), -beta / value**power]
