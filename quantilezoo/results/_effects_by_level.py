"""The effects of a factor's many levels, where each shifts every row's location equally."""

from collections.abc import Iterator

import numpy as np

from quantilezoo._numerics.rows import Rows, evenly_spaced
from quantilezoo.results._level import CELLS, Level, is_linear, tiles
from quantilezoo.results._prediction import at_the_means, predicted
from quantilezoo.results._robust.averages import Averages, ByRows
from quantilezoo.results._statistics import CACHED_CELLS

#: Predictions at up to this many draws, rows and levels take a few seconds.
MOST_CELLS = 100_000_000
_LEAST_BINS = 40
_SOME_ROWS = 101
#: Past this many rows times levels, the robust interval of a bounded prediction's change leaves out
#: the sampling of the rows, which is then a tiny part of it.
_MOST_BY_ROWS = 5_000_000


def bins_for(levels: list[Level], rows: Rows, shifts: Rows) -> int | None:
    """The number of bins in which to average the rows, if they are too many to take singly."""
    if is_linear(levels[0]) or levels[0].regression.law.discrete:
        return None
    room = max(_LEAST_BINS, MOST_CELLS // (len(shifts) * levels[0].size * len(levels)))
    return room if len(rows) > room else None


def _binned(level: Level, rows: Rows, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """In each draw, the mean location and the weight of the rows in each bin."""
    r = level.regression
    fitted = r.location(level.means, rows)
    # Half of the edges follow the rows, and half keep the bins narrow where the rows are sparse.
    steps = np.linspace(0, 1, bins // 2 + 1)
    edges = np.union1d(np.quantile(fitted, steps), fitted.min() + np.ptp(fitted) * steps)[1:-1]
    # The bins move with each draw, since an uncertain first level carries all the rows with it.
    some = evenly_spaced(len(rows), _SOME_ROWS)
    drift = np.median(r.location(level.draws, rows[some]) - fitted[some], axis=1, keepdims=True)
    totals, counts = np.zeros((2, level.size * (len(edges) + 1)))
    starts = np.arange(level.size)[:, None] * (len(edges) + 1)
    for _, tile in tiles(rows, max(1, CELLS // level.size)):
        eta = r.location(level.draws, tile)
        places = (starts + np.searchsorted(edges, eta - drift)).ravel()
        totals += np.bincount(places, (eta * tile.mass).ravel(), len(totals))
        counts += np.bincount(places, np.tile(tile.mass, level.size), len(totals))
    return (totals / counts.clip(1e-300)).reshape(level.size, -1), counts.reshape(level.size, -1)


def shifted_effects(
    level: Level, rows: Rows, shifts: Rows, bins: int | None
) -> Iterator[tuple[Rows, np.ndarray]]:
    """Tiles of the shifts after the first, and their effects as (draw, contrast, category).

    `rows` are the distinct rows at the first level, and `shifts` has one row at every level.
    """
    r, mass = level.regression, rows.mass
    first = r.location(level.draws, shifts[:1])
    if is_linear(level):

        def change(shift: np.ndarray) -> np.ndarray:
            return shift[..., None]

    elif r.law.discrete:  # A shift multiplies every row's mean count alike.
        # The first level is divided out, since its mean count underflows if it has only zeros.
        ratio = sum(
            np.exp(r.location(level.draws, tile) - first) @ tile.mass / mass.sum()
            for _, tile in tiles(rows, max(1, CELLS // level.size))
        )

        def change(shift: np.ndarray) -> np.ndarray:
            return (np.reshape(ratio, (-1, 1)) * (np.exp(first + shift) - np.exp(first)))[..., None]

    else:
        if bins:
            eta, counts = _binned(level, rows, bins)
        else:
            eta, counts = r.location(level.draws, rows), mass
        shares, step = counts / mass.sum(), max(1, CACHED_CELLS // level.size)

        def average(shift: np.ndarray) -> np.ndarray:
            parts = (
                shares[..., None, k : k + step] @ predicted(level, eta[:, k : k + step] + shift)
                for k in range(0, eta.shape[1], step)
            )
            return np.asarray(sum(parts))

        before = average(np.zeros(1))

        def change(shift: np.ndarray) -> np.ndarray:
            return np.hstack([average(each[:, None]) - before for each in shift.T])

    for _, tile in shifts[1:].tiles(max(1, CACHED_CELLS // level.size)):
        yield tile, change(r.location(level.draws, tile) - first)


class RobustShifts:
    """The robust statistics of `shifted_effects`. `rows` are the fitted rows at the first level."""

    def __init__(self, averages: Averages, rows: Rows, shifts: Rows) -> None:
        self.averages, self.first, level = averages, shifts[:1], averages.level
        self.eta, self.relative = level.regression.location(level.means, rows), None
        self.singly = not is_linear(level) and len(rows) * len(shifts) <= _MOST_BY_ROWS
        if level.regression.law.discrete:  # Each row's effect is in proportion to its mean count.
            means, self.singly = np.exp(self.eta - self.eta.max()), False
            self.relative = averages.by_rows(means[:, None] / np.average(means, weights=rows.mass))

    def _by_rows(self, tile: Rows, draws: np.ndarray) -> ByRows | None:
        if not self.singly:
            return self.relative and self.relative.times(draws.mean(axis=0).ravel())
        level = self.averages.level
        new, old = (level.regression.location(level.means, rows) for rows in (tile, self.first))
        before = at_the_means(level, self.eta)
        changes = [at_the_means(level, self.eta + shift) - before for shift in new - old]
        return self.averages.by_rows(np.hstack(changes))

    def described(self, tile: Rows, draws: np.ndarray, prob: float) -> np.ndarray:
        by_rows = self._by_rows(tile, draws)
        return self.averages.described(draws, (self.first.x, tile.x), by_rows, prob)
