"""A response that counts by its check loss alone, as the remedies of `error="auto"` need."""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo._numerics.kernels.slopes import averaged_logs, averaged_slopes
from quantilezoo._numerics.rows import Draws
from quantilezoo._parts.graph import Graph, log_likelihood_of
from quantilezoo._parts.laws.base import scale_at
from quantilezoo._parts.outcomes.as_is import AsIs
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.slopes import BLUR, Slopes
from quantilezoo.custom_steps.internal import Point


class CheckLoss(AsIs):
    """The asymmetric Laplace log density, with its check loss averaged over any rounding.

    It reads a table of each row's value, its rounding's half-width and the power of its likelihood.
    Unlike a weight, that power leaves a first stage alone. `described` is the regression whose
    outcome says how the response is seen.
    """

    title, augments, tile = "the remedies that these data need", False, np.inf

    def __init__(self, described: Regression) -> None:
        self.described, self.law, self.discrete = described, described.law, False
        self.quantile = float(described.law.quantile or 0.5)

    def _level(self, sigma: float) -> float:
        return math.log(self.quantile * (1 - self.quantile)) - math.log(sigma)

    def log_prob(self, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return averaged_logs(y, np.ascontiguousarray(eta), self.quantile, draws["sigma"].copy())

    def tile_logs(self, y: np.ndarray, eta: np.ndarray, point: Point) -> np.ndarray:
        return averaged_logs(y, eta[None], self.quantile, np.array([scale_at(point)]))[0]

    def tile_slopes(
        self, y: np.ndarray, eta: np.ndarray, point: Point, count: np.ndarray
    ) -> Slopes:
        sigma, blur = scale_at(point), float(point.get(BLUR, 0.0))
        size, loss, location = averaged_slopes(y, eta, self.quantile, 1 / sigma, count, blur)
        return Slopes(size * self._level(sigma) - loss, location, {"sigma": (loss - size) / sigma})

    def observe(self, r: Regression, graph: Graph) -> None:
        """A user's model also has the response as it is seen, so that PyMC can predict it."""
        (y, halves, powers), p, sigma = r.rows.seen.T, self.quantile, graph.values["sigma"]
        error = y - graph.location
        inside = pt.maximum(halves - abs(error), 0) ** 2 / (4 * np.where(halves > 0, halves, 1.0))
        loss = pt.maximum(p * error, (p - 1) * error) + inside
        logs = powers * (self._level(1.0) - pt.log(sigma) - loss / sigma)
        if not graph.nuts:
            self.described.outcome.observe(self.described, graph)
            logs -= log_likelihood_of(pm.modelcontext(None)["y"])
        pm.Potential("y_remedies", r.rows.power * logs)
