"""Laws under which the response is its location plus an error."""

from abc import abstractmethod

import numpy as np

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.density import Gradient, as_draws
from quantilezoo._parts.graph import Distribution, Graph, Tensor
from quantilezoo._parts.guess import Guess, quantile_guess
from quantilezoo._parts.kernels.intervals import (
    FLOOR,
    arrange_tails,
    interval_scores,
    mass_below,
    standard_bounds,
    standard_cut,
)
from quantilezoo._parts.regression import Law
from quantilezoo.custom_steps.internal import Point

_STEP = 1e-6


def scale_of(draws: Draws) -> np.ndarray:
    return draws["sigma"] if "sigma" in draws else np.ones(len(draws["beta"]))


def _exp(logs: np.ndarray) -> np.ndarray:
    return np.exp(found := np.maximum(logs, FLOOR), out=found)


class ErrorLaw(Law):
    """The error's scale is `sigma`, or 1 if the outcome has no free scale.

    A law gives its density, its tails and its draws at the scale 1, where the error is called `u`.
    The likelihoods of exact, censored and ordinal rows and their gradients all follow from those.
    """

    @abstractmethod
    def log_standard(self, u: np.ndarray, draws: Draws) -> np.ndarray:
        """The log density at u, which is an array of (draw, value)."""

    @abstractmethod
    def log_tail(self, u: np.ndarray, draws: Draws) -> np.ndarray:
        """The log-probability beyond u, away from zero."""

    @abstractmethod
    def draw_standard(
        self, rng: np.random.Generator, shape: tuple[int, ...], draws: Draws
    ) -> np.ndarray: ...

    def guess(self, rows: Rows, basis: Basis) -> Guess:
        y = rows.y - rows.offset if "offset" in rows else rows.y
        return quantile_guess(rows.x, y, basis, self.quantile or 0.5)

    def draw(self, rng: np.random.Generator, mu: np.ndarray, draws: Draws) -> np.ndarray:
        return mu + scale_of(draws)[:, None] * self.draw_standard(rng, mu.shape, draws)

    # Rows that are seen exactly.

    def log_density(self, y: np.ndarray, mu: np.ndarray, draws: Draws) -> np.ndarray:
        sigma = scale_of(draws)[:, None]
        return self.log_standard((y - mu) / sigma, draws) - np.log(sigma)

    def gradient(
        self, y: np.ndarray, mu: np.ndarray, point: Point, count: np.ndarray, bandwidth: float
    ) -> Gradient:
        sigma, size = scale_of(draws := as_draws(point))[0], count.sum()
        u = (y - mu) / sigma
        here, below = (self.log_standard(each[None], draws)[0] for each in (u, u - _STEP))
        location = (below - here) * count / (_STEP * sigma)
        total = here @ count - size * np.log(sigma)
        return Gradient(total, location, {"sigma": location @ u - size / sigma})

    # Rows that are seen only to lie above a bound, or else below it.

    def log_beyond(self, u: np.ndarray, above: np.ndarray, draws: Draws) -> np.ndarray:
        tail = self.log_tail(u, draws)
        return np.where((u > 0) == above, tail, np.log1p(-_exp(tail)))

    def hazard(self, u: np.ndarray, logs: np.ndarray, draws: Draws) -> np.ndarray:
        """The density at u over the probabilities whose `logs` are given."""
        return _exp(self.log_standard(u, draws) - logs)

    def beyond_gradient(
        self, bound: np.ndarray, above: np.ndarray, mu: np.ndarray, point: Point, count: np.ndarray
    ) -> Gradient:
        sigma = scale_of(draws := as_draws(point))[0]
        logs = self.log_beyond(u := ((bound - mu) / sigma)[None], above, draws)
        location = self.hazard(u, logs, draws)[0] * count * ((above - 0.5) * (2 / sigma))
        return Gradient(logs[0] @ count, location, {"sigma": location @ u[0]})


class OrderedLaw(ErrorLaw):
    """An error law that can also be cut into ordered categories."""

    @abstractmethod
    def quantiles_and_sd(self, taus: np.ndarray) -> tuple[np.ndarray, float]:
        """The error's quantiles at `taus` and its sd, at scale 1 and a guess at any shape."""

    @abstractmethod
    def ordered(self, graph: Graph, cutpoints: Tensor) -> Distribution: ...

    def log_between(self, bounds: np.ndarray, draws: Draws) -> np.ndarray:
        """The log-probability that each row lies between its `standard_bounds`."""
        log_factor, x, y = arrange_tails(bounds, self.log_tail(bounds, draws))
        np.negative(np.expm1(x, out=x), out=x)
        x -= np.exp(y, out=y)
        log_factor += np.log(x, out=x)
        return log_factor

    def between_gradient(
        self, edges: np.ndarray, codes: np.ndarray, mu: np.ndarray, point: Point, count: np.ndarray
    ) -> tuple[Gradient, np.ndarray]:
        """Of rows between the edge of their code and the next, and with that in each edge."""
        sigma = scale_of(draws := as_draws(point))
        bounds = standard_bounds(mu[None], codes, edges[None], sigma)
        logs = self.log_between(bounds, draws)[0]
        hazards = _exp(self.log_standard(bounds, draws).reshape(2, -1) - logs)
        location, by_scale, by_edge = interval_scores(
            bounds, hazards, codes, count / sigma, len(edges)
        )
        return Gradient(logs @ count, location, {"sigma": by_scale}), by_edge

    def probabilities(self, cuts: np.ndarray, mu: np.ndarray, draws: Draws) -> np.ndarray:
        """Each category's probability, as (draw, row, category), from the finite cut-points."""
        found, last = np.empty((cuts.shape[1] + 1, mu.size)), np.zeros(mu.size)
        for cut, out in zip(cuts.T.copy(), found[:-1], strict=True):
            tail = self.log_tail(u := standard_cut(mu, cut, scale_of(draws)), draws)
            mass_below(u.ravel(), np.exp(tail, out=tail).ravel(), last, out)
        np.subtract(~np.signbit(last), last, out=found[-1])
        return np.moveaxis(found.reshape(-1, *mu.shape), 0, -1)
