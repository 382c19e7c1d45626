"""A response that counts by its check loss alone, as the remedies of `error="auto"` need."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo._messages import Argument, Message
from quantilezoo._numerics.rows import Draws
from quantilezoo._parts.density import Gradient, as_draws
from quantilezoo._parts.graph import Graph, log_likelihood_of
from quantilezoo._parts.kernels.check_loss import log_densities, total_and_gradient
from quantilezoo._parts.outcomes.uncensored import Uncensored
from quantilezoo._parts.regression import Regression
from quantilezoo.custom_steps.internal import Point


class CheckLoss(Uncensored):
    """The asymmetric Laplace log density, with its check loss averaged over any rounding.

    It reads a table of each row's value, its rounding's half-width and the power of its likelihood.
    Unlike a weight, that power leaves a first stage alone. `described` is the regression whose
    outcome says how the response is seen.
    """

    title = "the remedies that these data need"

    def __init__(self, described: Regression) -> None:
        self.described, self.law, self.discrete, self.kinked = described, described.law, False, True
        self.quantile = float(described.law.quantile or 0.5)

    def no_sweep(self, r: Regression) -> str:
        return Message(
            f"there is none with {self.title}. The samplers 'auto' and 'nuts' need none, and ",
            *(Argument("error", "al"), " has one."),
        )

    def log_prob(self, y: np.ndarray, mu: np.ndarray, draws: Draws) -> np.ndarray:
        (values, halves, powers), sigma = y.T.copy(), draws["sigma"].copy()
        return log_densities(values, np.ascontiguousarray(mu), self.quantile, sigma, halves, powers)

    def log_rows(self, y: np.ndarray, mu: np.ndarray, point: Point) -> np.ndarray:
        return self.log_prob(y, mu[None], as_draws(point))[0]

    def gradient(
        self, y: np.ndarray, mu: np.ndarray, point: Point, count: np.ndarray, bandwidth: float
    ) -> Gradient:
        (values, halves, powers), p, sigma = y.T.copy(), self.quantile, float(point["sigma"])
        total, location, own = total_and_gradient(
            values, mu, p, sigma, halves, count * powers, bandwidth
        )
        return Gradient(total, location, {"sigma": own})

    def observe(self, r: Regression, graph: Graph) -> None:
        """A user's model also has the response as it is seen, so that PyMC can predict it."""
        (y, halves, powers), p, sigma = r.rows.seen.T, self.quantile, graph.values["sigma"]
        error = y - graph.location
        inside = pt.maximum(halves - abs(error), 0) ** 2 / (4 * np.where(halves > 0, halves, 1.0))
        loss = pt.maximum(p * error, (p - 1) * error) + inside
        logs = powers * (pt.log(p * (1 - p) / sigma) - loss / sigma)
        if not graph.nuts:
            self.described.outcome.observe(self.described, graph)
            logs -= log_likelihood_of(pm.modelcontext(None)["y"])
        pm.Potential("y_remedies", r.rows.power * logs)
