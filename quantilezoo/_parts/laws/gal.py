"""Generalized asymmetric Laplace errors: an AL error plus a half-normal shift.

The shape gamma frees the skewness from the quantile (Rahman and Karnawat, 2019).
"""

from functools import lru_cache
from operator import itemgetter

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo import custom_dists as dists
from quantilezoo._messages import InputError
from quantilezoo._numerics.rows import Draws
from quantilezoo._parts.graph import (
    Distribution,
    Graph,
    Tensor,
    TensorLike,
    add_weights,
    mixture_constants,
)
from quantilezoo._parts.kernels.intervals import gal_combine, gal_exponents
from quantilezoo._parts.laws import al
from quantilezoo._parts.laws.base import OrderedLaw
from quantilezoo._parts.laws.normal_mixture import LatentResponse, NormalMixture, sigma_at
from quantilezoo._parts.parameters import Bounded, Parameter
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.reported import Reported
from quantilezoo._parts.updates import Reader, Sweep, Transform, Update, Walk
from quantilezoo.custom_steps import GIGWeights, HalfNormalShift, TruncatedGALLatent
from quantilezoo.custom_steps.internal import Input, Point, mirrored_gal
from quantilezoo.priors import ScaledBeta


@lru_cache(maxsize=8)
def _mirrored(gamma: float, quantile: float) -> tuple[np.ndarray, np.ndarray]:
    """The p and alpha of one draw's error, mirrored if need be. They are NaN out of bounds."""
    lower, upper = dists.gal_bounds(quantile)
    if lower < gamma < upper:
        return mirrored_gal(np.array([gamma]), quantile)
    return np.array([np.nan]), np.array([np.nan])


