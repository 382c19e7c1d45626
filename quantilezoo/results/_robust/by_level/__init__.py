"""The robust covariance where a factor has thousands of levels, in work that is linear in them.

Given the common parameters, a level's effect depends on its own rows alone. So each effect is split
into its regression on those parameters and a residual, and a row's influence and pull are kept only
on the common parameters and on the residuals of its own levels. The rest is as in `leverage.py`,
except that leverages are not measured from their stratum's mean, and S is the first guess.
"""

from collections.abc import Iterator

import numpy as np

from quantilezoo._numerics.rows import Rows
from quantilezoo.results._level import CELLS
from quantilezoo.results._robust.by_level.covariance import Covariance
from quantilezoo.results._robust.by_level.split import Split
from quantilezoo.results._robust.cells import Cells
from quantilezoo.results._robust.leverage import Dispersion
from quantilezoo.results._robust.totals import BLOCKS, Squares, Totals

__all__ = ["Covariance", "hidden_by_level"]


def _batches(split: Split, groups: np.ndarray) -> Iterator[np.ndarray]:
    """Some cells' numbers. `groups` rise, and none is parted."""
    most, ends = max(1, CELLS // (BLOCKS * (split.size + 1))), np.bincount(groups).cumsum()
    cuts = np.unique(ends[np.searchsorted(ends, np.arange(most, len(groups), most))])
    return filter(len, np.split(np.arange(len(groups)), cuts))


def _pulls(split: Split, rows: Rows) -> tuple[Totals, np.ndarray, np.ndarray]:
    """`Split.pulls`, with the pulls as `Totals` that have a unit for each row and stage."""
    (common, own), spreads, bonds = split.pulls(rows)
    places = split.places(rows).repeat(spreads.shape[1], axis=0)
    return Totals.of_rows(common, own[..., None], places), spreads, bonds


def _by_rows(split: Split, cells: Cells, by_row: Covariance) -> tuple[Covariance, np.ndarray]:
    """The leverage correction, and by level the posterior variance that its own rows explain."""
    hidden = Squares(len(split.loadings), 1, split.size)
    dispersion, sums = Dispersion(split, cells, by_row.common), np.zeros((2, len(split.loadings)))
    for which in _batches(split, np.arange(len(cells))):
        rows = cells.rows(which)
        (pulls, spreads, bonds), places = _pulls(split, rows), split.places(rows)
        stages = spreads.shape[1]
        leverages = pulls.own.reshape(len(rows), stages, -1)[:, 0].sum(axis=1)
        scale = cells.squares[which] * dispersion.of(which, leverages)
        sizes, directions = np.linalg.eigh(spreads * scale[:, None, None])
        for k in range(stages):
            root = directions[..., k] * np.sqrt(sizes[:, [k]].clip(0))
            hidden.add(pulls.times(root.ravel()).grouped(which.repeat(stages)))
        for total, power, mass in zip(sums, (1, 2), (cells.mass, cells.squares), strict=True):
            shares = bonds**power * mass[which, None]
            total += np.bincount(places.ravel(), shares.ravel(), len(total))
    # Rows that weigh alike in a level have pulls in proportion to their bonds, and adding up to 1.
    accounted = np.divide(sums[1], sums[0], out=np.zeros_like(sums[0]), where=sums[0] > 0)
    return Covariance.of(hidden), accounted


def _by_clusters(split: Split, cells: Cells, spread: Covariance) -> Covariance:
    """The sum over clusters of H `spread` H', taken column by column of a root of `spread`."""
    assert cells.clusters is not None
    hidden, root = Squares(len(split.loadings), 1, split.size), spread.root()
    carried, alone = spread.carried()
    loadings, alone = (split.loadings + carried) @ root, np.sqrt(alone.clip(0))
    shared, shares = split.of_shared(root), np.bincount(cells.clusters, cells.mass)
    shares /= shares.sum()
    for which in _batches(split, cells.clusters):
        rows, units = cells.rows(which), cells.clusters[which]
        slopes = split.slopes(rows, loadings)
        stages = slopes.shape[1]
        pulls = _pulls(split, rows)[0].times(cells.mass[which].repeat(stages))
        for k in range(split.size):
            sums = pulls.times(slopes[..., k].ravel()).grouped(units.repeat(stages))
            sums.common[...] += shares[sums.ids, None, None] * shared[:, k]
            hidden.add(sums)
        # A residual's own column moves only the rows of its level, in its stage.
        for slot, own in zip(split.slots, split.places(rows).T, strict=True):
            moves = np.outer(alone[own], np.arange(stages) == slot.stage)
            groups = (units * len(alone) + own).repeat(stages)
            hidden.add(pulls.times(moves.ravel()).grouped(groups))
    return Covariance.of(hidden)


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


def hidden_by_level(
    split: Split, cells: Cells, seen: Covariance, by_row: Covariance | None
) -> Covariance:
    """`seen` is the jackknife's covariance, and `by_row` that without the clusters."""
    hidden, accounted = _by_rows(split, cells, by_row or seen)
    independent = (by_row or seen).plus(hidden)
    added = _through_other_factors(split, independent, accounted)
    if by_row is not None:
        own = independent.own - split.noise(independent.common)
        hidden = _by_clusters(split, cells, independent._replace(own=own))
    return hidden._replace(own=hidden.own + added - split.noise(hidden.common))
