"""An asymmetric Laplace first stage."""

from functools import partial
from operator import itemgetter

import numpy as np
import pymc as pm

from quantilezoo._numerics.rows import Rows
from quantilezoo._parts.first_stages.two_piece import TwoPiece
from quantilezoo._parts.graph import Distribution, Graph, Tensor, add_weights, mixture_constants
from quantilezoo._parts.guess import check_loss
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.updates import Latent, Sweep, Update
from quantilezoo.custom_dists import AsymmetricLaplace
from quantilezoo.custom_steps import GaussianCoefficients, GIGWeights
from quantilezoo.custom_steps.internal import Point

_WEIGHTS = "first_stage_weights"


class ALStage(TwoPiece):
    law, skew, kinked = "asymmetric Laplace", 1.0, True
    mixing, coefficient_step = (_WEIGHTS,), GaussianCoefficients
    dims = {_WEIGHTS: "row"}

    def unit_scale(self, alpha: np.ndarray) -> np.ndarray:
        return alpha * (1 - alpha)

    def loss(self, error: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        return check_loss(error, alpha)

    def loss_slope(self, error: np.ndarray, alpha: np.ndarray, bandwidth: float) -> np.ndarray:
        return alpha - 0.5 + np.clip(error / (2 * bandwidth), -0.5, 0.5)

    def latents(self, r: Regression, auto: bool) -> dict[str, Latent]:
        return {_WEIGHTS: Latent(np.full(len(r.rows), self.guess.sigma))}

    def mean_given(self, point: Point) -> np.ndarray:
        return mixture_constants(point["alpha"]).theta * point[_WEIGHTS]

    def precision_given(self, point: Point, rows: Rows) -> np.ndarray:
        return 1 / (mixture_constants(point["alpha"]).tau2 * point[self.scale] * point[_WEIGHTS])

    def mixing_updates(self, rows: Rows, sweep: Sweep) -> list[Update]:
        step = GIGWeights(
            sweep.model[_WEIGHTS],
            residual=partial(self.errors, rows=rows),
            sigma=lambda point: point[self.scale] / rows.power,
            quantile=itemgetter("alpha"),
        )
        return [Update(step, self.by_row)]

    def distribution(self, mu: Tensor, scale: Tensor, values: dict[str, Tensor]) -> Distribution:
        arguments = {"mu": mu, "sigma": scale, "quantile": values["alpha"]}
        return Distribution(AsymmetricLaplace, arguments)

    def augment(self, r: Regression, graph: Graph) -> None:
        scale, alpha = self.add_scale(r, graph), graph.values["alpha"]
        shift, sd = add_weights(_WEIGHTS, scale, alpha, len(r.rows))
        pm.Normal("d", self.location(r, graph) + shift, sd, observed=r.rows.d)
