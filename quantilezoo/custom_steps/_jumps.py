"""Spike-and-slab indicators, moved with no latent variable of the likelihood."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from quantilezoo.custom_steps._base import SCALAR, Input, Point, Stats, Step
from quantilezoo.custom_steps._kernels.selection import jump_indicators
from quantilezoo.custom_steps._windows import Windows

_ACCEPTANCE = 0.8


class Selectable(Protocol):
    """A density of coefficients b, without the prior that the spike and the slab give."""

    #: The variables of a point that it reads, and how many points `approximated` needs.
    needs: tuple[str, ...]
    points: int

    def coordinates(self, point: Point) -> np.ndarray: ...
    def values(self, b: np.ndarray, point: Point) -> Point: ...
    def log_density(self, point: Point) -> float: ...

    def approximated(self, points: list[Point]) -> tuple[np.ndarray, np.ndarray]:
        """The H and g for which the log density is about g'b - b'Hb / 2 near the points."""


@dataclass(kw_only=True, eq=False, repr=False)
class IndicatorJumps(Step):
    """Flip the indicators, the last variable, and move the coefficients with them.

    A run of flips is reversible under a normal approximation to the likelihood. It is therefore
    accepted by the ratio of the exact likelihood to that approximation (Liu, 2001, section 9.4).
    Tuning refits the approximation and sets the length of a run.
    """

    name = "indicator_jumps"
    stats_dtypes_shapes = dict.fromkeys(["inclusion_accept"], SCALAR)
    likelihood: Selectable
    #: The same numbers pick the candidates among the indicators and among the coordinates.
    candidates: np.ndarray
    slab_precision: Input
    #: The spike's variance over the slab's, and the beta prior of the inclusion rate.
    spike: float
    rate_prior: tuple[float, float]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.restart()

    def restart(self) -> None:
        self.quadratic: tuple[np.ndarray, ...] = ()
        self.windows, self.run, self.tuned = Windows(self.likelihood.points), 4.0, 0

    def _learn(self, point: Point, chances: list[float]) -> None:
        if chances:
            self.tuned += 1
            self.run *= math.exp(2 * self.tuned**-0.6 * (np.mean(chances) - _ACCEPTANCE))
            self.run = min(max(self.run, 1.0), len(self.candidates))
        if points := self.windows.add({name: point[name] for name in self.likelihood.needs}):
            self.quadratic = self.likelihood.approximated(points)

    def _normal(self, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients' covariance and mean, given the candidates' prior precisions."""
        curvature, linear = self.quadratic
        total = curvature.copy()
        total[self.candidates, self.candidates] += prior
        inverse = lapack.dtrtri(lapack.dpotrf(total, lower=True)[0], lower=True)[0]
        return (covariance := inverse.T @ inverse), covariance @ linear

    def _error(self, point: Point, b: np.ndarray) -> float:
        """The exact log density less its approximation."""
        curvature, linear = self.quadratic
        return self.likelihood.log_density(point) - (linear - curvature @ b / 2) @ b

    def update(self, point: Point) -> tuple[Point, Stats]:
        exact, at, slab = self.likelihood, self.candidates, self.read(point)["slab_precision"]
        indicators, changed, chances = point[self.names[-1]].astype(np.int64), {}, []
        with np.errstate(all="ignore"):
            self.quadratic = self.quadratic or exact.approximated([point])
            normal = self._normal(np.where(indicators[at], slab, slab / self.spike))
            state = indicators[at], *normal, (b := exact.coordinates(point))
            error = self._error(point, b)
            order, length = self.rng.permutation(len(at)), round(self.run)
            for_flips, for_runs = self.rng.standard_exponential((2, len(at)))
            noise = self.rng.normal(size=len(at))
            priors = at, slab, self.spike, self.rate_prior
            for start in range(0, len(at), length):
                run = order[start : start + length]
                flips, proposed = jump_indicators(run, for_flips, noise, *priors, *state)
                if not flips:
                    continue
                included, _, _, b = proposed
                values = exact.values(b, point)
                there = self._error(point | values, b)
                chances.append(math.exp(min(there - error, 0.0)) if math.isfinite(there) else 0.0)
                if there - error > -for_runs[start]:
                    state, error, indicators[at] = proposed, there, included
                    changed = values | {self.names[-1]: indicators}
            if self.tune:
                self._learn(point | changed, chances)
        return changed, {"inclusion_accept": sum(chances) / len(chances) if chances else np.nan}
