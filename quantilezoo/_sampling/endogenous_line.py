"""The line along which an endogenous regressor's coefficient trades against the group effects.

The regressor is the first stage's location plus its error. So its coefficient can rise while eta,
and each coefficient and effect that both stages have, falls by its share. Only the instruments'
part of the location then changes. The effects' covariance must follow, which no straight move does.
"""

import numpy as np

from quantilezoo._numerics.correlations import pairs_of
from quantilezoo._numerics.indexed import column_of
from quantilezoo._parts.hierarchies.groups import Groups
from quantilezoo._parts.linearised import Linearised
from quantilezoo.custom_steps.internal import Conditionals, Point


class EndogenousLine:
    """`LevelSlice` sees this line as one level, whose shift is the change in the coefficient."""

    def __init__(self, linear: Linearised, groups: Groups) -> None:
        r, rows, self.linear, self.groups = linear.regression, linear.rows, linear, groups
        second, first = (r.coords[dim] for dim in ("term", "first_stage_term"))
        places = {name: k for k, name in enumerate(first)}
        pairs = [(k, places[name]) for k, name in enumerate(second) if name in places]
        self.shared, self.theirs = np.array(pairs, int).reshape(-1, 2).T
        apart = np.setdiff1d(np.arange(len(second)), self.shared).tolist()
        self.own = next(k for k in apart if np.array_equal(column_of(rows.x, k), rows.d))
        self.names = ["beta", str(linear.lean), groups.effect_names[0], *groups.spread_names]
        self.unit = float(np.sqrt(np.mean(r.guess.information) * r.total) * rows.d.std()) ** -1

    def scales(self, point: Point) -> np.ndarray:
        return np.array([self.unit])

    def _moved(self, point: Point, shift: float) -> tuple[Point, float]:
        """The variables after a shift along the line, and the log Jacobian.

        Shearing a covariance matrix keeps volume, so the Jacobian comes only from writing it as sds
        and correlations.
        """
        groups, blocks, beta = self.groups, self.groups.blocks, point["beta"].copy()
        beta[self.own] += shift
        beta[self.shared] -= shift * point["first_stage_beta"][self.theirs]
        effects, pairs = groups.flat(point), point[groups.correlation[0]].copy()
        sds, stretch = np.concatenate([point[name] for name in groups.sd_names]), 0.0
        for block, numbers in zip(blocks.blocks, blocks.pair_numbers(), strict=True):
            if block[0].stage == block[-1].stage:
                continue
            size, own, upper = (
                len(block),
                [*map(blocks.sd_number, block)],
                tuple(np.transpose(pairs_of(len(block)))),
            )
            for first, second in zip(block, block[size // 2 :], strict=False):
                effects[blocks.places(second)] -= shift * effects[blocks.places(first)]
            matrix, shear = np.eye(size), np.eye(size) - shift * np.eye(size, k=-size // 2)
            matrix[upper] = matrix.T[upper] = pairs[numbers]
            matrix = (shear * sds[own]) @ matrix @ (shear * sds[own]).T
            after = np.sqrt(matrix.diagonal())
            stretch += size * np.log(sds[own] / after).sum()
            sds[own], pairs[numbers] = after, (matrix / np.outer(after, after))[upper]
        found = beta, point[self.names[1]] - shift, effects[: blocks.sizes[0]]
        spreads = *np.split(sds, [len(blocks.columns[0])]), pairs
        return dict(zip(self.names, map(np.asarray, (*found, *spreads)), strict=True)), stretch

    def around(self, point: Point) -> Conditionals:
        linear, r = self.linear, self.linear.regression
        shrinkage, eta = linear.shrinkage(point), linear.place(point).eta
        rate = (r.location(point | self._moved(point, self.unit)[0], linear.rows) - eta) / self.unit

        def heights(levels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
            changed, height = self._moved(point, shifts[0])
            there = point | changed
            flat, draws = linear.flat(there), {name: there[name][None] for name in r.parameters}
            height += (
                r.outcome.log_rows(linear.rows.seen, eta + shifts[0] * rate, point)
                @ linear.rows.count
            )
            height -= np.square(linear.root @ (flat - linear.mean)).sum() / 2
            height -= 0.0 if shrinkage is None else shrinkage @ flat**2 / 2
            spreads = (
                r.parameters[name].log_prior(draws[name]) for name in self.groups.spread_names
            )
            return height + self.groups.log_prior(draws) + sum(spreads)

        return Conditionals(heights, lambda shifts: self._moved(point, shifts[0])[0])
