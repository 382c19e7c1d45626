"""A rough fit of the effects by penalised least squares, to start from.

Without it the error's scale would be guessed from a residual that still holds all the effects, and
the default prior on that scale could be far too large.
"""

from collections.abc import Sequence

import numpy as np

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.forest import Forest
from quantilezoo._numerics.rows import Rows
from quantilezoo.models._parts.guess import least_squares
from quantilezoo.models._parts.hierarchies.base import PREFIXES, Hierarchy

_ROUNDS = 12


class _Fit:
    """A ridge fit of one family's effects in one stage, which takes them as uncorrelated."""

    def __init__(self, hierarchy: Hierarchy, forest: Forest, stage: int) -> None:
        self.hierarchy, self.forest, self.ones = hierarchy, forest, np.ones(len(forest.values))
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

    def refit(self, residual: np.ndarray) -> None:
        """Fit the effects again, and update `residual` in place."""
        forest = self.forest
        self.factor = forest.factor(self.band, np.diag(self.ratios[self.of_strands]))
        own = forest.added(residual[forest.order], self.effects, self.ones)
        self.effects = forest.solve(self.factor, forest.totals(own, self.ones))
        residual[forest.order] = forest.added(own, self.effects, -self.ones)
        self.freedom = self._by_sd(1 - self.ratios[self.sds] / self.factor[:, 0] ** 2).clip(1e-6)

    def rescale(self, variance: float) -> None:
        """The fixed-point step of Schall (1991)."""
        squares = self._by_sd(self.effects**2).clip(1e-300)
        self.ratios = np.clip(variance * self.freedom / squares, 1e-12 * self.most, self.most)


class Pilot:
    """Fits `y` in one stage, and gives each hierarchy its guesses."""

    def __init__(
        self, hierarchies: Sequence[Hierarchy], rows: Rows, y: np.ndarray, basis: Basis, stage: int
    ) -> None:
        self.x, self.basis = rows.z if stage else rows.x, basis
        self.fits = [
            _Fit(hierarchy, Forest(strands, family.rows), stage)
            for hierarchy in hierarchies
            for family in hierarchy.families(rows)
            if (strands := [each for each in family.strands if each.stage == stage])
        ]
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
        self.explained = np.zeros(len(y))
        for fit in self.fits:
            forest, hierarchy = fit.forest, fit.hierarchy
            self.explained[forest.order] = forest.added(
                self.explained[forest.order], fit.effects, fit.ones
            )
            effect, sd = (PREFIXES[stage] + each[0] for each in (hierarchy.effect, hierarchy.sd))
            sizes = hierarchy.blocks.sizes[stage], len(hierarchy.blocks.columns[stage])
            hierarchy.freedom += fit.freedom.sum() * (stage == 0)
            hierarchy.guesses.setdefault(effect, np.zeros(sizes[0]))[fit.places] = fit.effects
            hierarchy.guesses.setdefault(sd, np.zeros(sizes[1]))[fit.numbers] = np.sqrt(
                variance / fit.ratios
            )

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
