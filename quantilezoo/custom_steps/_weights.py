"""Steps that draw the mixing variables under which an error is normal."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np
from pytensor.tensor import TensorLike
from scipy import stats

from quantilezoo.custom_dists import AsymmetricLaplace, GeneralizedAsymmetricLaplace, gal_to_p_alpha
from quantilezoo.custom_steps._base import Input, broadcast_flat
from quantilezoo.custom_steps._conditional import ConditionalStep, logp
from quantilezoo.custom_steps._kernels import gal, gig, polya_gamma
from quantilezoo.custom_steps._latent import mirrored_gal
from quantilezoo.custom_steps._model_density import Terms


@dataclass(kw_only=True, eq=False, repr=False)
class GIGWeights(ConditionalStep):
    """Draw the mixing weights of asymmetric Laplace errors (Kozumi and Kobayashi, 2011).

    With p the quantile, the model must have ``weights ~ Exponential(scale=sigma)`` and
    ``residual ~ Normal((1 - 2p) / (p (1 - p)) * weights, sqrt(2 sigma weights / (p (1 - p))))``.
    `augment` adds both to a model, and makes this step.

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
    ...     y = pm.Normal("y", 8 / 3 * w, pm.math.sqrt(64 / 3 * w), observed=[-1, 0, 4])
    ...     step = GIGWeights(w, residual=[-1, 0, 4], sigma=2, quantile=0.25)
    >>> bool((step.step({"w": np.ones(3)})[0]["w"] > 0).all())
    True
    """

    name, depth = "gig_weights", 0
    requires = (
        "With p the quantile, it needs weights ~ Exponential(scale=sigma), whose mean is sigma and "
        "not 1, and residual ~ Normal((1 - 2p) / (p (1 - p)) * weights, sqrt(2 sigma weights / "
        "(p (1 - p)))), where residual is the response less its location."
    )
    residual: Input
    quantile: Input
    sigma: Input = 1.0

    def draw(
        self, shape: tuple[int, ...], residual: np.ndarray, sigma: np.ndarray, quantile: np.ndarray
    ) -> np.ndarray:
        pq = quantile * (1 - quantile)
        centre, rate = abs(residual) * pq, 0.5 / (pq * sigma)
        return gig.gig_half(self.rng, broadcast_flat(centre, shape), broadcast_flat(rate, shape))

    def log_density(
        self, w: np.ndarray, residual: np.ndarray, sigma: np.ndarray, quantile: np.ndarray
    ) -> Terms:
        pq = quantile * (1 - quantile)
        mean, sd = (1 - 2 * quantile) / pq * w, np.sqrt(2 * sigma * w / pq)
        marginal = logp(AsymmetricLaplace, residual, 0, sigma, quantile)
        return [-w / sigma - np.log(sigma), stats.norm.logpdf(residual, mean, sd), -marginal]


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
    >>> from quantilezoo.custom_dists import AsymmetricLaplace, gal_to_p_alpha
    >>> p, alpha = gal_to_p_alpha(1, 0.25)
    >>> with pm.Model():
    ...     h = pm.HalfNormal("h", shape=2, default_transform=None)
    ...     y = AsymmetricLaplace("y", alpha * h, 1, p, observed=[-1, 4])
    ...     step = HalfNormalShift(h, residual=[-1, 4], gamma=1, quantile=0.25)
    >>> bool((step.step({"h": np.ones(2)})[0]["h"] > 0).all())
    True
    """

    name, depth = "half_normal_shift", 1
    requires = (
        "It needs h ~ HalfNormal(sigma), and residual - alpha * h asymmetric Laplace with the "
        "scale sigma at the quantile p, where gal_to_p_alpha(gamma, quantile) gives p and alpha. "
        "Any mixing weights must be drawn by GIGWeights."
    )
    residual: Input
    gamma: Input
    quantile: Input
    sigma: Input = 1.0

    def draw(self, shape: tuple[int, ...], **inputs: np.ndarray) -> np.ndarray:
        residual, sigma = inputs["residual"], inputs["sigma"]
        p, alpha = map(float, mirrored_gal(inputs["gamma"], float(inputs["quantile"])))
        errors = broadcast_flat(np.sign(alpha) * residual / sigma, shape)
        return sigma * gal.shift_draws(self.rng, errors, p, abs(alpha)).reshape(shape)

    def log_density(self, h: np.ndarray, **inputs: np.ndarray) -> Terms:
        residual, sigma = inputs["residual"], inputs["sigma"]
        law = inputs["gamma"], float(inputs["quantile"])
        p, alpha = gal_to_p_alpha(*law)
        likelihood = logp(AsymmetricLaplace, residual, alpha * h, sigma, p)
        marginal = logp(GeneralizedAsymmetricLaplace, residual, 0, sigma, *law)
        return [stats.halfnorm.logpdf(h, 0, sigma), likelihood, -marginal]


def log_polya_gamma(w: TensorLike, xp: ModuleType) -> TensorLike:
    """The log density of PG(1, 0) at positive values. `xp` is NumPy or PyTensor."""
    # Each side of 1 / 2 pi has a series that converges so fast that four terms are exact.
    small = w < 1 / (2 * np.pi)
    decay = xp.where(small, 1 / (2 * w), 2 * np.pi**2 * w)
    log_factor = xp.where(small, -xp.log(2 * np.pi * w**3) / 2, np.log(2 * np.pi))
    series = sum((-1) ** n * (2 * n + 1) * xp.exp(-n * (n + 1) * decay) for n in range(4))
    return log_factor - decay / 4 + xp.log(series)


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

    name, depth = "polya_gamma", 0
    requires = (
        "It needs weights ~ PolyaGamma(1, eta) given the rest, where eta is the log-odds of one "
        "binary observation. Weights that nothing else in the model uses may be pm.Flat."
    )
    eta: Input

    def draw(self, shape: tuple[int, ...], eta: np.ndarray) -> np.ndarray:
        return polya_gamma.polya_gamma_draws(self.rng, broadcast_flat(eta, shape))

    def log_density(self, w: np.ndarray, eta: np.ndarray) -> Terms:
        log_cosh = np.logaddexp(eta / 2, -eta / 2) - np.log(2)
        return [log_polya_gamma(w, np), -w * eta**2 / 2, log_cosh]
