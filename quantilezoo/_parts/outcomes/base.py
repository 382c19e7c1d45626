"""What an outcome gives beyond any part. The location `eta` is an array of (draw, row)."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from copy import copy
from typing import ClassVar, Self

import numpy as np

from quantilezoo._messages import InputError
from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Draws, Rows, Selection
from quantilezoo._parts.graph import Graph, TensorLike
from quantilezoo._parts.guess import Guess
from quantilezoo._parts.laws.base import Law
from quantilezoo._parts.part import Part
from quantilezoo._parts.slopes import TILE_ROWS, Slopes, as_draws, joined, tiles
from quantilezoo.custom_steps.internal import Point


class Outcome(Part, ABC):
    """Where a value is not seen exactly, it is seen between two of some edges.

    The `y` of its methods is `Rows.seen`.
    """

    # A censored or ordinal row's probability, raised to a weight, has no normal mixture form.
    observes, weighs = ("y",), False
    #: The kind of law that it can observe.
    needs: ClassVar[type[Law]]
    law: Law
    #: Whether every row has a probability, and none a density.
    discrete: bool
    #: Whether the data identify the scale of an error.
    free_scale = True
    #: The censoring limits, and the labels of any categories.
    left: float | np.ndarray = -np.inf
    right: float | np.ndarray = np.inf
    categories: tuple[Hashable, ...] = ()
    #: Whether rows have limits of their own, which `at` gives.
    limits_vary = False
    #: Whether only the probability of the higher of two categories is reported.
    binary = False
    #: The quantile, if every row is seen under a law that `is_check_loss`.
    check_loss: float | None = None
    #: The most rows that `tile_logs` and `tile_slopes` are given.
    tile: float = TILE_ROWS

    def accept(self, law: Law) -> None:
        if not isinstance(law, self.needs):
            raise InputError(f"A model with {law.title} cannot have {self.title}.")
        self.law = law

    def at(self, rows: Rows) -> Self:
        """With the limits of those rows."""
        if not self.limits_vary:
            return self
        found = copy(self)
        found.left, found.right = (vars(rows).get(k, getattr(self, k)) for k in ("left", "right"))
        return found

    @abstractmethod
    def guess(self, rows: Rows, basis: Basis) -> Guess: ...

    @abstractmethod
    def hidden(self, y: np.ndarray) -> tuple[Selection, np.ndarray]:
        """The rows that are not seen exactly, and the number of each one's lower edge."""

    def origins(self, y: np.ndarray) -> np.ndarray | float:
        """What the edges of those rows are measured from."""
        return 0.0

    def edges(self, values: Draws) -> np.ndarray:
        """From minus to plus infinity, along a last axis. `values` are draws, or one point."""
        edges = np.empty((*values["beta"].shape[:-1], 4))
        edges[...] = -np.inf, self.left, self.right, np.inf
        return edges

    def cutpoints(self, graph: Graph) -> TensorLike:
        """The edges but the first and the last, in PyMC."""
        return np.array([self.left, self.right])

    @abstractmethod
    def sides(self, y: np.ndarray) -> np.ndarray:
        """As `Law.sides`."""

    @abstractmethod
    def log_prob(self, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray: ...

    def log_rows(self, y: np.ndarray, eta: np.ndarray, point: Point) -> np.ndarray:
        """`log_prob` at one point, whose `eta` has one entry a row."""
        if not self.law.differentiable:
            return self.log_prob(y, eta[None], as_draws(point))[0]
        if len(y) <= self.tile:
            return self.tile_logs(y, eta, point)
        found = np.empty(len(y))
        for rows in tiles(len(y)):
            found[rows] = self.tile_logs(y[rows], eta[rows], point)
        return found

    def slopes(self, y: np.ndarray, eta: np.ndarray, point: Point, count: np.ndarray) -> Slopes:
        """The total of `log_rows` and its derivatives, if the law is `differentiable`."""
        if len(y) <= self.tile:
            return self.tile_slopes(y, eta, point, count)
        return joined(len(y), lambda rows: self.tile_slopes(y[rows], eta[rows], point, count[rows]))

    @abstractmethod
    def tile_logs(self, y: np.ndarray, eta: np.ndarray, point: Point) -> np.ndarray: ...

    @abstractmethod
    def tile_slopes(
        self, y: np.ndarray, eta: np.ndarray, point: Point, count: np.ndarray
    ) -> Slopes: ...

    @abstractmethod
    def prediction(self, eta: np.ndarray, draws: Draws) -> np.ndarray:
        """As (draw, row, what is predicted)."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: np.ndarray, draws: Draws) -> np.ndarray: ...
