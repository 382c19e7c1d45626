"""A response that is seen only between two limits. A value at a limit may lie anywhere beyond."""

import numpy as np
import pymc as pm

from quantilezoo._numerics.kernels.hidden import censored_rows
from quantilezoo._numerics.rows import Draws
from quantilezoo._parts.graph import Graph, dimension
from quantilezoo._parts.laws.base import ErrorLaw
from quantilezoo._parts.outcomes.hidden import Beyond
from quantilezoo._parts.outcomes.limited import Limited
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.slopes import Slopes
from quantilezoo.custom_steps.internal import Point


class Censored(Limited):
    title, needs = "a censored response", ErrorLaw
    law: ErrorLaw

    def hidden(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero((y <= self.left) | (y >= self.right))
        return rows, 2 * (y[rows] >= self.right)

    def sides(self, y: np.ndarray) -> np.ndarray:
        return 1 * (y >= self.right) - (y <= self.left)

    def _values(self, y: np.ndarray) -> np.ndarray:
        return y

    def _censored(
        self, y: np.ndarray, eta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The censored rows, each one's bound less its location, and whether it lies above that."""
        return censored_rows(y, eta, float(self.left), float(self.right))

    def log_prob(self, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray:
        found, (rows, codes) = self.law.log_density(self._values(y), eta, draws), self.hidden(y)
        places = eta.take(rows, 1) - self.origins(y)
        found[:, rows] = self.law.log_between(self.edges(draws), codes, places, draws)
        return found

    def tile_logs(self, y: np.ndarray, eta: np.ndarray, point: Point) -> np.ndarray:
        rows, bound, above = self._censored(y, eta)
        found = self.law.log_rows(self._values(y), eta, point)
        found[rows] = Beyond(self.law, point, bound, above).logs
        return found

    def tile_slopes(
        self, y: np.ndarray, eta: np.ndarray, point: Point, count: np.ndarray
    ) -> Slopes:
        rows, bound, above = self._censored(y, eta)
        rest, shown = Beyond(self.law, point, bound, above).slopes(count[rows]), count.copy()
        shown[rows] = 0.0
        total, location, own = self.law.slopes(self._values(y), eta, point, shown)
        location[rows] = rest.location
        sigma = own["sigma"] + rest.parameters["sigma"]
        return Slopes(total + rest.total, location, {"sigma": sigma})

    def draw(self, rng: np.random.Generator, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return np.clip(self.law.draw(rng, eta, draws), self.left, self.right)

    def observe(self, r: Regression, graph: Graph) -> None:
        left, right = (x if np.isfinite(x) else None for x in (self.left, self.right))
        latent = self.law.distribution(graph).dist()
        pm.Censored("y", latent, lower=left, upper=right, observed=r.rows.y, dims=dimension("row"))
