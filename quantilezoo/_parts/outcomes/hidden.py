"""The chain rule from a law's tails to rows that are not seen exactly, at one point."""

import numpy as np

from quantilezoo._numerics.kernels import hidden
from quantilezoo._numerics.kernels.intervals import FLOOR
from quantilezoo._parts.laws.base import ErrorLaw, scale_at
from quantilezoo._parts.slopes import Slopes
from quantilezoo.custom_steps.internal import Point


class Between:
    """Rows between the edge of their code and the next, with the log-probabilities `logs`."""

    def __init__(
        self, law: ErrorLaw, point: Point, edges: np.ndarray, codes: np.ndarray, eta: np.ndarray
    ) -> None:
        self.rate, self.codes, self.edges = 1 / scale_at(point), codes, len(edges)
        bounds = hidden.both_bounds(eta, codes, edges, self.rate)
        tails, hazards = law.tails_and_hazards(bounds, point)
        self.logs, x, y = hidden.between_exponents(bounds, tails)
        self.pieces = bounds, tails, hazards, np.expm1(x, x), np.exp(y, y)
        self.logs += np.log(-x - y)

    def slopes(self, count: np.ndarray) -> tuple[Slopes, np.ndarray]:
        """The slopes, and the log-likelihood's derivative in each edge."""
        location, by_scale, by_edge = hidden.between_slopes(
            *self.pieces, self.rate, count, self.codes, self.edges
        )
        return Slopes(float(self.logs.dot(count)), location, {"sigma": by_scale}), by_edge


class Beyond:
    """Rows whose error lies above a bound, or else below it. They cost half of `Between`."""

    def __init__(self, law: ErrorLaw, point: Point, bound: np.ndarray, above: np.ndarray) -> None:
        self.rate = 1 / scale_at(point)
        u = bound * self.rate
        tails, hazards = law.tails_and_hazards(u, point)
        exp_tails = np.exp(np.maximum(tails, FLOOR))
        self.logs, mass = hidden.beyond_masses(u, above, tails, exp_tails)
        self.pieces = u, above, hazards, exp_tails
        self.logs += np.log(mass, mass)

    def slopes(self, count: np.ndarray) -> Slopes:
        location, by_scale = hidden.beyond_slopes(*self.pieces, self.rate, count)
        return Slopes(float(self.logs.dot(count)), location, {"sigma": by_scale})
