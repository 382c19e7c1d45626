"""A row's whole conditional law: its cdf and its density, with any crossing quantiles sorted."""

from collections.abc import Iterator
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from quantilezoo._messages import Argument, InputError, Message, ModelName, Row
from quantilezoo._numerics.indexed import pulled
from quantilezoo._numerics.kernels.rearranged import cdfs, mean_densities
from quantilezoo._numerics.rows import Draws, Rows, Selection
from quantilezoo._warnings import counted, warn
from quantilezoo.results._density import checked_grid, within_limits
from quantilezoo.results._level import CELLS, Level, tiles
from quantilezoo.results._prediction import NewRows
from quantilezoo.results._protocols import JointLaw
from quantilezoo.results._robust import Robust, cautions
from quantilezoo.results._robust.linear import Regressors
from quantilezoo.results._statistics import STATISTICS, describe

#: This many draws are enough to show whether a row's quantiles could cross, and their range.
_SOME_DRAWS = 400
#: Past this many draws times rows times values, a density thins the draws, to `_SOME_DRAWS` at the
#: fewest.
_MOST_WORK = 500_000_000
#: The default grid reaches from this quantile of the lowest row to its mirror image in the highest.
_TAIL = 0.001
#: The fractional parts of the golden ratio's multiples spread evenly over (0, 1), so they serve in
#: place of uniform draws.
_GOLDEN = (1 + 5**0.5) / 2


def law_of(level: Level, what: str) -> JointLaw:
    if level.joint is None:
        raise InputError(
            f"{what} needs the whole conditional distribution, which only a fit of ",
            *(ModelName("JointQuantile"), " has."),
        )
    return level.joint


