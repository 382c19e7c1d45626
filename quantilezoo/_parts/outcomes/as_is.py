"""A response that is seen as it is."""

import numpy as np

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.graph import Graph
from quantilezoo._parts.guess import Guess
from quantilezoo._parts.laws.base import Law
from quantilezoo._parts.outcomes.base import Outcome
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.slopes import Slopes
from quantilezoo.custom_steps.internal import Point


class AsIs(Outcome):
    title, needs, weighs = "a response that is seen as it is", Law, True

    def accept(self, law: Law) -> None:
        super().accept(law)
        self.discrete = law.discrete
        self.check_loss = law.quantile if law.is_check_loss else None
        if law.one_pass:
            self.tile = np.inf

    def guess(self, rows: Rows, basis: Basis) -> Guess:
        return self.law.guess(rows, basis)

    def hidden(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(0, int), np.zeros(0, int)

    def sides(self, y: np.ndarray) -> np.ndarray:
        return self.law.sides(y)

    def log_prob(self, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return self.law.log_density(y, eta, draws)

    def tile_logs(self, y: np.ndarray, eta: np.ndarray, point: Point) -> np.ndarray:
        return self.law.log_rows(y, eta, point)

    def tile_slopes(
        self, y: np.ndarray, eta: np.ndarray, point: Point, count: np.ndarray
    ) -> Slopes:
        return self.law.slopes(y, eta, point, count)

    def prediction(self, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return self.law.prediction(eta)[..., None]

    def draw(self, rng: np.random.Generator, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return self.law.draw(rng, eta, draws)

    def observe(self, r: Regression, graph: Graph) -> None:
        y = r.rows.y.astype(np.int64) if self.discrete else r.rows.y
        self.law.distribution(graph).observed("y", y)

    def describe(self, r: Regression) -> dict[str, str]:
        return {"response": f"{r.response}, {'a count' if self.discrete else 'continuous'}"}
