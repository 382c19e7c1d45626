"""Steps that draw the mixing variables under which an error is normal."""

from typing import Any

import numpy as np

from quantilezoo._numerics.kernels import gal, gig, polya_gamma
from quantilezoo.custom_steps._base import ConditionalStep, Input, spread
from quantilezoo.custom_steps._latent import mirrored_gal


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

    def __init__(
        self, vars: Any, *, residual: Input, quantile: Input, sigma: Input = 1.0, **kwargs: Any
    ) -> None:
        inputs = {"residual": residual, "sigma": sigma, "quantile": quantile}
        super().__init__(vars, inputs, **kwargs)

    def draw(self, shape: tuple[int, ...], residual: Any, sigma: Any, quantile: Any) -> np.ndarray:
        balance = quantile * (1 - quantile)
        return gig.gig_half(
            self.rng, spread(abs(residual) * balance, shape), spread(0.5 / (balance * sigma), shape)
        )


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

    def __init__(
        self,
        vars: Any,
        *,
        residual: Input,
        gamma: Input,
        quantile: Input,
        sigma: Input = 1.0,
        **kwargs: Any,
    ) -> None:
        inputs = {"residual": residual, "sigma": sigma, "gamma": gamma, "quantile": quantile}
        super().__init__(vars, inputs, **kwargs)

    def draw(
        self, shape: tuple[int, ...], residual: Any, sigma: Any, gamma: Any, quantile: Any
    ) -> np.ndarray:
        p, alpha = map(float, mirrored_gal(gamma, float(quantile)))
        errors = spread(np.sign(alpha) * residual / sigma, shape)
        return sigma * gal.shift_draws(self.rng, errors, p, abs(alpha)).reshape(shape)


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

    def __init__(self, vars: Any, *, eta: Input, **kwargs: Any) -> None:
        super().__init__(vars, {"eta": eta}, **kwargs)

    def draw(self, shape: tuple[int, ...], eta: Any) -> np.ndarray:
        return polya_gamma.polya_gamma_draws(self.rng, spread(eta, shape))
