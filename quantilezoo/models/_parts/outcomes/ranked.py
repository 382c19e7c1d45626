"""A response under the joint law, which gives every value its level, and so any row its likelihood."""

from copy import copy
from typing import Self

import numpy as np

from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo.custom_steps.internal import Point
from quantilezoo.models._parts.graph import Graph
from quantilezoo.models._parts.laws.joint.law import Joint
from quantilezoo.models._parts.outcomes.censored_by_row import CensoredByRow, observe_censored
from quantilezoo.models._parts.regression import Regression
from quantilezoo.models._parts.slopes import Slopes


class Ranked(CensoredByRow):
    """Any of its rows may be censored, or none."""

    title, needs, tile = "a continuous response", Joint, np.inf
    law: Joint  # type: ignore[assignment]

    def at(self, rows: Rows) -> Self:
        found = copy(super().at(rows))
        found.x = rows.x
        return found

    def log_prob(self, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return self.law.log_density(y, eta, draws)

    def tile_logs(self, y: np.ndarray, eta: np.ndarray, point: Point) -> np.ndarray:
        return self.law.log_rows(y, eta, point)

    def tile_slopes(
        self, y: np.ndarray, eta: np.ndarray, point: Point, count: np.ndarray
    ) -> Slopes:
        return self.law.slopes(y, eta, point, count)

    def draw(self, rng: np.random.Generator, eta: np.ndarray, draws: Draws) -> np.ndarray:
        """At the rows that `at` was given."""
        return np.clip(self.law.draw_at(rng, eta, draws, self.x), self.left, self.right)

    def observe(self, r: Regression, graph: Graph) -> None:
        own, law, (_, sides, halves) = (
            self.at(r.rows),
            self.law.distribution(graph),
            r.rows.seen.T[:3],
        )
        if sides.any() or halves.any() or np.isfinite(np.append(own.left, own.right)).any():
            observe_censored(law, r.rows, (own.left, own.right), sides, halves)
        else:
            law.observed("y", r.rows.y)
