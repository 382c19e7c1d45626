"""A response under the joint law, which gives each value its level and so its likelihood."""

from copy import copy
from typing import Self

import numpy as np

from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.laws.joint.law import Joint
from quantilezoo._parts.outcomes.limited import Marked
from quantilezoo._parts.slopes import Slopes
from quantilezoo.custom_steps.internal import Point


class Ranked(Marked):
    """Any of its rows may be censored, or none."""

    title, needs, tile = "a continuous response", Joint, np.inf
    law: Joint
    #: The rows that `at` was given.
    rows: Rows

    def at(self, rows: Rows) -> Self:
        found = copy(super().at(rows))
        found.rows = rows
        return found

    def heaps(self, y: np.ndarray) -> np.ndarray:
        return y[:, 2]

    def log_prob(self, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return self.law.log_density(y, eta, draws)

    def tile_logs(self, y: np.ndarray, eta: np.ndarray, point: Point) -> np.ndarray:
        return self.law.log_rows(y, eta, point)

    def tile_slopes(
        self, y: np.ndarray, eta: np.ndarray, point: Point, count: np.ndarray
    ) -> Slopes:
        return self.law.slopes(y, eta, point, count)

    def draw(self, rng: np.random.Generator, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return np.clip(self.law.draw_at(rng, eta, draws, self.rows), self.left, self.right)
