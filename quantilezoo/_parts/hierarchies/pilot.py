"""A rough fit of the effects by penalised least squares, to start from.

Without it the error's scale would be guessed from a residual that still holds all the effects, and
the default prior on that scale could be far too large.
"""

from collections.abc import Sequence

import numpy as np

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.forest import Forest
from quantilezoo._numerics.rows import Rows
from quantilezoo._parts.guess import least_squares
from quantilezoo._parts.hierarchies.base import PREFIXES, Hierarchy
from quantilezoo.custom_steps.internal import Point

_ROUNDS = 12


class Ridge:
    """A ridge fit of one family's effects in one stage, which takes them as uncorrelated."""

    def __init__(self, hierarchy: Hierarchy, forest: Forest, stage: int) -> None:
        self.hierarchy, self.forest, self.ones = hierarchy, forest, np.ones(len(forest.values))
        self.stage = stage
        self.band = forest.products(np.ones(forest.values.shape[1]), self.ones)
        self.places = forest.places - stage * hierarchy.blocks.sizes[0]
        ends = [each.where.stop for each in hierarchy.blocks.columns[stage]]
        #: The numbers of its sds, and the place among them of each effect's and each strand's.
        self.numbers, self.sds = np.unique(np.searchsorted(ends, self.places, "right"), False, True)
        self.of_strands, self.effects = self.sds[forest.firsts[:-1]], np.zeros(len(self.places))
        #: `ratios` are the error's variance over each sd's square. They stop at `most`, past which
        #: the data cannot tell an sd from zero.
        self.most = 10 * np.maximum(self._by_sd(self.band[:, 0]) / self._by_sd(1.0), 1e-300)
        self.ratios = self.most / 100

    def _by_sd(self, values: np.ndarray | float) -> np.ndarray:
        return np.bincount(self.sds, np.broadcast_to(values, len(self.sds)))

    def refit(self, residual: np.ndarray, weights: np.ndarray | None = None) -> None:
        """Fit the effects again, and update `residual` in place.

        Any `weights` shape the fit alone: its degrees of freedom are those of equal weights.
        """
        forest, prior = self.forest, np.diag(self.ratios[self.of_strands])
        factor = forest.factor(self.band, prior)
        self.freedom = self._by_sd(1 - self.ratios[self.sds] / factor[:, 0] ** 2).clip(1e-6)
        own = pull = forest.added(residual[forest.order], self.effects, self.ones)
        if weights is not None:
            factor = forest.factor(forest.products(weights[forest.order], self.ones), prior)
            pull = own * weights[forest.order]
        self.effects = forest.solve(factor, forest.totals(pull, self.ones))
        residual[forest.order] = forest.added(own, self.effects, -self.ones)

    def rescale(self, variance: float) -> None:
        """The fixed-point step of Schall (1991)."""
        squares = self._by_sd(self.effects**2).clip(1e-300)
        self.ratios = np.clip(variance * self.freedom / squares, 1e-12 * self.most, self.most)

    def added(self, rows: int) -> np.ndarray:
        """What the effects add to the location of each of the model's rows."""
        found, order = np.zeros(rows), self.forest.order
        found[order] = self.forest.added(found[order], self.effects, self.ones)
        return found

    def record(self, guesses: Point, variance: float) -> None:
        """Write its effects and sds among the hierarchy's, given the error's `variance`."""
        hierarchy, stage = self.hierarchy, self.stage
        effect, sd = (PREFIXES[stage] + each[0] for each in (hierarchy.effect, hierarchy.sd))
        sizes = hierarchy.blocks.sizes[stage], len(hierarchy.blocks.columns[stage])
        guesses.setdefault(effect, np.zeros(sizes[0]))[self.places] = self.effects
        guesses.setdefault(sd, np.zeros(sizes[1]))[self.numbers] = np.sqrt(variance / self.ratios)


def ridges_of(hierarchies: Sequence[Hierarchy], rows: Rows, stage: int) -> list[Ridge]:
    return [
        Ridge(hierarchy, Forest(strands, family.rows), stage)
        for hierarchy in hierarchies
        for family in hierarchy.families(rows)
        if (strands := [each for each in family.strands if each.stage == stage])
    ]


class Pilot:
    """Fits `y` in one stage, and gives each hierarchy its guesses."""

    def __init__(
        self, hierarchies: Sequence[Hierarchy], rows: Rows, y: np.ndarray, basis: Basis, stage: int
    ) -> None:
        self.x, self.basis = rows.z if stage else rows.x, basis
        self.fits = ridges_of(hierarchies, rows, stage)
        residual = self._less_common(y)
        for _ in range(_ROUNDS):
            for fit in self.fits:
                fit.refit(residual)
            residual = self._less_common(residual)
            spare = len(y) - self.x.shape[1] - sum(fit.freedom.sum() for fit in self.fits)
            variance = max(residual @ residual / max(spare, len(y) / 10), 1e-20 * y.var(), 1e-300)
            for fit in self.fits:
                fit.rescale(variance)
        #: What the effects add to each row's location.
        self.explained = sum((fit.added(len(y)) for fit in self.fits), np.zeros(len(y)))
        for fit in self.fits:
            fit.hierarchy.freedom += fit.freedom.sum() * (stage == 0)
            fit.record(fit.hierarchy.guesses, variance)

    def _less_common(self, y: np.ndarray) -> np.ndarray:
        return y - self.x @ least_squares(self.x, self.basis, y)

    def less_effects(self, column: np.ndarray) -> np.ndarray:
        """A column's residual after fitting effects to it, under the sds that the pilot found."""
        found = column.copy()
        for fit in self.fits:
            fit.effects = np.zeros(len(fit.effects))
        for fit in self.fits * (_ROUNDS if self.fits[1:] else 1):
            fit.refit(found)
        return found
