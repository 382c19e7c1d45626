"""Robust intervals of changes in a prediction, averaged over the rows.

Such an average varies with the parameters, and also with the rows that happened to be sampled. A
row's influence is the sum of the two.
"""

from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.indexed import Design, located
from quantilezoo._numerics.rows import evenly_spaced, take
from quantilezoo._numerics.units import summing
from quantilezoo.results._level import CELLS, Level, tiles
from quantilezoo.results._robust import Robust
from quantilezoo.results._robust.cells import distinct_of
from quantilezoo.results._robust.covariance import goes_by_level
from quantilezoo.results._robust.linear import Regressors

#: This many draws estimate the covariance of the two influences, the lesser part of the variance.
_DRAWS = 200


class ByRows(NamedTuple):
    """What the sampling of the rows does to some averages."""

    variance: np.ndarray
    #: As (draw, average): a sum of the rows' log-likelihoods. Its posterior covariance with the
    #: average is the covariance of the two influences.
    likelihoods: np.ndarray

    def times(self, factors: np.ndarray) -> "ByRows":
        return ByRows(self.variance * factors**2, self.likelihoods * factors)


class Averages:
    def __init__(self, level: Level, robust: Robust) -> None:
        self.level, self.margin, self.dependence = level, robust.margin(level), robust.dependence
        self._regressors = Regressors(self.margin.values)
        self._some = evenly_spaced(level.size, _DRAWS)

    def by_rows(self, changes: np.ndarray) -> ByRows | None:
        """The sampling error of averaging `changes`, or None if every row has the same.

        `changes` has each fitted row's change at the posterior mean, as (row, average).
        """
        r = self.level.regression
        if (np.ptp(changes, axis=0) <= 1e-9 * abs(changes[0])).all():
            return None
        weights, (distinct, places) = r.rows.mass, distinct_of(r)
        shares = weights / weights.sum()
        influences = shares[:, None] * (changes - shares @ changes)
        deviations = self.dependence.partners(influences)
        totals, draws = (summing(places) * weights) @ deviations, take(self.level.draws, self._some)
        parts = (r.working(draws, t) @ totals[k] for k, t in tiles(distinct, CELLS // _DRAWS))
        return ByRows((deviations * influences).sum(axis=0).clip(0), np.asarray(sum(parts)))

    def described(
        self, values: np.ndarray, moves: tuple[Design, Design], by_rows: ByRows | None, prob: float
    ) -> np.ndarray:
        """The robust sd and interval of the averages, as (statistic, contrast, category).

        `values` has their draws, as (draw, contrast, category).

        `moves` are the mean row of regressors before, and those after each contrast.
        """
        margin, shape = self.margin, values.shape[1:]
        values = values.reshape(len(values), -1)
        if goes_by_level(self.level):
            # The levels that the contrast moves are no part of the common coordinates.
            before, after = moves
            beta, each = self.level.draws["beta"], np.arange(shape[0]).repeat(shape[1])
            slopes = self._regressors.slopes(
                values, (located(after, beta) - located(before, beta))[:, each]
            )
            g = margin.of_changes(before, after[each]).combined(slopes.own, slopes.common)
        else:
            g = margin.of_coordinates(self._regressors.slopes(values).common)
        spread, mean = margin.spread(g), values.mean(axis=0)
        if by_rows is not None:
            some = values[self._some] - values[self._some].mean(axis=0)
            likelihoods = by_rows.likelihoods - by_rows.likelihoods.mean(axis=0)
            together = (some * likelihoods).sum(axis=0) / (len(some) - 1)
            most = np.sqrt(spread.variance * by_rows.variance)
            variance = spread.variance + by_rows.variance + 2 * together.clip(-most, most)
            spread = spread._replace(variance=variance.clip(0))
        reach, outcome = spread.reach(prob), self.level.regression.outcome
        span = 1.0 if outcome.categories else outcome.right - outcome.left
        ends = np.clip([mean - reach, mean + reach], -span, span)
        return np.stack([np.sqrt(spread.variance), *ends]).reshape(3, *shape)
