"""Robust intervals of predictions, which stay among the values that a prediction can take."""

import numpy as np
from scipy.special import expit, logit, ndtr

from quantilezoo._numerics.kernels.columns import moments
from quantilezoo._numerics.rows import Rows, Selection, evenly_spaced, take
from quantilezoo.results._level import CELLS, Level, is_linear
from quantilezoo.results._robust.linear import Regressors, of_locations
from quantilezoo.results._robust.margin import Gradients, Margin

#: A probability is so nearly linear over the posterior that these draws give its slopes.
_DRAWS = 300


def _clipped_sd(
    centre: np.ndarray, sd: np.ndarray, left: float | np.ndarray, right: float | np.ndarray
) -> np.ndarray:
    """The sd of a normal variable that is censored at two limits."""
    with np.errstate(all="ignore"):
        low, high = (np.nan_to_num((end - centre) / sd).clip(-40, 40) for end in (left, right))
    below, above = ndtr(low), ndtr(-high)
    at_low, at_high = (np.exp(-(end**2) / 2) / np.sqrt(2 * np.pi) for end in (low, high))
    mean = low * below + high * above + at_low - at_high
    inside = (1 - below - above) * (1 + mean**2) + (low - 2 * mean) * at_low
    inside -= (high - 2 * mean) * at_high
    return sd * np.sqrt((inside + (low - mean) ** 2 * below + (high - mean) ** 2 * above).clip(0))


class Predictions:
    """The robust statistics of some rows' predictions at one quantile.

    Unless the prediction is the location itself, `note` must first be given their draws.
    """

    def __init__(self, level: Level, margin: Margin, rows: Rows, categories: int) -> None:
        self.level, self.margin, self.rows, self.categories = level, margin, rows, categories
        #: The posterior mean and sd of each row's location.
        self._locations = np.empty((2, len(rows)))
        if categories:
            # A category's probability depends on the location, and on the scale, shape and
            # cut-points, which are the parameters that are not listed here.
            r = level.regression
            apart = [
                *level.regressors,
                "",
                *(n for each in r.hierarchies for n in each.spread_names),
            ]
            apart += [kind.name for kind in level.kinds.values() if not kind.shown]
            shared = margin.loadings[~np.isin(margin.variables, apart)]
            sizes = np.linalg.norm(shared, axis=1, keepdims=True)
            self._shared = shared / np.where(sizes > 0, sizes, 1)
            self._some = evenly_spaced(level.size, max(_DRAWS, 10 * len(shared)))
            self._regressors = Regressors(margin.values[self._some] @ self._shared.T)
            self._slopes = np.empty((len(rows), categories, 1 + len(shared)))

    def note(self, where: Selection, eta: np.ndarray, values: np.ndarray) -> None:
        self._locations[:, where] = moments(np.ascontiguousarray(eta))
        for k in range(self.categories):
            common, own = self._regressors.slopes(values[self._some, :, k], eta[self._some])
            self._slopes[where, k] = np.column_stack([own, common])

    def _rising(self, where: slice, g: Gradients, sd: np.ndarray, prob: float) -> list[np.ndarray]:
        """A prediction that rises with the location alone takes its ends from the location's."""
        outcome = self.level.regression.outcome.at(self.rows[where])
        centre, posterior = self._locations[:, where]
        spread = self.margin.spread(g)
        robust, reach = np.sqrt(spread.variance), np.nan_to_num(spread.reach(prob))
        with np.errstate(all="ignore"):
            ends = [
                outcome.prediction(end[None], take(self.level.draws, slice(1)))[0, :, 0]
                for end in (centre - reach, centre + reach)
            ]
        if outcome.discrete:
            robust *= np.divide(sd, posterior, out=np.zeros(len(sd)), where=posterior > 0)
        elif not is_linear(self.level):
            robust = _clipped_sd(centre, robust, outcome.left, outcome.right)
        return [robust, *ends]

    def _category(
        self, slopes: np.ndarray, g: Gradients, plain: np.ndarray, prob: float
    ) -> list[np.ndarray]:
        """The interval is symmetric in the log odds, which are taken to be normal."""
        spread = self.margin.spread(g.combined(slopes[:, 0], slopes[:, 1:] @ self._shared))
        mean, sd = plain[0].clip(0, 1), plain[1]
        with np.errstate(all="ignore"):
            width = np.sqrt(np.log1p(np.square(sd / (mean * (1 - mean)))))
            centre = logit(mean) + (mean - 0.5) * width**2
            reach = spread.reach(prob) / sd * width
            ends = (expit(centre + sign * reach) for sign in (-1, 1))
            return [np.sqrt(spread.variance), *(np.where(np.isnan(e), mean, e) for e in ends)]

    def described(self, plain: np.ndarray, prob: float) -> np.ndarray:
        """The robust sd and ends from the posterior's statistics, as (statistic, row, category)."""
        found, margin = np.empty((3, *plain.shape[1:])), self.margin
        if is_linear(self.level):
            self._locations = plain[:2, :, 0]
        gradients, most = of_locations(self.level, margin), max(margin.largest.size, 250)
        for where, tile in self.rows.tiles(max(1, CELLS // 2 // most)):
            g = gradients(tile)
            if not self.categories:
                found[:, where, 0] = self._rising(where, g, plain[1, where, 0], prob)
            for k in range(self.categories):
                slopes = self._slopes[where, k]
                found[:, where, k] = self._category(slopes, g, plain[:, where, k], prob)
        # The mean of a curved prediction can lie outside the curve's values at the two ends.
        found[1], found[2] = np.minimum(found[1], plain[0]), np.maximum(found[2], plain[0])
        return np.where(np.isnan(found[0]), np.nan, found)
