"""Normal errors, as in the probit models (Albert and Chib, 1993)."""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import ndtri

from quantilezoo._numerics.kernels.special import scaled_tails
from quantilezoo._numerics.rows import Draws
from quantilezoo._parts.graph import Distribution, Graph, Tensor
from quantilezoo._parts.laws.base import OrderedLaw
from quantilezoo._parts.laws.normal_mixture import LatentResponse, NormalMixture, sigma_at
from quantilezoo._parts.parameters import RootScale
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.updates import Reader, Sweep, Update
from quantilezoo.custom_dists import OrderedNormal
from quantilezoo.custom_steps import InverseGammaScale, TruncatedNormalLatent
from quantilezoo.custom_steps.internal import Point
from quantilezoo.priors import InverseGamma

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class NormalErrors(NormalMixture, OrderedLaw):
    title, predicts = "normal errors", "mean"
    parameters: list[RootScale]

    def declare(self, r: Regression, priors: PriorChoice) -> list[RootScale]:
        if not r.outcome.free_scale:
            return []
        prior = priors.scalar("sigma2", InverseGamma(1.0, r.guess.sigma**2 / 4))
        return [RootScale("sigma", prior, r.guess.sigma)]

    def quantiles_and_sd(self, taus: np.ndarray) -> tuple[np.ndarray, float]:
        return ndtri(taus), 1.0

    def log_standard(self, u: np.ndarray, draws: Draws) -> np.ndarray:
        return -0.5 * u * u - _LOG_ROOT_TWO_PI

    def log_tail(self, u: np.ndarray, draws: Draws) -> np.ndarray:
        return np.log(0.5 * scaled_tails(u)) - 0.5 * u * u

    def draw_standard(
        self, rng: np.random.Generator, shape: tuple[int, ...], draws: Draws
    ) -> np.ndarray:
        return ndtri(rng.random(shape))

    def precision_given(self, point: Point) -> np.ndarray:
        return sigma_at(point) ** -2

    def latent_update(self, latent: Tensor, intervals: dict[str, Reader]) -> Update:
        return Update(TruncatedNormalLatent(latent, sigma=sigma_at, **intervals))

    def mixing_updates(self, sweep: Sweep, response: LatentResponse) -> list[Update]:
        if not self.parameters:
            return []
        prior = self.parameters[0].prior

        def rate(point: Point) -> np.ndarray:
            residual = response.residual(point)
            return prior.beta + residual @ residual / 2

        alpha = prior.alpha + len(response.y) / 2
        step = InverseGammaScale(sweep.model["sigma"], alpha=alpha, beta=rate, squared=True)
        return [Update(step, response.reads)]

    def distribution(self, graph: Graph) -> Distribution:
        return Distribution(pm.Normal, {"mu": graph.location, "sigma": graph.values["sigma"]})

    def ordered(self, graph: Graph, cutpoints: Tensor) -> Distribution:
        place = {"eta": graph.location, "cutpoints": cutpoints}
        return Distribution(OrderedNormal, place | {"sigma": graph.values.get("sigma", 1)})

    def add_mixing(self, graph: Graph, size: int) -> tuple[Tensor, Tensor]:
        return 0.0, graph.values.get("sigma", 1.0) * pt.ones(size)
