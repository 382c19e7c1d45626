"""The variance that the jackknife misses because the fit follows a unit's own errors.

A unit that determines a term is fitted exactly, so it seems to have no influence. With V the
posterior covariance and I the unit's information, its leverage is H = V I, and the variance that it
hides is H V H'.

An asymmetric Laplace row has no second derivative to give I, so H is taken as minus the posterior
covariance of the parameters with the unit's score. Where the posterior is normal that is V I. For
any posterior, by parts, the units' and the prior's add up to the identity: a row that alone
determines a term has the leverage 1 under every law and outcome, and less under shrinkage.

A row depends on the coefficients only through its location in each stage, so one difference in
each gives its score. Scales, shapes and cut-points have no regressors that could single out a
unit, so a unit's leverage on those is its share of the rows.

The two factors H come from different halves of the draws. Their Monte Carlo noise would otherwise
add up over the units, and inflate the variance in proportion to the number of terms.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from quantilezoo._numerics.rows import Rows, evenly_spaced
from quantilezoo.results._level import CELLS
from quantilezoo.results._robust.batches import cluster_batches
from quantilezoo.results._robust.parameters import Parameters

MOST_DRAWS = 1000
#: The step of a difference, in posterior standard deviations of the row's location.
STEP = 0.02

#: Some units' pulls in each half of the draws and their slopes, each as (unit, factor, parameter),
#: and how many rows each unit has. A unit's leverage is `pulls.T @ slopes`, which for a small unit
#: is cheaper to keep in factors.
_Factors = tuple[np.ndarray, np.ndarray, int]


def moved(rows: Rows, stage: int, step: np.ndarray) -> Rows:
    """The rows with their locations in that stage raised by the steps."""
    if stage:
        return rows.having(d=rows.d - step)
    return rows.having(offset=rows.offset + step if "offset" in rows else step)


class Leverages:
    def __init__(self, parameters: Parameters) -> None:
        self.parameters, level = parameters, parameters.level
        self.regression, self.draws = level.regression, level.thinned(MOST_DRAWS)
        values = parameters.values[evenly_spaced(level.size, MOST_DRAWS)]
        halves = np.array_split(values, 2)
        self.weights = [(half - half.mean(axis=0)) / (len(half) - 1) for half in halves]
        self.means = {name: draws.mean(axis=0) for name, draws in self.draws.items()}
        self.tile = max(1, CELLS // 2 // max(len(values), parameters.size))

    def _slopes(self, rows: Rows) -> list[np.ndarray]:
        """The gradients of the rows' locations in each stage, as (row, parameter)."""
        forward, columns = self.parameters.forward, self.parameters.columns
        return [
            np.asarray(sum(design @ forward[columns(name)] for name, design in stage.items()))
            for stage in self.regression.designs(self.means, rows)
        ]

    def _of(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """The pulls, as (half, row, stage, parameter), and the slopes, which have no halves.

        A pull is how far the posterior means move when the row's response moves by one.
        """
        slopes, pulls = self._slopes(rows), []
        here = self.regression.pointwise(self.draws, rows)
        for stage, slope in enumerate(slopes):
            variance = ((slope @ self.parameters.covariance) * slope).sum(axis=1)
            step = STEP * np.sqrt(np.where(variance > 0, variance, 1.0))
            fall = here - self.regression.pointwise(self.draws, moved(rows, stage, step))
            halves = zip(np.array_split(fall / step, 2), self.weights, strict=True)
            pulls.append([half.T @ weights for half, weights in halves])
        return np.stack(pulls, axis=2), np.stack(slopes, axis=1)

    def by_row(self) -> Iterator[_Factors]:
        """A single row's share of the rows is too small to count."""
        for _, rows in self.regression.distinct[0].tiles(self.tile):
            pulls, slopes = self._of(rows)
            # Identical rows each hide the same, and this scaling counts them all.
            yield pulls * np.sqrt(rows.count)[:, None, None], slopes, 0

    def by_cluster(self, clusters: np.ndarray) -> Iterator[_Factors]:
        size, rows = self.parameters.size, self.regression.rows
        for pieces in cluster_batches(clusters, self.tile):
            count, members = len(pieces[0]), sum(piece.shape[1] for piece in pieces)
            found = (
                (pulls.reshape(2, count, -1, size), slopes.reshape(count, -1, size))
                for pulls, slopes in (self._of(rows[piece.ravel()]) for piece in pieces)
            )
            if len(pieces) == 1:
                pulls, slopes = next(found)
            else:
                pulls = np.asarray(sum(slopes.mT @ pulls for pulls, slopes in found))
                slopes = np.eye(size)[None]
            yield pulls, slopes, members

    def hidden(self, units: Iterable[_Factors], spread: np.ndarray) -> np.ndarray:
        """The sum over units of H `spread` H'."""
        parameters, r = self.parameters, self.regression
        size, rows = parameters.size, len(r.rows)
        total, by_share, squared_shares = np.zeros((size, size)), np.zeros((size, size)), 0.0
        for (first, second), slopes, members in units:
            spread_slopes = (slopes.reshape(-1, size) @ spread).reshape(slopes.shape)
            moves = (spread_slopes @ slopes.mT @ second).reshape(-1, size)
            total += first.reshape(-1, size).T @ moves / 2
            if members:
                mean = (first + second).reshape(-1, size) / 2
                by_share += members / rows * mean.T @ spread_slopes.reshape(-1, size)
                squared_shares += len(first) * (members / rows) ** 2
        shared = np.ones(size)
        for stage in r.designs(parameters.level.means, r.rows[:1]):
            shared[parameters.columns(*stage)] = 0
        total += by_share * shared
        return total + total.T + squared_shares * spread * np.outer(shared, shared)
