"""An asymmetric Laplace likelihood from the rows near the fitted plane alone.

The check loss is linear on either side of its kink. So all the rows that stay on their side of the
plane add up to one linear term (Portnoy and Koenker, 1997). Write the coefficients as
`centre + root @ u`, where u is about standard normal a posteriori. A row then keeps its side while
the length of u is under its *reach*: its distance from the plane, over the length of `x @ root`.
With the rows sorted by their reach, a draw need visit only the first few. That is exact for any u.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.design import Design
from quantilezoo._numerics.rows import Selection
from quantilezoo._parts.classical import has_many_rows
from quantilezoo._parts.kernels.check_loss import crossing_losses
from quantilezoo._parts.regression import Regression

#: A tile of (draw, row) with this many cells stays in the processor's cache.
_TILE_CELLS = 64_000
#: The sorted rows are visited in runs, which grow by the factor from the least length to the most.
_GROWTH, _SHORTEST_RUN, _LONGEST_RUN = 0.15, 256, 16_384


class CheckLosses(NamedTuple):
    """A regression's distinct rows, as its working likelihood counts them."""

    quantile: float
    x: Design
    y: np.ndarray
    #: The half-width of each row's rounding, and the power of its likelihood.
    halves: np.ndarray
    powers: np.ndarray
    #: Its count times its sampling weight.
    mass: np.ndarray
    #: -1 or +1 if the likelihood takes it to be censored on the left or the right, and else 0.
    sides: np.ndarray

    @staticmethod
    def describe(r: Regression) -> bool:
        """Whether the rows are many, and the only parameters are `beta` and the AL's scale."""
        plain = r.law.is_check_loss and not r.outcome.discrete
        return plain and [*r.parameters] == ["beta", "sigma"] and has_many_rows(r.rows.x, r.basis)

    @classmethod
    def of(cls, r: Regression) -> "CheckLosses | None":
        if not cls.describe(r):
            return None
        rows, each = r.distinct[0], np.ones(len(r.distinct[0]))
        y, sides = rows.y - vars(rows).get("offset", 0.0), r.outcome.sides(rows.seen)
        halves, powers = rows.half if r.rounds else 0 * each, r.rate * r.kept(rows) * each
        sides = (sides * (not r.is_remedied)).astype(np.int8)
        return cls(r.law.quantile or 0.5, rows.x, y, halves, powers, rows.mass, sides)

    def at(self, which: Selection) -> "CheckLosses":
        return CheckLosses(self.quantile, self.x[which], *(each[which] for each in self[2:]))

    @property
    def weights(self) -> np.ndarray:
        return self.powers * self.mass

    def sds(self, root: np.ndarray) -> np.ndarray:
        """Those of the rows' locations, if the coefficients have the covariance `root @ root.T`."""
        found, step = np.empty(len(self.y)), _TILE_CELLS // len(root)
        for start in range(0, len(found), step):
            whitened = self.x[start : start + step].dot(np.ascontiguousarray(root.T))
            found[start : start + step] = np.einsum("ji,ji->i", whitened, whitened)
        return np.sqrt(found)

    def placed(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The side of the plane on which each row's likelihood is linear, and its gap on that side.

        A censored row's gap is negative if the plane lies beyond its limit.
        """
        residuals = self.y - self.x @ beta
        signs = np.where(self.sides, self.sides, np.where(residuals > 0, 1.0, -1.0))
        return signs, signs * residuals


class NearRows:
    """The log-likelihood of the coefficients `centre + root @ u` and of the scale."""

    def __init__(self, rows: CheckLosses, centre: np.ndarray, root: np.ndarray) -> None:
        self.rows, self.centre, self.root, p = rows, centre, root, rows.quantile
        (signs, gaps), weights = rows.placed(centre), rows.weights
        reach = (gaps - rows.halves).clip(0) / rows.sds(root).clip(1e-150)
        self._order = np.argsort(reach).astype(np.min_scalar_type(len(reach)))
        self._starts = [0]
        while (last := self._starts[-1]) < len(reach):
            self._starts.append(last + int(np.clip(_GROWTH * last, _SHORTEST_RUN, _LONGEST_RUN)))
        #: The least reach in each run of the sorted rows.
        self._reaches = reach[self._order[self._starts[:-1]]]
        slopes = weights * (p - (signs < 0))
        #: If no row changed its side, the total check loss would be `loss + gradient @ u`.
        self.loss, self.gradient = slopes @ (signs * gaps), -rows.x.totals(slopes) @ root
        left, self.size, right = np.bincount(rows.sides + 1, weights, 3)
        self._constant = (left + self.size) * np.log(p) + (right + self.size) * np.log1p(-p)

    def count(self, reach: float) -> int:
        """That of all the rows whose reach is less, and a few more to the end of their run."""
        return min(self._starts[np.searchsorted(self._reaches, reach)], len(self._order))

    def within(self, reach: float) -> CheckLosses:
        return self.rows.at(self._order[: self.count(reach)])

    def _runs(self, lengths: np.ndarray) -> Iterator[tuple[CheckLosses, int]]:
        """Each run of rows, and how many draws reach it. Their `lengths` must fall."""
        counts = np.searchsorted(-lengths, -self._reaches, side="right")
        for start, stop, count in zip(self._starts, self._starts[1:], counts, strict=False):
            if count:
                yield self.rows.at(self._order[start:stop].astype(np.intp)), count

    def log_likelihood(self, u: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """At the coordinates (draw, term), with a scale for each draw."""
        lengths = np.linalg.norm(u, axis=1)
        order = np.argsort(-lengths)
        moves, scales, losses = u[order] @ self.root.T, sigma[order], np.zeros(len(u))
        for run, count in self._runs(lengths[order]):
            (signs, gaps), weights = run.placed(self.centre), run.weights
            exact, censored = weights * (run.sides == 0), np.flatnonzero(run.sides)
            step = _TILE_CELLS // len(gaps)
            for some in (slice(k, min(k + step, count)) for k in range(0, count, step)):
                shifts = run.x.dot(moves[some])
                losses[some] += crossing_losses(shifts, gaps, signs, run.halves, exact)
                if len(censored):
                    crossed = (signs[censored] * shifts[:, censored] - gaps[censored]).clip(0)
                    crossed /= scales[some, None]
                    lost = _censored_loss(crossed, signs[censored], run.quantile)
                    losses[some] += scales[some] * (lost @ weights[censored])
        losses = losses[np.argsort(order)] + self.loss + u @ self.gradient
        return self._constant - self.size * np.log(sigma) - losses / sigma


def _censored_loss(crossed: np.ndarray, sides: np.ndarray, p: float) -> np.ndarray:
    """How far a censored row's log probability falls below its linear term.

    The plane has `crossed` so many scales beyond the row's limit.
    """
    slope = np.where(sides < 0, 1 - p, p)
    return np.log1p(-slope) + slope * crossed - np.log1p(-slope * np.exp((slope - 1) * crossed))
