"""How much better a row is predicted because rows that it is correlated with were fitted.

Leave-one-out takes out the row alone. Taking out the rest of its cluster too moves the parameters
by minus their influences, and so lowers the row's log-likelihood by its posterior covariance with
theirs. This is the same one step that gives the robust intervals.
"""

import numpy as np

from quantilezoo._limits import require_memory
from quantilezoo._numerics.units import Dependence, Units, summing
from quantilezoo.results._level import CELLS, Level, tiles
from quantilezoo.results._robust.linear import Regressors
from quantilezoo.results._robust.source import smooth_rows

#: Past this leverage one step says little of what leaving the cluster out would do.
_MOST_LEVERAGE = 0.5


def _slopes(level: Level) -> tuple[np.ndarray, np.ndarray]:
    """The rows' weighted scores and their locations' gradients, each as (row, coordinate).

    The coordinates have the identity as their posterior covariance. Group effects and factors of
    many levels are not among them: a level that is left out has nothing to be predicted from.
    """
    r, names = level.regression, [row for row in smooth_rows(level) if row not in level.folds]
    require_memory(4.0 * len(r.rows) * len(names), "The criteria", "Use fewer terms.")
    values = np.column_stack([level.scalars[name].ravel()[level.kept] for name in names])
    span = Regressors(values / values.std(axis=0).clip(1e-300)).span / np.sqrt(level.size)
    scores, gradients = np.empty((2, len(r.rows), span.shape[1]))
    for where, tile in tiles(r.rows, max(1, CELLS // 4 // level.size)):
        for found, each in ((scores, r.pointwise), (gradients, r.location)):
            values = each(level.draws, tile)
            found[where] = (values - values[0]).T @ span
    return scores * r.rows.mass[:, None], gradients


def _within(
    units: Units, scores: np.ndarray, gradients: np.ndarray, mass: np.ndarray
) -> np.ndarray:
    """Each row's loss from the other rows of its unit."""
    codes, totals = units.codes, summing(units.codes) @ scores
    # The fit follows a unit by its leverage, which makes the unit's score look smaller than it is.
    own = np.bincount(codes, mass * np.vecdot(gradients, totals[codes]) ** 2)
    every = np.vecdot(totals @ (gradients.T * mass @ gradients), totals)
    leverage = (own / every.clip(1e-300)).clip(0, _MOST_LEVERAGE)
    factors = (1 - leverage / 2) / (1 - leverage) ** 2
    return factors[codes] * np.vecdot(scores, totals[codes] - scores)


def optimism(level: Level, dependence: Dependence) -> np.ndarray:
    """What to take off each fitted row's left-out log density, before its weight."""
    r = level.regression
    if len(smooth_rows(level)) == len(level.folds):
        return np.zeros(len(r.rows))
    scores, gradients = _slopes(level)
    terms = dependence.terms(dependence.width_of_rows(scores))
    found = sum(sign * _within(units, scores, gradients, r.rows.mass) for sign, units in terms)
    # Leaving more rows out cannot help, on average.
    return r.rate * found / r.rows.mass * (np.sum(found) > 0)
