"""Steps that draw latent values inside the intervals in which they were observed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from quantilezoo._numerics.kernels import gal, truncated
from quantilezoo.custom_dists import gal_to_p_alpha
from quantilezoo.custom_steps._base import ConditionalStep, Input, spread


def mirrored_gal(gamma: np.ndarray, quantile: float) -> tuple[np.ndarray, np.ndarray]:
    """GAL's alpha, kept off zero, and the p of the mirror image wherever alpha is negative."""
    p, alpha = gal_to_p_alpha(gamma, quantile)
    negative = alpha < 0
    return np.where(negative, 1 - p, p), np.where(negative, -1, 1) * np.maximum(abs(alpha), 1e-14)


@dataclass(kw_only=True, eq=False, repr=False)
class _TruncatedLatent(ConditionalStep):
    mu: Input
    sigma: Input = 1.0
    lower: Input = -np.inf
    upper: Input = np.inf
    #: Draws errors at scale 1 between flat arrays of bounds, given the law's other inputs.
    standard: ClassVar[Callable[..., np.ndarray]]

    def draw(self, shape: tuple[int, ...], **inputs: np.ndarray) -> np.ndarray:
        mu, sigma, lower, upper = map(inputs.pop, ("mu", "sigma", "lower", "upper"))
        bounds = spread((lower - mu) / sigma, shape), spread((upper - mu) / sigma, shape)
        errors = self.standard(*bounds, **inputs)
        # Rounding must not push a draw out of its interval.
        return np.minimum(np.maximum(mu + sigma * errors.reshape(shape), lower), upper)


class TruncatedNormalLatent(_TruncatedLatent):
    """Draw normal latent values between bounds (Albert and Chib, 1993).

    Parameters
    ----------
    vars : variable
        The latent values.
    mu, sigma, lower, upper : input
        Their mean, standard deviation and bounds, which may be infinite.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     z = pm.Normal("z", shape=3)
    ...     step = TruncatedNormalLatent(z, mu=0, sigma=1, lower=8)
    >>> bool((step.step({"z": np.zeros(3)})[0]["z"] > 8).all())
    True
    """

    name = "truncated_normal"

    def standard(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return truncated.normal_draws(self.rng, lower, upper)


@dataclass(kw_only=True, eq=False, repr=False)
class TruncatedALLatent(_TruncatedLatent):
    """Draw asymmetric Laplace latent values between bounds, by inversion.

    The mixing weights are integrated out, so `GIGWeights` must run before any step that
    conditions on them.

    Parameters
    ----------
    vars : variable
        The latent values.
    mu, sigma, quantile, lower, upper : input
        The law's parameters, of which `quantile` is a scalar, and the bounds.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     z = pm.Flat("z", shape=3)
    ...     step = TruncatedALLatent(z, mu=0, quantile=0.25, upper=-500)
    >>> bool((step.step({"z": np.zeros(3)})[0]["z"] < -500).all())
    True
    """

    name = "truncated_al"
    quantile: Input

    def standard(self, lower: np.ndarray, upper: np.ndarray, quantile: np.ndarray) -> np.ndarray:
        return truncated.al_draws(self.rng, lower, upper, float(quantile))


@dataclass(kw_only=True, eq=False, repr=False)
class TruncatedGALLatent(_TruncatedLatent):
    """Draw generalized asymmetric Laplace latent values between bounds.

    The half-normal shifts and the weights are integrated out, so `HalfNormalShift` and then
    `GIGWeights` must run before any step that conditions on them.

    Parameters
    ----------
    vars : variable
        The latent values.
    mu, sigma, gamma, quantile, lower, upper : input
        The law's parameters, of which `gamma` and `quantile` are scalars, and the bounds.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     z = pm.Flat("z", shape=3)
    ...     step = TruncatedGALLatent(z, mu=0, gamma=1, quantile=0.25, lower=40)
    >>> bool((step.step({"z": np.zeros(3)})[0]["z"] > 40).all())
    True
    """

    name = "truncated_gal"
    gamma: Input
    quantile: Input

    def standard(
        self, lower: np.ndarray, upper: np.ndarray, gamma: np.ndarray, quantile: np.ndarray
    ) -> np.ndarray:
        p, alpha = map(float, mirrored_gal(gamma, float(quantile)))
        if alpha > 0:
            return gal.gal_draws(self.rng, lower, upper, p, alpha)
        return -gal.gal_draws(self.rng, -upper, -lower, p, -alpha)
