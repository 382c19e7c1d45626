"""The robust covariance at one quantile, and the variance that it gives to any quantity."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from quantilezoo._numerics.indexed import Design, Indexed, as_sparse
from quantilezoo.results._robust.freedom import Leading, freedom
from quantilezoo.results._robust.kinks import Kinks
from quantilezoo.results._statistics import tails


class Gradients(NamedTuple):
    """The gradients of some quantities that are linear in the parameters."""

    #: As (quantity, coordinate).
    common: np.ndarray
    #: Each one's variance from errors that are independent of the coordinates, and the sum of the
    #: fourth powers of the influences behind that variance.
    apart: np.ndarray
    fourths: np.ndarray

    def combined(self, factors: np.ndarray, common: np.ndarray) -> "Gradients":
        """These times the factors, plus some that depend on the coordinates alone."""
        both = self.common * factors[:, None] + common
        return Gradients(both, self.apart * factors**2, self.fourths * factors**4)


class Spread(NamedTuple):
    variance: np.ndarray
    freedom: np.ndarray

    def reach(self, prob: float) -> np.ndarray:
        """From the estimate to either end of its t interval."""
        return np.sqrt(self.variance) * t_quantile(self.freedom, prob)


def t_quantile(degrees: np.ndarray, prob: float) -> np.ndarray:
    """Many at once are interpolated, to five digits, since each is slow to find."""
    upper = tails(prob)[1]
    if degrees.size <= 200 or degrees.min() == degrees.max():
        distinct, places = np.unique(degrees, return_inverse=True)
        return stdtrit(distinct, upper)[places]
    grid = np.linspace(1 / degrees.max(), 1 / degrees.min(), 100)
    return np.exp(np.interp(1 / degrees, grid, np.log(stdtrit(1 / grid, upper))))


def is_known(seen: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """Whether each variance stands clear of Monte Carlo noise, judging by its two parts.

    Noise can make either part negative. Once that cancels half of the other, the sum would be small
    by accident.
    """
    return seen + hidden + np.minimum(seen, hidden).clip(max=0) > 0


def _power(x: Design, power: int) -> Design:
    return replace(x, dense=x.dense**power) if isinstance(x, Indexed) else x**power


@dataclass(frozen=True)
class Margin:
    """The parameters' errors are `loadings` times those of the coordinates, plus some apart.

    Arrays by place have the smooth rows of the summary first.
    """

    variables: np.ndarray
    loadings: np.ndarray
    #: The draws of the coordinates.
    values: np.ndarray
    #: The coordinates' covariance, and the part of it that the jackknife sees.
    common: np.ndarray
    seen: np.ndarray
    #: By place, the variance of an error that moves that parameter alone, and its
    #: `Largest.unevenness`.
    alone: np.ndarray
    unevenness: np.ndarray
    #: As (place, error), more independent errors that each move many places.
    shared: np.ndarray
    #: By place, False where Monte Carlo noise swamps the variance or the draws never moved.
    known: np.ndarray
    largest: Leading
    #: The design's degrees of freedom.
    most: int
    #: With group effects, the rows' mean square score over their mean curvature, and at least 1.
    dispersion: float = 1.0
    kinks: Kinks | None = None

    def of_places(self, places: np.ndarray | slice) -> Gradients:
        alone, shared = self.alone[places], self.shared[places]
        apart = alone + np.vecdot(shared, shared)
        return Gradients(self.loadings[places], apart, alone**2 * self.unevenness[places])

    def of_coordinates(self, slopes: np.ndarray) -> Gradients:
        return Gradients(slopes, *np.zeros((2, len(slopes))))

    def of_changes(self, before: Design, after: Design) -> Gradients:
        """The gradients of the change in location from the one row `before` to each of `after`."""
        own = self.variables == "beta"
        change = as_sparse(after) - as_sparse(before)[np.zeros(len(after), int)]
        alone, shared = self.alone[own], change @ self.shared[own]
        apart = change.power(2) @ alone + np.vecdot(shared, shared)
        fourths = change.power(4) @ (alone**2 * self.unevenness[own])
        return Gradients(change @ self.loadings[own], apart, fourths)

    def of_designs(
        self, designs: Mapping[str, Design], factors: Mapping[str, float] | None = None
    ) -> Gradients:
        """The gradients of a sum of variables, each times its design matrix and any factor."""
        pairs = [(x, self.variables == n, (factors or {}).get(n, 1.0)) for n, x in designs.items()]

        def total(by_place: np.ndarray, power: int = 1) -> np.ndarray:
            if not by_place.any():
                return np.zeros((len(pairs[0][0]), *by_place.shape[1:]))
            parts = (_power(x, power) @ (by_place[own] * f**power) for x, own, f in pairs)
            return np.asarray(sum(parts))

        shared = total(self.shared)
        apart = total(self.alone, 2) + np.vecdot(shared, shared)
        return Gradients(total(self.loadings), apart, total(self.alone**2 * self.unevenness, 4))

    def of_summary(self, rows: int) -> Spread:
        variance, degrees = self.spread(self.of_places(slice(rows)))
        return Spread(np.where(self.known[:rows], variance, np.nan), degrees)

    def spread(self, gradients: Gradients) -> Spread:
        """Each quantity's variance and degrees of freedom. A variance that noise swamps is NaN."""
        g, apart, fourths = gradients
        common, seen = (np.vecdot(g @ each, g) for each in (self.common, self.seen))
        uneven = self.largest.unevenness(g, self.seen)
        variance = common + apart
        with np.errstate(all="ignore"):
            noise = self.kinks.noise(g) * (common / variance) ** 2 if self.kinks else 0.0
            degrees = freedom((uneven * common**2 + fourths) / variance**2, self.most, noise=noise)
        usable = is_known(seen, variance - seen) | (variance == 0)
        usable &= self.known[self.variables == "beta"].any()
        return Spread(np.where(usable, variance, np.nan), degrees)