class GAL(NormalMixture, OrderedLaw):
    title, predicts = "generalized asymmetric Laplace errors", "quantile"
    mixing = "shifts", "weights"
    dims = dict.fromkeys(mixing, "row")
    curved, target_accept = True, 0.9
    quantile: float

    def __init__(self, quantile: float) -> None:
        self.quantile = quantile

    def declare(self, r: Regression, priors: PriorChoice) -> list[Parameter]:
        if not r.outcome.free_scale:
            raise InputError(f"A model with {self.title} needs a free scale: fix two cut-points.")
        sigma, prior = al.al_scale(r, priors), priors.scalar("gamma", ScaledBeta(2.0, 2.0))
        bounds = dists.gal_bounds(self.quantile)
        return [sigma, Bounded("gamma", prior, 0.0, bounds, two_modes=True)]

    def quantiles_and_sd(self, taus: np.ndarray) -> tuple[np.ndarray, float]:
        return al.al_quantiles(taus, self.quantile), al.al_sd(self.quantile)

    def _log(self, u: np.ndarray, gamma: np.ndarray, tail: bool) -> np.ndarray:
        tau = self.quantile
        p, alpha = mirrored_gal(gamma, tau) if len(gamma) > 1 else _mirrored(gamma[0], tau)
        normal, linear = (np.exp(e, out=e) for e in gal_exponents(u, p, alpha))
        factor, exponent = gal_combine(u, p, alpha, normal, linear, tail)
        exponent += np.log(factor, out=factor)
        return exponent

    def log_standard(self, u: np.ndarray, draws: Draws) -> np.ndarray:
        return self._log(u, draws["gamma"], False)

    def log_tail(self, u: np.ndarray, draws: Draws) -> np.ndarray:
        return self._log(u, draws["gamma"], True)

    def draw_standard(
        self, rng: np.random.Generator, shape: tuple[int, ...], draws: Draws
    ) -> np.ndarray:
        p, alpha = dists.gal_to_p_alpha(draws["gamma"][:, None], self.quantile)
        return alpha * abs(rng.standard_normal(shape)) + al.al_quantiles(rng.random(shape), p)

    def transform(self, r: Regression, sharp: bool) -> Transform:
        """Reparametrise by the error's sd and the location of its mean.

        The data determine these two whatever gamma is.
        """
        p, constant = self.quantile, r.basis.constant

        def moments(gamma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return dists.gal_mean(0.0, 1.0, gamma, p), np.sqrt(dists.gal_variance(1.0, gamma, p))

        def encode(draws: Draws) -> Draws:
            sigma, (mean, sd) = draws["sigma"], moments(draws["gamma"])
            return {"sigma": sigma * sd, "beta": draws["beta"] + np.outer(sigma * mean, constant)}

        def decode(draws: Draws) -> tuple[Draws, np.ndarray]:
            mean, sd = moments(draws["gamma"])
            sigma = draws["sigma"] / sd
            beta = draws["beta"] - (sigma * mean)[:, None] * constant
            return {"sigma": sigma, "beta": beta}, -np.log(sd)

        return Transform(encode, decode)

    def _p_alpha(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The error is an AL error at the quantile p, plus alpha times a half-normal shift."""
        return dists.gal_to_p_alpha(point["gamma"], self.quantile)

    def mean_given(self, point: Point) -> np.ndarray:
        p, alpha = self._p_alpha(point)
        return alpha * point["shifts"] + mixture_constants(p).theta * point["weights"]

    def precision_given(self, point: Point) -> np.ndarray:
        p, _ = self._p_alpha(point)
        return 1 / (mixture_constants(p).tau2 * point["sigma"] * point["weights"])

    def walks(self, r: Regression, beside_gradient: bool) -> list[Walk]:
        return [Walk(["sigma", "gamma"])]

    def _inputs(self) -> dict[str, Input]:
        return {"sigma": sigma_at, "gamma": itemgetter("gamma"), "quantile": self.quantile}

    def latent_update(self, latent: Tensor, intervals: dict[str, Reader]) -> Update:
        return Update(TruncatedGALLatent(latent, **self._inputs(), **intervals))

    def mixing_updates(self, sweep: Sweep, response: LatentResponse) -> list[Update]:
        model, residual = sweep.model, response.residual

        def unshifted(point: Point) -> np.ndarray:
            _, alpha = self._p_alpha(point)
            return residual(point) - alpha * point["shifts"]

        shifts = HalfNormalShift(model["shifts"], residual=residual, **self._inputs())
        weights = GIGWeights(
            model["weights"],
            residual=unshifted,
            sigma=sigma_at,
            quantile=lambda point: self._p_alpha(point)[0],
        )
        return [Update(shifts, response.reads), Update(weights, [*response.reads, "shifts"])]

    def _arguments(self, graph: Graph) -> dict[str, TensorLike]:
        shape = {name: graph.values[name] for name in ("sigma", "gamma")}
        return shape | {"quantile": graph.number(self.quantile)}

    def distribution(self, graph: Graph) -> Distribution:
        arguments = {"mu": graph.location} | self._arguments(graph)
        return Distribution(dists.GeneralizedAsymmetricLaplace, arguments)

    def ordered(self, graph: Graph, cutpoints: Tensor) -> Distribution:
        arguments = {"eta": graph.location, "cutpoints": cutpoints} | self._arguments(graph)
        return Distribution(dists.OrderedGeneralizedAsymmetricLaplace, arguments)

    def add_mixing(self, graph: Graph, size: int) -> tuple[Tensor, Tensor]:
        sigma, gamma = graph.values["sigma"], graph.values["gamma"]
        below = pt.cast(gamma < 0, "float64")
        p = below + (self.quantile - below) / pt.erfcx(abs(gamma) / np.sqrt(2))
        shifts = pm.HalfNormal("shifts", sigma, shape=size, default_transform=None)
        mean, sd = add_weights("weights", sigma, p, size)
        return mean + abs(gamma) / (1 - below - p) * shifts, sd

    def derived(self, draws: Draws) -> Draws:
        return {"skewness": dists.gal_skewness(draws["gamma"], self.quantile)}

    def reported(self) -> list[Reported]:
        gamma = Reported("gamma", bounds=dists.gal_bounds(self.quantile))
        return [Reported("sigma"), gamma, Reported("skewness", bounds=(-2.0, 2.0))]
