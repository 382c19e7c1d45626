"""The infinitesimal jackknife (Giordano and Broderick, 2024; Ji, Lee and Rabe-Hesketh, 2024).

A row's influence on a posterior mean is the posterior covariance of the parameter with that row's
log-likelihood. A cluster's is the sum of its rows'.
"""

import numpy as np

from quantilezoo.results._level import CELLS
from quantilezoo.results._robust.batches import cluster_batches
from quantilezoo.results._robust.parameters import Parameters

BLOCKS = 4
LEAST_DRAWS = 10 * BLOCKS


def products(influence: np.ndarray) -> np.ndarray:
    """The sum of the units' outer products, from (unit, block, parameter).

    The two factors come from different blocks of draws, so Monte Carlo noise does not inflate it.
    """
    total, each = influence.sum(axis=1), influence.reshape(-1, influence.shape[2])
    return (total.T @ total - each.T @ each) / (BLOCKS * (BLOCKS - 1))


class _Spread:
    """The running sum of squares of the units' influences about their mean."""

    def __init__(self, size: int) -> None:
        self.units, self.total = 0.0, np.zeros((BLOCKS, size))
        self.squares = np.zeros((size, size))

    def add(self, influence: np.ndarray, count: np.ndarray | None = None) -> None:
        count = np.ones(len(influence)) if count is None else count
        self.units += count.sum()
        self.total += np.tensordot(count, influence, 1)
        self.squares += products(influence * np.sqrt(count)[:, None, None])

    def covariance(self) -> np.ndarray:
        centred = self.squares - products(self.total[None]) / self.units
        return centred * self.units / max(self.units - 1, 1)


def infinitesimal_jackknife(
    parameters: Parameters, clusters: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance if rows are independent, and if clusters are."""
    level, r = parameters.level, parameters.level.regression
    # Centring the parameters in each block centres the covariance there too.
    blocks = np.array_split(parameters.values, BLOCKS)
    weights = [(block - block.mean(axis=0)) / (len(block) - 1) for block in blocks]

    def influences(log_likelihood: np.ndarray) -> np.ndarray:
        parts = np.array_split(log_likelihood - log_likelihood[0], BLOCKS)
        return np.stack([part.T @ w for part, w in zip(parts, weights, strict=True)], axis=1)

    most = max(1, CELLS // max(level.size, BLOCKS * parameters.size))
    by_row, by_cluster = _Spread(parameters.size), _Spread(parameters.size)
    if clusters is None:
        for _, tile in r.distinct[0].tiles(most):
            by_row.add(influences(r.pointwise(level.draws, tile)), tile.count)
        return by_row.covariance(), by_row.covariance()
    for pieces in cluster_batches(clusters, most):
        summed = np.zeros((len(pieces[0]), BLOCKS, parameters.size))
        for members in pieces:
            found = influences(r.pointwise(level.draws, r.rows[members.ravel()]))
            by_row.add(found)
            summed += found.reshape(*members.shape, *found.shape[1:]).sum(axis=1)
        by_cluster.add(summed)
    return by_row.covariance(), by_cluster.covariance()
