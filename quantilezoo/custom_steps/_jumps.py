"""Spike-and-slab indicators, moved with no latent variable of the likelihood."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from quantilezoo._numerics.kernels.selection import jump_indicators
from quantilezoo.custom_steps._base import SCALAR, Input, Point, Stats, Step
from quantilezoo.custom_steps._windows import Windows

_ACCEPTANCE = 0.8


class Quadratic(NamedTuple):
    """The log density `shift @ b - b @ curvature @ b / 2`."""

    curvature: np.ndarray
    shift: np.ndarray

    def __call__(self, b: np.ndarray) -> float:
        return float((self.shift - self.curvature @ b / 2) @ b)


class Approximable(Protocol):
    """A likelihood of coordinates b, each measured from its prior mean."""

    needs: tuple[str, ...]
    points: int

    @property
    def fixed_precision(self) -> np.ndarray:
        """The prior precision of b, without the part that the spike and the slab give."""

    def coordinates(self, point: Point) -> np.ndarray: ...
    def values(self, b: np.ndarray, point: Point) -> Point: ...
    def log_likelihood(self, point: Point) -> float: ...
    def quadratic(self, points: list[Point]) -> Quadratic: ...


@dataclass(kw_only=True, eq=False, repr=False)
class IndicatorJumps(Step):
    """Flip the indicators, the last variable, and move the coefficients with them.

    A run of flips is reversible under a normal approximation to the likelihood. It is therefore
    accepted by the ratio of the exact likelihood to that approximation (Liu, 2001, section 9.4).
    Tuning refits the approximation and sets the length of a run.
    """

    name = "indicator_jumps"
    stats_dtypes_shapes = dict.fromkeys(["inclusion_accept"], SCALAR)
    likelihood: Approximable
    #: The same numbers pick the candidates among the indicators and among the coordinates.
    candidates: np.ndarray
    slab_precision: Input
    spike: float
    rate_prior: tuple[float, float]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.restart()

    def restart(self) -> None:
        self.stand_in: Quadratic | None = None
        self.windows, self.run, self.tuned = Windows(self.likelihood.points), 4.0, 0

    def _learn(self, point: Point, chances: list[float]) -> None:
        if chances:
            self.tuned += 1
            self.run *= math.exp(2 * self.tuned**-0.6 * (np.mean(chances) - _ACCEPTANCE))
            self.run = min(max(self.run, 1.0), len(self.candidates))
        if points := self.windows.add({name: point[name] for name in self.likelihood.needs}):
            self.stand_in = self.likelihood.quadratic(points)

    def _normal(self, stand_in: Quadratic, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates' covariance and mean, given the candidates' prior precisions."""
        total = stand_in.curvature + self.likelihood.fixed_precision
        total[self.candidates, self.candidates] += prior
        factor = cho_factor(total, check_finite=False)
        covariance = np.ascontiguousarray(
            cho_solve(factor, np.eye(len(total)), check_finite=False).T
        )
        return covariance, covariance @ stand_in.shift

    def update(self, point: Point) -> tuple[Point, Stats]:
        exact, at, slab = self.likelihood, self.candidates, self.read(point)["slab_precision"]
        indicators, changed, chances = point[self.names[-1]].astype(np.int64), {}, []
        with np.errstate(all="ignore"):
            stand_in = self.stand_in = self.stand_in or exact.quadratic([point])
            normal = self._normal(stand_in, np.where(indicators[at], slab, slab / self.spike))
            state = indicators[at], *normal, exact.coordinates(point)
            error = exact.log_likelihood(point) - stand_in(state[-1])
            order, length = self.rng.permutation(len(at)), round(self.run)
            luck, noise = self.rng.standard_exponential((2, len(at))), self.rng.normal(size=len(at))
            priors = at, slab, self.spike, self.rate_prior
            for start in range(0, len(at), length):
                run = order[start : start + length]
                flips, proposed = jump_indicators(run, luck[0], noise, *priors, *state)
                if not flips:
                    continue
                values = exact.values(proposed[-1], point)
                there = exact.log_likelihood(point | values) - stand_in(proposed[-1])
                chances.append(math.exp(min(there - error, 0.0)) if math.isfinite(there) else 0.0)
                if there - error > -luck[1, start]:
                    state, error, changed = proposed, there, values
            if changed:
                indicators[at] = state[0]
                changed[self.names[-1]] = indicators
            if self.tune:
                self._learn(point | changed, chances)
        return changed, {"inclusion_accept": sum(chances) / len(chances) if chances else np.nan}
