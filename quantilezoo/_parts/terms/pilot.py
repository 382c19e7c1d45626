"""A first fit of group effects and smooths by penalised least squares, to start from.

Without it the error's scale would be guessed from a residual that still holds all the effects, and
the default prior on that scale could be far too large.
"""

from collections.abc import Sequence

import numpy as np

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.cholesky import Cholesky, Pattern, nested_families
from quantilezoo._numerics.design import Design, cross
from quantilezoo._numerics.rows import Rows
from quantilezoo._parts.guess import least_squares
from quantilezoo._parts.terms.hierarchy import PREFIXES, Hierarchy
from quantilezoo.custom_steps.internal import Point

_ROUNDS = 12


class Ridge:
    """A ridge fit of some of a hierarchy's effects in one stage, which takes them as uncorrelated.

    `design` has their columns alone: one family of nested factors, or one smooth.
    """

    def __init__(self, hierarchy: Hierarchy, design: Design, stage: int) -> None:
        self.hierarchy, self.design, self.stage = hierarchy, design, stage
        self.pattern = Pattern(design.factors, design.at, design.shape[1])
        self.places, self.effects = self.pattern.columns, np.zeros(design.shape[1])
        self.diagonal = self.pattern.places(self.places, self.places)
        self.products = self._products(np.ones(len(design)))
        ends = [each.where.stop for each in hierarchy.blocks.columns[stage]]
        #: The numbers of its sds, and the place among them of each effect's.
        self.numbers, self.sds = np.unique(np.searchsorted(ends, self.places, "right"), False, True)
        #: `ratios` are the error's variance over each sd's square. They stop at `most`, past which
        #: the data cannot tell an sd from zero.
        self.most = 10 * (self._by_sd(self.products[self.diagonal]) / self._by_sd(1.0)).clip(1e-300)
        self.ratios = self.most / 100

    def _by_sd(self, values: np.ndarray | float) -> np.ndarray:
        return np.bincount(self.sds, np.broadcast_to(values, len(self.sds)))

    def _products(self, weights: np.ndarray) -> np.ndarray:
        return self.pattern.packed(cross(self.design, weights, self.design))

    def _cholesky(self, products: np.ndarray) -> Cholesky:
        penalty = np.bincount(self.diagonal, self.ratios[self.sds], len(products))
        return self.pattern.factorise(products + penalty)

    def refit(self, residual: np.ndarray, weights: np.ndarray | None = None) -> None:
        """Fit the effects again, and update `residual` in place.

        Any `weights` shape the fit alone: its degrees of freedom are those of equal weights.
        """
        cholesky = self._cholesky(self.products)
        self.freedom = self._by_sd(1 - self.ratios[self.sds] / cholesky.diagonal**2).clip(1e-6)
        residual += self.added()
        if weights is not None:
            cholesky = self._cholesky(self._products(weights))
        totals = self.design.totals(residual if weights is None else residual * weights)
        self.effects[self.places] = cholesky.solve(totals[self.places])
        residual -= self.added()

    def rescale(self, variance: float) -> None:
        """The fixed-point step of Schall (1991)."""
        squares = self._by_sd(self.effects[self.places] ** 2).clip(1e-300)
        self.ratios = np.clip(variance * self.freedom / squares, 1e-12 * self.most, self.most)

    def added(self) -> np.ndarray:
        """What the effects add to each row's location."""
        return self.design.dot(self.effects)

    def record(self, guesses: Point, variance: float) -> None:
        """Write its effects and sds among the hierarchy's, given the error's `variance`."""
        hierarchy, stage = self.hierarchy, self.stage
        effect, sd = PREFIXES[stage] + hierarchy.effect, PREFIXES[stage] + hierarchy.sd
        size, sds = hierarchy.blocks.sizes[stage], len(hierarchy.blocks.columns[stage])
        guesses.setdefault(effect, np.zeros(size))[self.places] = self.effects[self.places]
        guesses.setdefault(sd, np.zeros(sds))[self.numbers] = np.sqrt(variance / self.ratios)


def ridges_of(hierarchies: Sequence[Hierarchy], rows: Rows, stage: int) -> list[Ridge]:
    found = []
    for hierarchy in (each for each in hierarchies if stage in each.stages):
        x = getattr(rows, PREFIXES[stage] + hierarchy.effect)
        parts = [(slice(0), tuple(family)) for family in nested_families(x.factors)]
        for dense, factors in parts or [(c.where, ()) for c in hierarchy.blocks.columns[stage]]:
            design = Design(x.dense[:, dense], x.at[dense], factors, x.shape[1])
            found.append(Ridge(hierarchy, design, stage))
    return found


class Pilot:
    """Backfits `y` in one stage, and gives each hierarchy its guesses at its effects and sds."""

    def __init__(
        self, hierarchies: Sequence[Hierarchy], rows: Rows, y: np.ndarray, basis: Basis, stage: int
    ) -> None:
        self.x, self.basis = rows.z if stage else rows.x, basis
        self.fits = ridges_of(hierarchies, rows, stage)
        residual = self._residuals(y)
        for _ in range(_ROUNDS):
            for fit in self.fits:
                fit.refit(residual)
            residual = self._residuals(residual)
            spare = len(y) - self.x.shape[1] - sum(fit.freedom.sum() for fit in self.fits)
            variance = max(residual @ residual / max(spare, len(y) / 10), 1e-20 * y.var(), 1e-300)
            for fit in self.fits:
                fit.rescale(variance)
        #: What the effects add to each row's location.
        self.explained = sum((fit.added() for fit in self.fits), np.zeros(len(y)))
        for fit in self.fits:
            fit.hierarchy.freedom += fit.freedom.sum() * (stage == 0)
            fit.record(fit.hierarchy.guesses, variance)

    def _residuals(self, y: np.ndarray) -> np.ndarray:
        return y - self.x @ least_squares(self.x, self.basis, y)

    def less_effects(self, column: np.ndarray) -> np.ndarray:
        """A column's residual after fitting effects to it, under the sds that the pilot found."""
        found = column.copy()
        for fit in self.fits:
            fit.effects = np.zeros(len(fit.effects))
        for fit in self.fits * (_ROUNDS if self.fits[1:] else 1):
            fit.refit(found)
        return found
