"""Steps that draw the mixing variables under which an error is normal."""

from dataclasses import dataclass

import numpy as np

from quantilezoo._numerics.kernels import gal, gig, polya_gamma
from quantilezoo.custom_steps._base import ConditionalStep, Input, spread
from quantilezoo.custom_steps._latent import mirrored_gal


@dataclass(kw_only=True, eq=False, repr=False)
class GIGWeights(ConditionalStep):
    """Draw the mixing weights of asymmetric Laplace errors (Kozumi and Kobayashi, 2011).

    With p the quantile, the model must have ``weights ~ Exponential(scale=sigma)`` and
    ``residual ~ Normal((1 - 2p) / (p (1 - p)) * weights, sqrt(2 sigma weights / (p (1 - p))))``.

    Parameters
    ----------
    vars : variable
        The weights.
    residual, sigma, quantile : input
        The response less its location, and the law's parameters. A residual may be zero.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     w = pm.Exponential("w", scale=2, shape=3, default_transform=None)
    ...     step = GIGWeights(w, residual=[-1, 0, 4], sigma=2, quantile=0.25)
    >>> bool((step.step({"w": np.ones(3)})[0]["w"] > 0).all())
    True
    """

    name = "gig_weights"
    residual: Input
    quantile: Input
    sigma: Input = 1.0

    def draw(
        self, shape: tuple[int, ...], residual: np.ndarray, sigma: np.ndarray, quantile: np.ndarray
    ) -> np.ndarray:
        balance = quantile * (1 - quantile)
        centre, rate = abs(residual) * balance, 0.5 / (balance * sigma)
        return gig.gig_half(self.rng, spread(centre, shape), spread(rate, shape))


@dataclass(kw_only=True, eq=False, repr=False)
class HalfNormalShift(ConditionalStep):
    """Draw h, the half-normal part of GAL errors, with the mixing weights integrated out.

    The model must have ``h ~ HalfNormal(sigma)`` and ``residual - alpha * h`` asymmetric
    Laplace at the quantile p, where `gal_to_p_alpha` gives p and alpha. `GIGWeights` must run
    before any step that conditions on the weights.

    Parameters
    ----------
    vars : variable
        The shifts.
    residual, sigma, gamma, quantile : input
        The response less its location, and the law's parameters. The last two are scalars.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     h = pm.HalfNormal("h", shape=2, default_transform=None)
    ...     step = HalfNormalShift(h, residual=[-1, 4], gamma=1, quantile=0.25)
    >>> bool((step.step({"h": np.ones(2)})[0]["h"] > 0).all())
    True
    """

    name = "half_normal_shift"
    residual: Input
    gamma: Input
    quantile: Input
    sigma: Input = 1.0

    def draw(self, shape: tuple[int, ...], **inputs: np.ndarray) -> np.ndarray:
        residual, sigma = inputs["residual"], inputs["sigma"]
        p, alpha = map(float, mirrored_gal(inputs["gamma"], float(inputs["quantile"])))
        errors = spread(np.sign(alpha) * residual / sigma, shape)
        return sigma * gal.shift_draws(self.rng, errors, p, abs(alpha)).reshape(shape)


@dataclass(kw_only=True, eq=False, repr=False)
class PolyaGammaWeights(ConditionalStep):
    """Draw the weights of a logistic regression (Polson, Scott and Windle, 2013).

    Parameters
    ----------
    vars : variable
        The weights, one for each binary observation.
    eta : input
        The log-odds.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     step = PolyaGammaWeights(pm.Flat("w", shape=2), eta=[0, 3])
    >>> bool((step.step({"w": np.ones(2)})[0]["w"] > 0).all())
    True
    """

    name = "polya_gamma"
    eta: Input

    def draw(self, shape: tuple[int, ...], eta: np.ndarray) -> np.ndarray:
        return polya_gamma.polya_gamma_draws(self.rng, spread(eta, shape))
