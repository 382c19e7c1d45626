"""Asymmetric Laplace errors, whose quantile p is zero (Kozumi and Kobayashi, 2011)."""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo._numerics.rows import Draws
from quantilezoo._parts.density import Gradient
from quantilezoo._parts.graph import (
    Distribution,
    Graph,
    Tensor,
    TensorLike,
    add_weights,
    mixture_constants,
)
from quantilezoo._parts.guess import check_loss
from quantilezoo._parts.kernels.check_loss import log_densities, total_and_gradient
from quantilezoo._parts.kernels.intervals import two_slopes
from quantilezoo._parts.laws.base import OrderedLaw, scale_of
from quantilezoo._parts.laws.normal_mixture import LatentResponse, NormalMixture, sigma_at
from quantilezoo._parts.parameters import Scale
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.updates import NormalForm, Reader, Sweep, Update
from quantilezoo.custom_dists import AsymmetricLaplace, OrderedAsymmetricLaplace
from quantilezoo.custom_steps import GIGWeights, InverseGammaScale, TruncatedALLatent
from quantilezoo.custom_steps.internal import Point
from quantilezoo.priors import InverseGamma


def al_quantiles(tau: np.ndarray, p: np.ndarray | float) -> np.ndarray:
    return np.where(tau < p, np.log(tau / p) / (1 - p), -np.log((1 - tau) / (1 - p)) / p)


def al_sd(p: float) -> float:
    return float(np.hypot(p, 1 - p) / (p * (1 - p)))


def al_scale(r: Regression, priors: PriorChoice) -> Scale:
    # The guess ignores an ordinal model's regressors, and so may be far too large.
    default = InverseGamma(1.0, r.guess.sigma / (4 if r.outcome.discrete else 2))
    return Scale("sigma", priors.scalar("sigma", default), r.guess.sigma)


class AL(NormalMixture, OrderedLaw):
    """Asymmetric Laplace errors.

    Raising a row's likelihood to a weight divides its scale by that weight, up to a factor that
    depends on sigma alone.
    """

    title, predicts, mixing = "asymmetric Laplace errors", "quantile", ("weights",)
    dims = {"weights": "row"}
    is_check_loss, weighs = True, True
    quantile: float
    parameters: list[Scale]

    def __init__(self, quantile: float) -> None:
        self.quantile = quantile

    def declare(self, r: Regression, priors: PriorChoice) -> list[Scale]:
        return [al_scale(r, priors)] if r.outcome.free_scale else []

    def quantiles_and_sd(self, taus: np.ndarray) -> tuple[np.ndarray, float]:
        return al_quantiles(taus, self.quantile), al_sd(self.quantile)

    def log_standard(self, u: np.ndarray, draws: Draws) -> np.ndarray:
        at_zero = math.log(self.quantile * (1 - self.quantile))
        return two_slopes(u, self.quantile, at_zero, at_zero)

    def log_tail(self, u: np.ndarray, draws: Draws) -> np.ndarray:
        return two_slopes(u, self.quantile, math.log(self.quantile), math.log1p(-self.quantile))

    def log_density(self, y: np.ndarray, mu: np.ndarray, draws: Draws) -> np.ndarray:
        y, mu, sigma = map(np.ascontiguousarray, (y, mu, scale_of(draws)))
        return log_densities(y, mu, self.quantile, sigma, None, None)

    def gradient(
        self, y: np.ndarray, mu: np.ndarray, point: Point, count: np.ndarray, bandwidth: float
    ) -> Gradient:
        p, sigma = self.quantile, float(point["sigma"])
        total, location, by_scale = total_and_gradient(y, mu, p, sigma, None, count, bandwidth)
        return Gradient(total, location, {"sigma": by_scale})

    def draw_standard(
        self, rng: np.random.Generator, shape: tuple[int, ...], draws: Draws
    ) -> np.ndarray:
        return al_quantiles(rng.random(shape), self.quantile)

    def mean_given(self, point: Point) -> np.ndarray:
        return mixture_constants(self.quantile)[0] * point["weights"]

    def precision_given(self, point: Point) -> np.ndarray:
        return 1 / (mixture_constants(self.quantile)[1] * sigma_at(point) * point["weights"])

    def normal_form(self, r: Regression) -> NormalForm:
        form, weight = super().normal_form(r), r.rows.power
        return form._replace(precision=lambda point: form.precision(point) * weight)

    def latent_update(self, latent: Tensor, intervals: dict[str, Reader]) -> Update:
        return Update(
            TruncatedALLatent(latent, sigma=sigma_at, quantile=self.quantile, **intervals)
        )

    def total_loss(self, response: LatentResponse, point: Point) -> float:
        return (
            check_loss(response.residual(point), self.quantile) * response.regression.rows.power
        ).sum()

    def mixing_updates(self, sweep: Sweep, response: LatentResponse) -> list[Update]:
        p, model, r = self.quantile, sweep.model, response.regression
        weights = GIGWeights(
            model["weights"],
            residual=response.residual,
            sigma=lambda point: sigma_at(point) / r.rows.power,
            quantile=p,
        )
        if not self.parameters:
            return [Update(weights, response.reads)]
        prior = self.parameters[0].prior
        scale = InverseGammaScale(
            model["sigma"],
            alpha=prior.alpha + r.total,
            beta=lambda point: prior.beta + self.total_loss(response, point),
        )
        return [Update(scale, response.reads), Update(weights, response.reads)]

    def _arguments(self, graph: Graph) -> dict[str, TensorLike]:
        return {"sigma": graph.values.get("sigma", 1), "quantile": graph.number(self.quantile)}

    def distribution(self, graph: Graph) -> Distribution:
        return Distribution(AsymmetricLaplace, {"mu": graph.location} | self._arguments(graph))

    def ordered(self, graph: Graph, cutpoints: Tensor) -> Distribution:
        place = {"eta": graph.location, "cutpoints": cutpoints}
        return Distribution(OrderedAsymmetricLaplace, place | self._arguments(graph))

    def augment(self, r: Regression, graph: Graph) -> None:
        super().augment(r, graph)
        # The factor in sigma cancels where the weights have a mean of 1.
        if r.total != len(r.rows):
            pm.Potential("tempering", (len(r.rows) - r.total) * pt.log(graph.values["sigma"]))

    def add_mixing(self, graph: Graph, size: int) -> tuple[Tensor, Tensor]:
        return add_weights(
            "weights", graph.values.get("sigma", 1.0) / graph.power, self.quantile, size
        )
