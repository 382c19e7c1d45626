"""A predictive density from a grid of predicted quantiles."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from quantilezoo._limits import require_memory
from quantilezoo._messages import Argument, InputError
from quantilezoo.results._level import CELLS, Level, tiles
from quantilezoo.results._prediction import NewRows


def density_from_quantiles(taus: np.ndarray, values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Differentiate a monotone interpolation of the cdf, and add exponential tails.

    The tails hold the mass beyond the outermost quantiles, and start at the mean density of
    the interval next to them.
    """
    values, first = np.unique(values, return_index=True)
    if len(values) < 2 or np.isnan(values).any():
        return np.full(len(grid), np.nan)
    taus = taus[first]
    heights = np.diff(taus) / np.diff(values)
    rates = heights[0] / taus[0], heights[-1] / (1 - taus[-1])
    # A knot in each tail makes the interpolation meet it smoothly.
    knots = np.array([values[0] - 0.1 / rates[0], *values, values[-1] + 0.1 / rates[1]])
    levels = np.array([taus[0] * np.exp(-0.1), *taus, 1 - (1 - taus[-1]) * np.exp(-0.1)])
    pieces: list[Callable[[np.ndarray], np.ndarray]] = [
        lambda y: heights[0] * np.exp(rates[0] * (y - values[0])),
        lambda y: heights[-1] * np.exp(-rates[1] * (y - values[-1])),
        PchipInterpolator(knots, levels).derivative(),
    ]
    return np.piecewise(grid, [grid < knots[0], grid > knots[-1]], pieces)


def densities(levels: list[Level], new: NewRows, grid: ArrayLike | None) -> pd.DataFrame:
    """`levels` are in rising order."""
    (rows, positions, index), outcome = new, levels[0].regression.outcome
    quantiles = np.full((len(index), len(levels)), np.nan)
    for where, tile in tiles(rows, max(1, CELLS // levels[0].size // len(levels))):
        values = np.stack([each.regression.location(each.draws, tile) for each in levels], axis=2)
        # Sorted means can all but tie, which makes a spike or cuts off a tail. Sorting each
        # draw first holds uncertain neighbours apart, and can only widen the density.
        quantiles[positions[where]] = np.sort(values, axis=2).mean(axis=0)
    if grid is None:
        seen = quantiles[positions] if len(rows) else levels[0].regression.rows.y
        low, high = seen.min() - np.ptp(seen) / 2, seen.max() + np.ptp(seen) / 2
        grid = np.linspace(max(low, outcome.left), min(high, outcome.right), 201)
    grid = np.asarray(grid, dtype=float)
    if grid.ndim != 1 or not np.isfinite(grid).all():
        raise InputError(Argument("grid"), " must be a list of finite values of the response.")
    require_memory(2.0 * len(index) * len(grid), "The densities", "Pass fewer rows as data.")
    taus = np.array([level.tau for level in levels])
    found = np.array([density_from_quantiles(taus, row, grid) for row in quantiles])
    inside = (grid >= outcome.left) & (grid <= outcome.right)
    return pd.DataFrame(found.reshape(-1, len(grid)) * inside, index, pd.Index(grid, name="value"))
