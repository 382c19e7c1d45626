"""Slice sampling of one sd or correlation, with the standardised effects held fixed.

The effects are standardised by their approximate conditional law given the sds. So an effect that
many rows inform stays where it is, and one that few inform shrinks with its sd (Papaspiliopoulos,
Roberts and Skold, 2007). The slice is then about as wide as if the effects were integrated out,
even where an sd is near zero.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from quantilezoo._numerics.kernels.forest import carried, standardised
from quantilezoo._sampling.families import FamilyView
from quantilezoo.custom_steps.internal import Conditionals, Point, slice_one_level


class SpreadLine:
    """`LevelSlice` sees this line as one level, whose shift is that of the entry's coordinate.

    An sd's coordinate is its square root, since its log has a long tail if it may be near zero.
    """

    def __init__(self, view: FamilyView, name: str, entry: int) -> None:
        self.view, self.name, self.entry = view, name, entry
        self.parameter = view.linear.regression.parameters[name]
        self.is_sd = name in view.hierarchy.sd_names

    def scales(self, point: Point) -> np.ndarray:
        share = min(0.5, 2 / np.sqrt(len(self.view.forest.starts[-1])))
        return share * np.sqrt(point[self.name][[self.entry]] / 4 if self.is_sd else np.ones(1))

    def _moved(self, here: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameter at each shift, and its log prior plus the log Jacobian.

        `here` has the sds themselves, or the correlations' unconstrained coordinates.
        """
        there = here.repeat(len(shifts), axis=0)
        if self.is_sd:
            roots = math.sqrt(here[0, self.entry]) + shifts
            there[:, self.entry], stretch = roots * roots, np.log(np.maximum(roots, 0.0))
        else:
            there[:, self.entry] += shifts
            there, stretch = self.parameter.decode(there)
        return there, stretch + self.parameter.log_prior(there)

    def around(self, point: Point) -> Conditionals:
        view, near = self.view, self.view.near(point)
        forest, hierarchy = view.forest, view.hierarchy
        outcome, order, stand_in = view.linear.regression.outcome, forest.order, view.stand_in
        bare = [
            forest.added(at, near.effects, -r)
            for at, r in zip(near.places, near.reaches, strict=True)
        ]
        stages = zip(stand_in.pulls, stand_in.weights, bare, near.reaches, strict=False)
        shift = np.asarray(
            sum(forest.totals(pull[order] - w[order] * at, r) for pull, w, at, r in stages)
        )
        standard = standardised(
            forest.factor(near.band, near.prior), forest.parents, near.effects, shift
        )
        here, given = point[self.name][None], point
        here = here if self.is_sd else self.parameter.encode(here)
        if view.stage:
            given = point | {name: point[name][order] for name in view.linear.by_row}
        last: list[tuple[float, np.ndarray, np.ndarray, list[np.ndarray]]] = []

        def in_turn(shifts: np.ndarray) -> Iterator[float]:
            batch, priors = self._moved(here, shifts)
            others = {n: point[n][None].repeat(len(shifts), 0) for n in hierarchy.spread_names}
            weights, log_sizes = hierarchy.weights(others | {self.name: batch})
            for k, level in enumerate((priors + log_sizes).tolist()):
                if not math.isfinite(level):
                    yield -math.inf
                    continue
                tree = near.band, weights[k][view.table], forest.parents, forest.firsts
                effects, _, height = carried(*tree, shift, standard)
                pairs = zip(bare, near.reaches, strict=True)
                places = [forest.added(at, effects, reach) for at, reach in pairs]
                height += outcome.log_rows(view.y, places[0], point).dot(view.count)
                if view.stage:
                    height += view.stage.log_rows(places[1], given).dot(view.count)
                last[:] = [(shifts[k], batch[k], effects, places)]
                yield height + level

        def heights(levels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
            return np.fromiter(in_turn(shifts), float)

        def values(shifts: np.ndarray) -> Point:
            if not last or last[0][0] != shifts[0]:  # The slice found no point, and stays.
                return {}
            _, value, effects, places = last[0]
            return view.values(point, effects, places) | {self.name: value}

        return Conditionals(heights, values, None, partial(slice_one_level, in_turn))


def spread_lines(view: FamilyView) -> Iterator[SpreadLine]:
    """A line for each sd and each correlation of the family's effects."""
    hierarchy, blocks, places = view.hierarchy, view.hierarchy.blocks, view.forest.places
    for block, pairs in zip(blocks.blocks, blocks.pair_numbers(), strict=True):
        if blocks.places(block[0]).start in places:
            for column in block:
                name = hierarchy.sd_names[hierarchy.stages.index(column.stage)]
                yield SpreadLine(view, name, column.number)
            yield from (SpreadLine(view, hierarchy.correlation[0], pair) for pair in pairs)