def starts_of(level: Level, draws: Draws, rows: Rows) -> Iterator[tuple[Selection, np.ndarray]]:
    """Tiles of `JointLaw.starts`."""
    law = law_of(level, "This")
    for where, tile in tiles(rows, max(1, CELLS // len(draws["beta"]) // (3 * len(law.knots)))):
        yield where, law.starts(level.regression.location(draws, tile), draws, tile)


def warn_of_crossing(level: Level, new: NewRows) -> None:
    """Warn of new rows whose quantiles cross. None can within the fitted rows' convex hull."""
    (rows, positions, index), law = new, law_of(level, "This")
    spreads, shares = law.spreads(level.thinned(_SOME_DRAWS)), np.zeros(len(rows))
    for where, tile in rows.tiles(max(1, CELLS // spreads[..., 0].size)) if len(rows) else ():
        shares[where] = (spreads @ law.features(tile.x).T <= 0).any(axis=1).mean(axis=0)
    if count := int(np.count_nonzero(shares)):
        found = (
            f"The quantiles could cross at {counted(count, 'new row')}, outside the range of the "
            "fitted rows. At "
        )
        rest = (
            f" they do in {shares.max():.1%} of the draws. Sorting puts them in order, but such a "
            "prediction is an extrapolation."
        )
        warn(Message(found, Row(index[positions[shares.argmax()]]), rest))


def _values(value: ArrayLike, index: pd.Index) -> np.ndarray:
    values = np.array(value, object)
    if values.shape not in ((), (len(index),)) or not all(isinstance(v, Real) for v in values.flat):
        need = f" must be one number, or one for each of the {counted(len(index), 'row')}."
        raise InputError(Argument("value"), need)
    if isinstance(value, pd.Series) and not value.index.equals(index):
        raise InputError(Argument("value"), " is a Series with another index than the data's.")
    if values.ndim == 0 and np.isnan(float(values)):
        raise InputError(Argument("value"), " must be a number, not nan.")
    return np.broadcast_to(values.astype(float), len(index))


def _robustly(level: Level, robust: Robust, chances: np.ndarray, prob: float) -> np.ndarray:
    """Robust sds of some probabilities, and intervals that are symmetric in the log odds."""
    margin, odds = robust.margin(level), logit(chances.clip(1e-15, 1 - 1e-15))
    spread = margin.spread(margin.of_coordinates(Regressors(margin.values).slopes(odds).common))
    mean, plain, moves = chances.mean(axis=0), odds.std(axis=0), np.ptp(odds, axis=0) > 0
    ratio = np.divide(np.sqrt(spread.variance), plain, out=np.zeros(len(mean)), where=moves)
    lower, upper = (expit(odds.mean(axis=0) + sign * spread.reach(prob)) for sign in (-1, 1))
    ends = np.where(moves, [np.minimum(lower, mean), np.maximum(upper, mean)], mean)
    return np.vstack([ratio * chances.std(axis=0), ends])


def probability_below(
    level: Level, value: ArrayLike, new: NewRows, prob: float, robust: Robust | None
) -> pd.DataFrame:
    (rows, positions, index), stretches = new, law_of(level, "This").knots.stretches
    values = _values(value, index)
    table = np.full((len(index), len(STATISTICS)), np.nan)
    for where, starts in starts_of(level, level.draws, rows) if len(rows) else ():
        own, outcome = values[positions[where]], level.regression.outcome.at(rows[where])
        chances = cdfs(np.nan_to_num(own), starts, stretches)
        chances = np.select([own < outcome.left, own > outcome.right], [0.0, 1.0], chances)
        found = describe(chances, prob)
        if robust:
            found[1:] = _robustly(level, robust, chances, prob)
        table[positions[where]] = found.T
    table[np.isnan(values)] = np.nan
    if robust and len(rows):
        known = ~np.isnan(table[:, 0])
        terms = pulled(rows.x, np.ones(len(rows))) != 0
        cautions.warn_of_figures(robust, table[known, 1], "row", terms)
    return pd.DataFrame(table, index, STATISTICS)


def densities(level: Level, new: NewRows, grid: ArrayLike | None) -> pd.DataFrame:
    (rows, positions, index), law = new, law_of(level, "This")
    ends = [np.inf, -np.inf]
    if grid is None:
        some, spanned = level.thinned(_SOME_DRAWS), rows if len(rows) else level.regression.rows
        for tau in (_TAIL, 1 - _TAIL):
            there = some | {"beta": law.coefficients(some["beta"], some, tau)}
            r = level.model._regression(tau)
            for _, tile in tiles(spanned, CELLS // _SOME_DRAWS):
                found = np.quantile(r.location(there, tile), [0.1, 0.9], axis=0)
                ends = [min(ends[0], found.min()), max(ends[1], found.max())]
    grid = checked_grid(level, new, grid, *ends)
    table, order = np.full((len(index), len(grid)), np.nan), np.argsort(grid)
    if len(rows) and len(grid):
        distinct, places = rows.distinct()
        draws = level.thinned(max(_SOME_DRAWS, _MOST_WORK // (len(distinct) * len(grid))))
        found = np.empty((len(distinct), len(grid)))
        for where, starts in starts_of(level, draws, distinct):
            found[where] = mean_densities(grid[order], starts, law.knots.stretches)
        table[positions] = found[places][:, np.argsort(order)]
    return within_limits(level, new, grid, table)


def fitted_levels(level: Level, count: int) -> np.ndarray:
    """Each fitted row's cdf at its own response (its PIT value) in `count` draws, as (draw, row).

    A censored or rounded row's is spread evenly over the range that it could have.
    """
    rows, stretches = (
        level.regression.rows,
        law_of(level, "The plot of fitted levels").knots.stretches,
    )
    draws, (y, sides, halves) = level.thinned(count), rows.seen.T[:3]
    found = np.empty((len(draws["beta"]), len(rows)))
    for where, starts in starts_of(level, draws, rows):
        low, high = (cdfs(y[where] + sign * halves[where], starts, stretches) for sign in (-1, 1))
        low, high = np.where(sides[where] < 0, 0, low), np.where(sides[where] > 0, 1, high)
        shares = np.add.outer(np.arange(len(low)) / len(low), _GOLDEN * np.arange(len(rows))[where])
        found[:, where] = low + (high - low) * (shares % 1)
    return found
