"""The rows' influences and leverages in a linear quantile model of many rows.

A row that keeps its side of the fitted plane at every draw has a log-likelihood that is linear in
the coefficients. Its influence is then its score times their posterior covariance, and it has no
leverage. Only the rows near the plane need draws. Each of those depends on the coefficients through
its location alone, so its score is the slope of its log-likelihood on that location.
"""

import numpy as np

from quantilezoo._numerics.rows import evenly_spaced
from quantilezoo._numerics.units import root_of
from quantilezoo._parts.kernels.check_loss import log_densities, slopes_and_curvatures
from quantilezoo._parts.near_rows import CheckLosses
from quantilezoo.results._robust.coordinates import BLOCKS, RobustCoordinates
from quantilezoo.results._robust.influence import MOST_DRAWS, LeverageFactors, RowInfluence

#: A row is near if the plane comes within so many posterior sds of it.
_NEAR = 4.0
_TILE_ROWS = 64


class ManyRowsInfluence(RowInfluence):
    """The scores need no blocks of draws, since all their noise is that of one covariance."""

    blocks = 1

    def __init__(
        self, coordinates: RobustCoordinates, rows: CheckLosses, curved: np.ndarray
    ) -> None:
        super().__init__(coordinates)
        post, p, covariance = self.post, rows.quantile, coordinates.covariance
        self._loadings, sigma = coordinates.loadings[post.places("beta")], post.means["sigma"]
        self.curved, (signs, gaps) = curved, rows.placed(post.means["beta"])
        slopes, curvatures, near = p - (signs < 0), np.zeros(len(gaps)), np.flatnonzero(curved)
        draws = post.draws["beta"][evenly_spaced(post.size, MOST_DRAWS)]
        draws, some = (draws - draws.mean(axis=0)).T, rows.at(near)
        for start in range(0, len(near), _TILE_ROWS):
            which = near[tile := slice(start, start + _TILE_ROWS)]
            shifts = np.ascontiguousarray(some.x[tile] @ draws)
            own = shifts, signs[which] * gaps[which], some.halves[tile], p
            slopes[which], curvatures[which] = slopes_and_curvatures(*own)
        self._scores = rows.powers * slopes / sigma
        self._curvatures = rows.powers * curvatures.clip(0) / sigma
        # Each row's check loss at the posterior mean, over sigma.
        at_means = signs * gaps, np.zeros((1, len(gaps))), p, np.array([sigma]), rows.halves
        losses = np.log(p * (1 - p) / sigma) - log_densities(*at_means, None)[0]
        self._scale_scores = rows.powers * (losses - (rows.sides == 0)) / sigma
        #: The posterior covariances of the coefficients and of sigma with the coordinates.
        self._moves = self._loadings @ covariance
        self._scale_moves = coordinates.loadings[post.places("sigma")] @ covariance
        self._scale_moves *= coordinates.of_law.any() and post.regression.rate <= 1

    def influences(self, which: np.ndarray) -> list[np.ndarray]:
        found = self.rows.x[which] @ self._moves
        found *= self._scores[which, None]
        found += self._scale_scores[which, None] @ self._scale_moves
        return [found[:, None], np.zeros((len(which), 0))]

    def leverage(self, which: np.ndarray) -> LeverageFactors:
        slope = self.rows.x[which] @ self._loadings
        response = slope @ self.coordinates.covariance * self._curvatures[which, None]
        response, slope = (np.stack([each, each], axis=1)[:, None] for each in (response, slope))
        return LeverageFactors(response, slope, np.zeros((len(which), 1, 0)))

    def noise_in(self, squares: np.ndarray) -> np.ndarray:
        """Each block of draws has its own covariance, and would stretch the influences by that."""
        c, found = self.coordinates, 0 * squares
        precision = np.linalg.pinv(c.covariance, 1e-9, True)
        for block in np.array_split(c.every, BLOCKS):
            error = precision @ (block.T @ block / len(block) - c.covariance)
            found += error.T @ squares @ error
        return found / (BLOCKS * (BLOCKS - 1))


def influence_of_rows(coordinates: RobustCoordinates) -> RowInfluence:
    """The closed forms where they hold, and else the covariances of all the rows' draws."""
    if (rows := CheckLosses.of((post := coordinates.post).regression)) is not None:
        root = coordinates.loadings[post.places("beta")] @ root_of(coordinates.covariance)
        near = rows.placed(post.means["beta"])[1] - rows.halves < _NEAR * rows.sds(root)
        # A censored row's likelihood is no check loss near its limit.
        if not rows.sides[near].any():
            return ManyRowsInfluence(coordinates, rows, near)
    return RowInfluence(coordinates)
