"""A response under the joint law, whose likelihood also needs each row's regressors."""

from copy import copy
from typing import Self

import numpy as np

from quantilezoo._numerics.kernels.record import HALF_WIDTH
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.laws.joint.law import Joint
from quantilezoo._parts.outcomes.censored import Censorable


class JointOutcome(Censorable):
    """Any of its rows may be censored, or none, and any may be rounded."""

    title, needs = "a continuous response", Joint
    law: Joint
    #: The rows that `at` was given.
    rows: Rows

    def at(self, rows: Rows) -> Self:
        found = copy(super().at(rows))
        found.rows = rows
        return found

    @property
    def shapes(self) -> tuple[()]:
        """The law's parameters have steps of their own."""
        return ()

    def heaps(self, y: np.ndarray) -> np.ndarray:
        return y[:, HALF_WIDTH]

    def draw(self, rng: np.random.Generator, mu: np.ndarray, draws: Draws) -> np.ndarray:
        return np.clip(self.law.draw_at(rng, mu, draws, self.rows), self.left, self.right)
