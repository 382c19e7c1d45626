"""The robust covariance where a factor has thousands of levels, in work that is linear in them.

Given the common parameters, a level's effect depends on its own rows alone. So each effect is split
into its regression on those parameters and a residual, and a row's influence and pull are kept only
on the common parameters and on the residuals of its own levels. The rest is as in `jackknife.py`
and `leverage.py`.
"""

from collections.abc import Iterator

import numpy as np

from quantilezoo._numerics.rows import Rows
from quantilezoo.results._level import CELLS, Level, tiles
from quantilezoo.results._robust.by_level.covariance import Covariance, Units
from quantilezoo.results._robust.by_level.split import Split
from quantilezoo.results._robust.jackknife import BLOCKS


def _batches(split: Split, clusters: np.ndarray | None) -> Iterator[tuple[Rows, np.ndarray]]:
    """Rows with their counts, and their clusters numbered from zero. No cluster is parted."""
    r, most = split.level.regression, max(1, CELLS // (BLOCKS * (split.size + 1)))
    if clusters is None:
        yield from ((rows, np.arange(len(rows))) for _, rows in tiles(r.distinct[0], most))
        return
    order, ends = np.argsort(clusters, kind="stable"), np.bincount(clusters).cumsum()
    cuts = np.unique(ends[np.searchsorted(ends, np.arange(most, len(order), most))])
    for rows in filter(len, np.split(order, cuts)):
        yield r.rows[rows].having(count=np.ones(len(rows))), clusters[rows] - clusters[rows[0]]


def _jackknife(split: Split, clusters: np.ndarray | None) -> tuple[Covariance, Covariance]:
    """The covariance if rows are independent, and if clusters are."""
    by_row, by_cluster = Covariance(split.loadings), Covariance(split.loadings)
    common, own = np.zeros((BLOCKS, split.size)), np.zeros(len(split.loadings))
    for rows, units in _batches(split, clusters):
        found, places = split.influences(rows), split.places(rows)
        by_row.add(Units(np.arange(len(rows)), places).sums(found, np.sqrt(rows.count)))
        if clusters is not None:
            by_cluster.add(Units(units, places).sums(found, rows.count))
        common += np.tensordot(rows.count, found.common, 1)
        own += np.bincount(places.ravel(), (found.own * rows.count[:, None]).ravel(), len(own))
    by_row.centre(common, own, len(split.level.regression.rows))
    if clusters is not None:
        by_cluster.centre(common, own, clusters.max() + 1)
    return by_row, by_row if clusters is None else by_cluster


def _hidden_by_rows(split: Split) -> tuple[Covariance, np.ndarray]:
    """What leverage hides, and by level the posterior variance that its own rows account for."""
    level, hidden = split.level, Covariance(split.loadings)
    dispersion, sums = level.regression.dispersion(level.means), np.zeros((2, len(split.loadings)))
    for rows, units in _batches(split, None):
        (pulls, spreads, bonds), places = split.pulls(rows), split.places(rows)
        stages = spreads.shape[1]
        grouped = Units(units.repeat(stages), places.repeat(stages, axis=0))
        sizes, directions = np.linalg.eigh(dispersion * spreads * rows.count[:, None, None])
        for k in range(stages):
            root = directions[..., k] * np.sqrt(sizes[:, [k]].clip(0))
            hidden.add(grouped.sums(pulls, root.ravel()))
        for power, total in enumerate(sums, 1):
            weights = bonds**power * rows.count[:, None]
            total += np.bincount(places.ravel(), weights.ravel(), len(total))
    # Rows that weigh alike in a level have pulls in proportion to their bonds, and adding up to 1.
    accounted = np.divide(sums[1], sums[0], out=np.zeros_like(sums[0]), where=sums[0] > 0)
    return hidden, accounted


def _hidden_by_clusters(split: Split, clusters: np.ndarray, spread: Covariance) -> Covariance:
    """The sum of H `spread` H', as that of the squares of H times each column of a root."""
    hidden, (loadings, root, alone) = Covariance(split.loadings), spread.root()
    shared = split.of_shared(root) / len(clusters)
    for rows, units in _batches(split, clusters):
        pulls, places = split.pulls(rows)[0], split.places(rows)
        slopes = split.slopes(rows, loadings)
        stages = slopes.shape[1]
        grouped = Units(units.repeat(stages), each := places.repeat(stages, axis=0))
        for k in range(split.size):
            sums = grouped.sums(pulls, slopes[..., k].ravel())
            sums.common[...] += np.bincount(units)[:, None, None] * shared[:, k]
            hidden.add(sums)
        # A residual's own column moves only the rows of its level, in its stage.
        for slot, own in zip(split.slots, places.T, strict=True):
            cells = np.unique(units * len(alone) + own, return_inverse=True)[1]
            moves = np.outer(alone[own], np.arange(stages) == slot.stage)
            hidden.add(Units(cells.repeat(stages), each).sums(pulls, moves.ravel()))
    return hidden


def _through_other_factors(split: Split, found: Covariance, accounted: np.ndarray) -> np.ndarray:
    """The variance that reaches a level from the rows of another huge factor's levels.

    It is the posterior's, scaled as the robust variance scales that of the level's own rows.
    """
    added = np.zeros(len(accounted))
    for slot in split.slots:
        if sum(each.stage == slot.stage for each in split.slots) > 1:
            own = accounted[slot.places]
            ratio = found.own[slot.places].sum() / own.sum()
            added[slot.places] = ratio * (split.residual_variances(slot) - own).clip(0)
    return added


def variances_by_level(level: Level, clusters: np.ndarray | None) -> np.ndarray:
    """The jackknife's and what it misses, of every smooth parameter. NaN if it never moved."""
    split = Split(level)
    by_row, seen = _jackknife(split, clusters)
    hidden, accounted = _hidden_by_rows(split)
    independent = by_row + hidden
    added = _through_other_factors(split, independent, accounted)
    if clusters is not None:
        independent.own -= split.noise(independent.common)
        hidden = _hidden_by_clusters(split, clusters, independent)
    found = np.stack([each.variances() - split.noise(each.common) for each in (seen, hidden)])
    found[1] += added
    return np.where(split.moved, found, np.nan)[:, :-1]
