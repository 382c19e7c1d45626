"""The infinitesimal jackknife (Giordano and Broderick, 2024; Ji, Lee and Rabe-Hesketh, 2024).

A row's influence on a posterior mean is the posterior covariance of the parameter with that row's
weighted log-likelihood. A cluster's is the sum of its rows'. In a stratum of m units, the variance
is m / (m - 1) times the sum of squares of their influences about their mean. Fits at several
quantiles share their rows, so their influences stand side by side in one pass.
"""

from collections.abc import Sequence

import numpy as np

from quantilezoo._limits import require_memory
from quantilezoo.results._level import CELLS
from quantilezoo.results._robust.cells import Cells
from quantilezoo.results._robust.freedom import Largest
from quantilezoo.results._robust.source import Source
from quantilezoo.results._robust.totals import BLOCKS, Running, Squares, Totals

LEAST_DRAWS = 10 * BLOCKS


def totals_by_cluster(sources: Sequence[Source], cells: Cells) -> np.ndarray:
    """Every cluster's influence, as (cluster, block of draws, coordinate)."""
    assert cells.clusters is not None
    size = BLOCKS * sources[0].size * len(sources)
    require_memory(5.0 * size * cells.units.count, "The robust covariance", "Use longer periods.")
    found, step = np.zeros((cells.units.count, size)), max(1, CELLS // size)
    for start in range(0, len(cells), step):
        where = slice(start, start + step)
        each = np.dstack([source.influences(cells.rows(where)).common for source in sources])
        np.add.at(found, cells.clusters[where], each.reshape(-1, size) * cells.mass[where, None])
    return found.reshape(len(found), BLOCKS, -1)


class Jackknife:
    def __init__(self, sources: Sequence[Source], cells: Cells) -> None:
        places, size, count = len(sources[0].loadings), sources[0].size, len(sources)
        self._cells, units = cells, int(cells.units.sizes.sum())
        #: `seen` has the sums of squares under the sampling design. With clusters, `by_row` has
        #: each quantile's as if the rows were independent.
        self.seen = Squares(places, count, size)
        self.by_row = [Squares(places, 1, size) for _ in sources if cells.clusters is not None]
        #: The largest influences at each quantile, and last at all the quantiles together.
        self.largest = [Largest(each, units) for each in [size] * count + [size * count]]
        # Influences are ranked by Mahalanobis length, so that the design's basis does not matter.
        self._precisions = [np.linalg.pinv(s.values.T @ s.values, 1e-9, True) for s in sources]
        #: For each level's residual: how many units bear on it, and the sums of their influences'
        #: squares and fourth powers.
        self._powers = np.zeros((3, count, places))

        strata = Running(cells.strata)
        clusters = None if cells.clusters is None else Running(cells.clusters)
        step = max(1, CELLS // (BLOCKS * size * count))
        for start in range(0, len(cells), step):
            where = slice(start, start + step)
            # The same row may be in many clusters or strata.
            which, back = np.unique(cells.row[where], return_inverse=True)
            rows = cells.distinct[which]
            common, own = map(np.dstack, zip(*(s.influences(rows) for s in sources), strict=True))
            found = Totals.of_rows(common[back], own[back], sources[0].places(rows)[back])
            weighted = found.times(cells.mass[where])
            if clusters is None:
                self._add_rows(found, where)
            else:
                self._add_clusters(clusters.finished(weighted, where))
                independent = found.times(np.sqrt(cells.squares[where]))
                for k, each in enumerate(self.by_row):
                    each.add(independent.at(k))
            self._centre(strata.finished(weighted, where))

    def _add_rows(self, found: Totals, where: slice) -> None:
        cells = self._cells
        count, typical = cells.count[where], cells.squares[where] / cells.count[where]
        fourths = cells.fourths[where] / typical**2
        self._add(found.times(np.sqrt(typical)), cells.strata[where], count, fourths)

    def _add_clusters(self, found: Totals) -> None:
        cells, ones = self._cells, np.ones(len(found.ids))
        assert cells.clusters is not None
        self._add(found, cells.strata[np.searchsorted(cells.clusters, found.ids)], ones, ones)

    def _add(
        self, units: Totals, strata: np.ndarray, count: np.ndarray, fourths: np.ndarray
    ) -> None:
        """Add influences that each stand for `count` units, or for `fourths` in fourth powers."""
        inflation = self._cells.inflation[strata]
        self.seen.add(units.times(np.sqrt(count * inflation)))
        # A stratum of m units has m - 1 degrees of freedom, hence the third power.
        counts = np.column_stack([count, count * inflation, fourths * inflation**3])
        parts = self._parts(units)
        lengths = [np.vecdot(v @ p, v) for v, p in zip(parts[:-1], self._precisions, strict=True)]
        lengths.append(np.sum(lengths, axis=0))
        for largest, vectors, length in zip(self.largest, parts, lengths, strict=True):
            largest.add(vectors, length, strata, counts)
        for power, (sums, each) in enumerate(
            zip(self._powers, counts[units.owners].T, strict=True)
        ):
            for total, own in zip(sums, units.own.T, strict=True):
                total += np.bincount(units.places, each * own ** (2 * power), len(total))

    def _parts(self, totals: Totals) -> list[np.ndarray]:
        mean = totals.common.mean(axis=1)
        return [*np.split(mean, len(self.largest) - 1, axis=1), mean]

    def _centre(self, strata: Totals) -> None:
        units = self._cells.units
        centring = units.centring[strata.ids]
        self.seen.add(strata.times(np.sqrt(centring)), -1)
        for largest, totals in zip(self.largest, self._parts(strata), strict=True):
            largest.centre(strata.ids, totals * (centring / (1 + centring))[:, None])

    def unevenness(self, quantile: int) -> np.ndarray:
        """`Largest.unevenness` for each level's residual.

        It is zero for a level with one unit, since that unit is fitted exactly.
        """
        units, squares, fourths = self._powers[:, quantile]
        shown = (units > 1) & (fourths > 0)
        return np.divide(fourths, squares**2, out=np.zeros(len(units)), where=shown)
