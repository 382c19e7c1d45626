"""A family of nested effects as the steps see it, with a normal approximation to its likelihood.

The approximation, called the stand-in, only chooses the coordinates in which the steps move, so a
poor one costs speed and never accuracy.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.forest import Forest
from quantilezoo._parts.hierarchies.base import Family, Hierarchy
from quantilezoo._parts.linearised import Linearised, Place
from quantilezoo.custom_steps.internal import Point

_MOST_POINTS, _LEAST_POINTS, _CELLS = 32, 8, 2_000_000


class StandIn:
    """A quadratic approximation to each row's log-likelihood, learned during tuning.

    In each stage its slope is `pulls - weights * place`, with the place as in `Near`.
    """

    weights: list[np.ndarray]
    pulls: list[np.ndarray]

    def __init__(self, linear: Linearised) -> None:
        self.linear, self.needs = linear, (*linear.regression.parameters, *linear.by_row)
        self.points = int(np.clip(_CELLS // len(linear.rows), _LEAST_POINTS, _MOST_POINTS))
        #: Each is called with the points after the stand-in has changed.
        self.listeners: list[Callable[[list[Point]], None]] = []

    def learn(self, points: list[Point]) -> None:
        self.weights, self.pulls = self.linear.stand_in(points)
        for listener in self.listeners:
            listener(points)


class Near(NamedTuple):
    """A family of effects at one point of the chain.

    A row's place is its location in the second stage, and its error in the first.
    """

    effects: np.ndarray
    #: The prior precision among one row's effects, and the approximate likelihood's curvature.
    prior: np.ndarray
    band: np.ndarray
    #: By stage: how far a unit of each strand's effect moves the place, and the rows' places.
    reaches: list[np.ndarray]
    places: list[np.ndarray]


class FamilyView:
    def __init__(self, stand_in: StandIn, hierarchy: Hierarchy, family: Family) -> None:
        self.stand_in, self.linear, self.hierarchy = stand_in, stand_in.linear, hierarchy
        self.forest = forest = Forest(*family)
        self.table = hierarchy.blocks.table(forest.places[forest.firsts[:-1]])
        rows = self.linear.rows
        self.y, self.count = rows.seen[forest.order], rows.count[forest.order]
        #: The first stage, if the family has effects there.
        self.stage = self.linear.stage if forest.stages.any() else None
        self._band: np.ndarray | None = None
        stand_in.listeners.append(self._forget)

    def _forget(self, points: list[Point]) -> None:
        self._band = None

    def near(self, point: Point) -> Near:
        linear, forest, order = self.linear, self.forest, self.forest.order
        reaches = [np.ones(len(forest.stages))]
        if self.stage:
            reaches = [np.where(forest.stages, -linear.lean_at(point), 1.0), -1.0 * forest.stages]
        if self.stage or self._band is None:
            pairs = zip(self.stand_in.weights, reaches, strict=False)
            self._band = np.asarray(sum(forest.products(w[order], reach) for w, reach in pairs))
        assert linear.varying is not None
        prior = linear.varying.weights(point)[self.hierarchy][self.table]
        places = [each[order] for each in linear.place(point)[: len(reaches)] if each is not None]
        return Near(self.hierarchy.flat(point)[forest.places], prior, self._band, reaches, places)

    def values(self, point: Point, effects: np.ndarray, places: list[np.ndarray]) -> Point:
        """The variables that change. `places` are as in `Near`, and are remembered."""
        flat, whole = self.hierarchy.flat(point), [*self.linear.place(point)]
        flat[self.forest.places] = effects
        for stage, own in enumerate(places):
            whole[stage] = changed = np.array(whole[stage])
            changed[self.forest.order] = own
        found = self.hierarchy.named(flat)
        self.linear.remember(point | found, Place(np.asarray(whole[0]), whole[1]))
        return found
