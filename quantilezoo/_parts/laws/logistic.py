"""Logistic errors of a binary response, with Polya-Gamma weights (Polson et al., 2013)."""

from operator import itemgetter

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import to_tuple
from scipy.special import logit

from quantilezoo._messages import InputError
from quantilezoo._numerics.rows import Draws
from quantilezoo._parts.graph import Distribution, Graph, Tensor
from quantilezoo._parts.laws.base import OrderedLaw
from quantilezoo._parts.parameters import Parameter
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.updates import Latent, NormalForm, Sweep, Update
from quantilezoo.custom_steps import PolyaGammaWeights
from quantilezoo.custom_steps._kernels.polya_gamma import polya_gamma_draws
from quantilezoo.custom_steps.internal import log_polya_gamma


def polya_gamma(name: str, size: int) -> Tensor:
    """Add PG(1, 0) variables. PyMC's own need a package that has no wheel for Python 3.14."""

    def draw(rng: np.random.Generator, size: tuple[int, ...] | None) -> np.ndarray:
        zeros = np.zeros(to_tuple(size))
        return polya_gamma_draws(rng, zeros.ravel()).reshape(zeros.shape)

    return pm.CustomDist(
        name,
        random=draw,
        logp=lambda weight: pt.switch(weight > 0, log_polya_gamma(weight, pt), -np.inf),
        support_point=lambda rv, *_: pt.full_like(rv, 0.25),
        shape=size,
        class_name="PolyaGamma",
    )


class Logistic(OrderedLaw):
    title = "logistic errors"
    dims = {"weights": "row"}

    def declare(self, r: Regression, priors: PriorChoice) -> list[Parameter]:
        if not r.outcome.binary:
            raise InputError(f"A model with {self.title} cannot have {r.outcome.title}.")
        return []

    def quantiles_and_sd(self, taus: np.ndarray) -> tuple[np.ndarray, float]:
        return logit(taus), np.pi / np.sqrt(3)

    def log_standard(self, u: np.ndarray, draws: Draws) -> np.ndarray:
        return 2 * self.log_tail(u, draws) + abs(u)

    def log_tail(self, u: np.ndarray, draws: Draws) -> np.ndarray:
        inward = -abs(u)
        return inward - np.log1p(np.exp(np.maximum(inward, -50.0)))

    def log_beyond(self, u: np.ndarray, above: np.ndarray, draws: Draws) -> np.ndarray:
        odds = u * (1.0 - 2.0 * above)
        return self.log_tail(odds, draws) + np.maximum(odds, 0.0)

    def hazard(self, u: np.ndarray, logs: np.ndarray, draws: Draws) -> np.ndarray:
        return -np.expm1(logs)

    def draw_standard(
        self, rng: np.random.Generator, shape: tuple[int, ...], draws: Draws
    ) -> np.ndarray:
        return logit(rng.random(shape))

    def latents(self, r: Regression, auto: bool) -> dict[str, Latent]:
        return {"weights": Latent(np.ones(len(r.rows)))}

    def updates(self, r: Regression, sweep: Sweep) -> list[Update]:
        return [Update(PolyaGammaWeights(sweep.model["weights"], eta=r.location))]

    def normal_form(self, r: Regression) -> NormalForm:
        weights = itemgetter("weights")
        return NormalForm(lambda point: (r.rows.y - 0.5) / weights(point), weights, ["weights"])

    def distribution(self, graph: Graph) -> Distribution:
        return Distribution(pm.Logistic, {"mu": graph.location})

    def ordered(self, graph: Graph, cutpoints: Tensor) -> Distribution:
        return Distribution(pm.Bernoulli, {"logit_p": graph.location})

    def augment(self, r: Regression, graph: Graph) -> None:
        mu, weights = graph.location, polya_gamma("weights", len(r.rows))
        pm.Potential("y", (r.rows.y - 0.5) * mu - weights * mu**2 / 2 - np.log(2))
