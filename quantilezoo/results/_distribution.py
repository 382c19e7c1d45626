"""A row's whole conditional distribution.

A joint fit has it exactly, with any crossing quantiles sorted. Quantiles that were fitted apart
give a density by interpolation.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from quantilezoo._limits import one_of, require_memory
from quantilezoo._messages import Argument, InputError, ModelName
from quantilezoo._numerics.kernels.rearranged import cdfs, mean_densities
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo.results._new_rows import SOME_DRAWS, new_rows
from quantilezoo.results._posterior import QuantilePosterior, rising, taus_of, tiles

#: Past this many draws times rows times values, a density thins the draws.
_MOST_WORK = 500_000_000
#: The default grid reaches from this quantile of the lowest row to its mirror image in the highest.
_TAIL = 0.001
#: The fractional parts of the golden ratio's multiples spread evenly over (0, 1), so they serve in
#: place of uniform draws.
_GOLDEN = (1 + 5**0.5) / 2


def law_of(post: QuantilePosterior, what: str) -> Any:
    if post.joint is None:
        raise InputError(
            f"{what} needs the whole conditional distribution, which only a fit of ",
            *(ModelName("JointQuantile"), " has."),
        )
    return post.joint


def _segments(
    post: QuantilePosterior, draws: Draws, rows: Rows
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In tiles, each row's quantile function at the start of each segment between the knots."""
    for where, tile in tiles(rows, len(draws["beta"]) * 3 * len(post.joint.knots)):
        yield where, post.joint.starts(post.regression.location(draws, tile), draws, tile)


def pit_values(post: QuantilePosterior, count: int) -> np.ndarray:
    """Each fitted row's cdf at its own response in `count` draws, as (draw, row).

    This is the probability integral transform. A censored or rounded row's value is spread evenly
    over the range that it could have.
    """
    rows, stretches = (
        post.regression.rows,
        law_of(post, "plot_fitted_levels()").knots.stretches,
    )
    draws, (y, sides, halves) = post.thinned(count), rows.seen.T[:3]
    found = np.empty((len(draws["beta"]), len(rows)))
    for where, starts in _segments(post, draws, rows):
        low, high = (cdfs(y[where] + sign * halves[where], starts, stretches) for sign in (-1, 1))
        low, high = np.where(sides[where] < 0, 0, low), np.where(sides[where] > 0, 1, high)
        shares = np.add.outer(np.arange(len(low)) / len(low), _GOLDEN * np.arange(len(rows))[where])
        found[:, where] = low + (high - low) * (shares % 1)
    return found


def _interpolated(values: np.ndarray, taus: np.ndarray, grid: np.ndarray) -> np.ndarray:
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
    chances = np.array([taus[0] * np.exp(-0.1), *taus, 1 - (1 - taus[-1]) * np.exp(-0.1)])
    pieces: list[Callable[[np.ndarray], np.ndarray]] = [
        lambda y: heights[0] * np.exp(rates[0] * (y - values[0])),
        lambda y: heights[-1] * np.exp(-rates[1] * (y - values[-1])),
        PchipInterpolator(knots, chances).derivative(),
    ]
    return np.piecewise(grid, [grid < knots[0], grid > knots[-1]], pieces)


def _sorted_quantiles(posts: list[QuantilePosterior], rows: Rows) -> np.ndarray:
    """The rows' quantiles, as (row, quantile).

    Sorted means can all but tie, which makes a spike or cuts off a tail. Sorting each draw first
    holds uncertain neighbours apart, and can only widen the density.
    """
    found = np.empty((len(rows), len(posts)))
    for where, tile in tiles(rows, posts[0].size * len(posts)):
        values = np.stack([post.regression.location(post.draws, tile) for post in posts], axis=2)
        found[where] = np.sort(values, axis=2).mean(axis=0)
    return found


def _joint_range(post: QuantilePosterior, rows: Rows) -> tuple[float, float]:
    some, ends = post.thinned(SOME_DRAWS), []
    for tau in (_TAIL, 1 - _TAIL):
        there = some | {"beta": post.joint.coefficients(some["beta"], some, tau)}
        r = post.model._regression(tau)
        for _, tile in tiles(rows, SOME_DRAWS):
            ends.append(np.quantile(r.location(there, tile), [0.1, 0.9], axis=0).ravel())
    return min(map(np.min, ends)), max(map(np.max, ends))


def densities(
    posts: list[QuantilePosterior], data: object, grid: ArrayLike | None, groups: str
) -> pd.DataFrame:
    """`posts` has a posterior for each likelihood."""
    post, posts = replace(posts[0], new_groups=groups == "new"), rising(posts)
    if not post.joint:
        if post.regression.outcome.discrete or len(posts) < 3:
            raise InputError(
                "A density needs a continuous response, fitted at 3 quantiles or more."
            )
        one_of("groups", groups, ("fitted", "zero"))
    rows, positions, index = new_rows(post, data, groups)
    distinct, places = (rows if len(rows) else post.regression.rows[:1]).distinct()
    outcome = post.regression.outcome.at(distinct)
    quantiles = np.zeros(0) if post.joint else _sorted_quantiles(posts, distinct)
    if grid is None:
        if post.joint:
            low, high = _joint_range(post, distinct)
        else:
            low, high = (
                quantiles.min() - np.ptp(quantiles) / 2,
                quantiles.max() + np.ptp(quantiles) / 2,
            )
        grid = np.linspace(max(low, np.min(outcome.left)), min(high, np.max(outcome.right)), 201)
    grid = np.asarray(grid, dtype=float)
    if grid.ndim != 1 or not np.isfinite(grid).all():
        raise InputError(Argument("grid"), " must be a list of finite values of the response.")
    require_memory(3.0 * len(index) * len(grid), "The densities", "Pass fewer rows as data.")
    found, table = np.empty((len(distinct), len(grid))), np.full((len(index), len(grid)), np.nan)
    if post.joint:
        draws, order = (
            post.thinned(max(SOME_DRAWS, _MOST_WORK // (found.size or 1))),
            grid.argsort(),
        )
        for where, starts in _segments(post, draws, distinct):
            found[np.ix_(where, order)] = mean_densities(
                grid[order], starts, post.joint.knots.stretches
            )
    else:
        found[:] = np.apply_along_axis(_interpolated, 1, quantiles, taus_of(posts).to_numpy(), grid)
    found *= ((grid[:, None] >= outcome.left) & (grid[:, None] <= outcome.right)).T
    table[positions] = found[places][: len(rows)]
    return pd.DataFrame(table, index, pd.Index(grid, name="value"))
