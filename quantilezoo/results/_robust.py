"""Sampling variances of posterior means, by the infinitesimal jackknife.

Row i's influence on a posterior mean is the posterior covariance of the parameter with that row's
log-likelihood (Giordano and Broderick, 2024; Ji, Lee and Rabe-Hesketh, 2024).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from quantilezoo._limits import require_memory
from quantilezoo.results._level import CELLS, Level

_BLOCKS = 4


def _influences(level: Level, values: np.ndarray, rows: Any) -> Iterator[tuple[slice, np.ndarray]]:
    """Tiles of (row, block, parameter): one estimate from each block of consecutive draws."""
    blocks = np.array_split(np.arange(level.size), _BLOCKS)
    parts = [slice(block[0], block[-1] + 1) for block in blocks]
    # Centring the parameter in each block centres the covariance there too.
    weights = [(values[p] - values[p].mean(axis=0)) / (p.stop - p.start - 1) for p in parts]
    for where, tile in rows.tiles(max(1, CELLS // level.size)):
        found = level.regression.pointwise(level.draws, tile)
        found -= found[0].copy()
        yield where, np.stack([found[p].T @ w for p, w in zip(parts, weights, strict=True)], axis=1)


def _cross_products(influence: np.ndarray) -> np.ndarray:
    """Squares with no Monte Carlo noise in expectation: products of different blocks' estimates."""
    pairs = influence.sum(axis=1) ** 2 - (influence**2).sum(axis=1)
    return pairs / (_BLOCKS * (_BLOCKS - 1))


def robust_sd(level: Level, values: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """For the columns of `values`, which is (draw, parameter). NaN where noise swamps it."""
    if level.size < 10 * _BLOCKS:
        raise ValueError(f"robust=True needs {10 * _BLOCKS} draws or more, not {level.size}.")
    regression, shape = level.regression, (_BLOCKS, values.shape[1])
    if clusters is None:
        rows, units = regression.distinct_rows, len(regression.rows)
        total, squares = np.zeros(shape), np.zeros(shape[1])
        for where, influence in _influences(level, values, rows):
            total += np.tensordot(rows.count[where], influence, 1)
            squares += rows.count[where] @ _cross_products(influence)
    else:
        units = int(clusters.max()) + 1
        require_memory(3.0 * units * np.prod(shape), "The clusters' influences", "Use fewer.")
        summed = np.zeros((units, *shape))
        for where, influence in _influences(level, values, regression.rows):
            np.add.at(summed, clusters[where], influence)
        total, squares = summed.sum(axis=0), _cross_products(summed).sum(axis=0)
    variance = (squares - _cross_products(total[None])[0] / units) * units / (units - 1)
    return np.sqrt(np.where(variance > 0, variance, np.nan))
