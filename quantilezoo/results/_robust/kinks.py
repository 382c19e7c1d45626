"""How uncertain a robust sd is because few rows lie near the fitted quantile.

A robust sd is in proportion to the posterior variance, which is one over the likelihood's
curvature. A check loss is straight but for its kink, so that curvature comes only from the rows
within a posterior sd or two of the fitted quantile. In a tail, and at the edge of the data, those
are a handful of 500. The sd then varies by a third between samples.

If the rows have the shares c of a quantity's curvature, the curvature's relative variance is about
the sum of c squared. Its effect on an interval is that of one over it in degrees of freedom.
"""

import numpy as np

from quantilezoo._numerics.rows import evenly_spaced, take
from quantilezoo._numerics.units import Units, summing
from quantilezoo.results._level import CELLS, Level, tiles
from quantilezoo.results._robust.leverage import MOST_DRAWS, moved

#: Only so many rows are kept. Where more lie near the quantile, the curvature is known well.
_MOST_ROWS = 256
#: So many draws show which rows those are.
_FEW_DRAWS = 32
#: The step of the second difference, in posterior sds of the row's location.
_STEP = 0.2


def _nearest(level: Level) -> np.ndarray:
    """The rows with the most leverage, if each location's posterior were normal."""
    r, draws = level.regression, level.thinned(_FEW_DRAWS)
    sizes = np.empty(len(r.rows))
    for where, tile in tiles(r.rows, CELLS // _FEW_DRAWS):
        eta = r.location(draws, tile)
        sd = eta.std(axis=0).clip(1e-300)
        gaps = (abs(tile.y - eta.mean(axis=0)) / sd).clip(max=1e3)
        sizes[where] = np.log(sd * tile.power * r.kept(tile)) - gaps**2 / 2
    return np.argsort(-sizes, kind="stable")[:_MOST_ROWS]


class Kinks:
    """`values` are the draws of the coordinates, and `units` the design's finest clusters."""

    def __init__(self, level: Level, values: np.ndarray, units: Units) -> None:
        r, some, which = level.regression, evenly_spaced(level.size, MOST_DRAWS), _nearest(level)
        draws, rows = take(level.draws, some), r.rows[which]
        values, eta = values[some] - values[some].mean(axis=0), r.location(draws, rows)
        step = _STEP * np.where(np.ptp(eta, axis=0) > 0, eta.std(axis=0), 1.0)
        below, here, above = (r.working(draws, moved(rows, 0, k * step)) for k in (-1, 0, 1))
        curvature = np.nan_to_num((2 * here - below - above).mean(axis=0) / step**2).clip(0)
        moves = (eta - eta.mean(axis=0)).T @ values / len(values)
        self._vectors = moves * np.sqrt(curvature * rows.power)[:, None]
        self._covariance = values.T @ values / len(values)
        self._by_unit = summing(np.unique(units.codes[which], return_inverse=True)[1])
        self._units = units.count

    def noise(self, g: np.ndarray) -> np.ndarray:
        """The relative variance of the curvature, for quantities with the gradients `g`."""
        whole = np.vecdot(g @ self._covariance, g).clip(1e-300)
        shares = np.square(self._vectors @ g.T) / whole
        # A cluster's rows come near together, but the even share of each cluster is no noise.
        shared = (
            np.square(self._by_unit @ shares).sum(axis=0) - shares.sum(axis=0) ** 2 / self._units
        )
        return np.maximum(np.square(shares).sum(axis=0), shared)


def kinks_of(level: Level, values: np.ndarray, units: Units) -> Kinks | None:
    """A discrete response has a smooth likelihood, and the joint model has no one kink."""
    smooth = level.regression.outcome.discrete or level.joint or level.tau is None
    return None if smooth else Kinks(level, values, units)
