"""One set of group effects, such as the schools' intercepts, as `LevelSlice` sees it.

When a level's effect moves, the effects nested in it move by their conditional mean under the
normal approximation (`StandIn`). So a school can rise while its classes fall, and an intercept
while its slope makes up for it.
"""

from functools import partial

import numpy as np

from quantilezoo._numerics.kernels.check_loss import slice_each_level
from quantilezoo._numerics.kernels.forest import solved_downwards
from quantilezoo._numerics.kernels.slices import rows_of_levels, shifted_rows
from quantilezoo._sampling.families import FamilyView
from quantilezoo._sampling.levels import tiled_heights
from quantilezoo.custom_steps.internal import Conditionals, Point


class EffectLevels:
    """The levels of one strand. A shift is in units of the level's approximate conditional sd."""

    def __init__(self, view: FamilyView, strand: int) -> None:
        self.view, forest = view, view.forest
        self.starts, self.owners = forest.starts[strand], forest.owners(strand)
        self.unit, self.still = np.zeros(len(forest.places)), np.zeros(len(self.starts) - 1)
        self.unit[forest.strand(strand)] = 1.0

    def scales(self, point: Point) -> np.ndarray:
        return np.ones(len(self.still))

    def _by_level(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners, values[: len(self.owners)])

    def around(self, point: Point) -> Conditionals:
        view, forest, starts, near = self.view, self.view.forest, self.starts, self.view.near(point)
        outcome, zeros = view.linear.regression.outcome, np.zeros(len(view.y))
        move = solved_downwards(forest.factor(near.band, near.prior), forest.parents, self.unit)
        rates = [forest.added(zeros, move, reach) for reach in near.reaches]
        pulls = (forest.prior_times(near.prior, each) for each in (-near.effects, move))
        slope, bend = (self._by_level(move * pull) for pull in pulls)
        by_row = {n: point[n][forest.order] for n in view.linear.by_row} if view.stage else {}

        def log_rows(levels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
            def cut(values: np.ndarray) -> np.ndarray:
                whole = len(levels) == len(self.still)
                return values if whole else values.take(rows_of_levels(starts, levels), axis=0)

            moved = zip(near.places, rates, strict=True)
            eta, *error = (shifted_rows(at, starts, levels, shifts, rate) for at, rate in moved)
            found = outcome.log_rows(cut(view.y), eta, point)
            if view.stage is None:
                return found
            return found + view.stage.log_rows(
                error[0], point | {n: cut(v) for n, v in by_row.items()}
            )

        def values(shifts: np.ndarray) -> Point:
            change = np.zeros(len(move))
            change[: len(self.owners)] = move[: len(self.owners)] * shifts[self.owners]
            pairs = zip(near.places, near.reaches, strict=True)
            return view.values(
                point, near.effects + change, [forest.added(at, change, r) for at, r in pairs]
            )

        compiled = None
        if not view.stage and (p := outcome.check_loss):
            rows = view.y, near.places[0], rates[0], view.count, starts
            compiled = partial(slice_each_level, *rows, p, float(point["sigma"]), slope, bend)
        heights = tiled_heights(log_rows, view.count, starts, slope, bend)
        return Conditionals(heights, values, None, compiled)
