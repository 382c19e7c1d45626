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


def checked_grid(
    level: Level, new: NewRows, grid: ArrayLike | None, low: float, high: float
) -> np.ndarray:
    """The user's grid, checked, or else one from `low` to `high` within any censoring limits."""
    rows, _, index = new
    if grid is None:
        outcome = level.regression.outcome.at(rows) if len(rows) else level.regression.outcome
        left, right = np.min(outcome.left), np.max(outcome.right)
        grid = np.linspace(np.maximum(low, left), np.minimum(high, right), 201)
    grid = np.asarray(grid, dtype=float)
    if grid.ndim != 1 or not np.isfinite(grid).all():
        raise InputError(Argument("grid"), " must be a list of finite values of the response.")
    require_memory(2.0 * len(index) * len(grid), "The densities", "Pass fewer rows as data.")
    return grid


def within_limits(level: Level, new: NewRows, grid: np.ndarray, found: np.ndarray) -> pd.DataFrame:
    """The table of the densities of (row, value), which are zero beyond a limit."""
    rows, positions, index = new
    outcome = level.regression.outcome.at(rows)
    found[positions] *= ((grid[:, None] >= outcome.left) & (grid[:, None] <= outcome.right)).T
    return pd.DataFrame(found, index, pd.Index(grid, name="value"))


def densities(levels: list[Level], new: NewRows, grid: ArrayLike | None) -> pd.DataFrame:
    """`levels` are in rising order."""
    rows, positions, index = new
    quantiles = np.full((len(index), len(levels)), np.nan)
    for where, tile in tiles(rows, max(1, CELLS // levels[0].size // len(levels))):
        values = np.stack([each.regression.location(each.draws, tile) for each in levels], axis=2)
        # Sorted means can all but tie, which makes a spike or cuts off a tail. Sorting each
        # draw first holds uncertain neighbours apart, and can only widen the density.
        quantiles[positions[where]] = np.sort(values, axis=2).mean(axis=0)
    seen = quantiles[positions] if len(rows) else levels[0].regression.rows.y
    reach = np.ptp(seen) / 2
    grid = checked_grid(levels[0], new, grid, seen.min() - reach, seen.max() + reach)
    taus = np.array([level.tau for level in levels])
    found = np.array([density_from_quantiles(taus, row, grid) for row in quantiles])
    return within_limits(levels[0], new, grid, found.reshape(-1, len(grid)))
