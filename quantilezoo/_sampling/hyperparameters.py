"""The update of the sds and correlations of group effects and smooths.

With the effects held still, an sd near zero can hardly move. With their ratios to it held still,
an sd whose effects the data pin down can hardly move. So the coefficients are held in standard
units of their approximate conditional law, given the sds. An effect that many rows inform then
stays where it is, and one that few inform shrinks with its sd (Papaspiliopoulos, Roberts and Skold,
2007). The sds move almost as if the coefficients were integrated out.
"""

import math
from dataclasses import dataclass

import numpy as np

from quantilezoo._parts.approximation import Block
from quantilezoo._parts.density import Hyperprior, State
from quantilezoo.custom_steps.internal import Point, Stats, Step, Windows

_DEGREES, _MOST_TRIES, _MOST_POINTS = 6.0, 30, 256
#: An update draws one ellipse for every so many parameters, since each covers only one plane.
_PARAMETERS_EACH = 3


@dataclass(kw_only=True, eq=False, repr=False)
class HyperparameterSlice(Step):
    """Elliptical slice sampling around a t law that tuning fits (Nishihara et al., 2014).

    It moves those of the hyperprior's parameters whose effects are in the block.
    """

    name = "hyperparameter_slice"
    block: Block
    hyperprior: Hyperprior

    def __post_init__(self) -> None:
        super().__post_init__()
        self.density, self.span = self.block.density, self.block.density.spans[self.hyperprior]
        self.restart()

    def restart(self) -> None:
        self.windows, self.moved = Windows(_MOST_POINTS), np.zeros(0, int)

    def _begin(self, u: np.ndarray) -> None:
        inside = np.isin(np.r_[self.span], self.block.entries[:, 1])
        nearby = [self.hyperprior.at(each)[0] for each in u + 0.1 * np.eye(len(u) + 1, len(u))]
        self.moved = np.flatnonzero((np.array(nearby[:-1]) != nearby[-1])[:, inside].any(axis=1))
        self._fit(u[self.moved], np.diag(self.hyperprior.scales(u)[self.moved] ** 2))

    def _fit(self, centre: np.ndarray, covariance: np.ndarray) -> None:
        self.centre, self.root = centre, np.linalg.cholesky(covariance)
        self.inverse = np.linalg.inv(self.root)

    def _learn(self, u: np.ndarray) -> None:
        if points := self.windows.add({"u": u[self.moved]}):
            draws = np.array([each["u"] for each in points])
            covariance, share = np.atleast_2d(np.cov(draws.T)), 2 * draws.shape[1] / len(draws)
            # A direction that few draws have tried must not be left too narrow.
            if (covariance.diagonal() > 0).all():
                self._fit(draws.mean(axis=0), covariance + share * np.diag(covariance.diagonal()))

    def _log_t(self, standard: np.ndarray) -> float:
        return -(_DEGREES + len(standard)) / 2 * math.log1p(standard @ standard / _DEGREES)

    @np.errstate(all="ignore")
    def update(self, point: Point) -> tuple[Point, Stats]:
        if not len(self.moved):
            self._begin(self.hyperprior.encode(point))
        changed = Point()
        for _ in range(math.ceil(len(self.moved) / _PARAMETERS_EACH)):
            changed |= self._along_ellipse(point | changed)
        if self.tune:
            self._learn(self.hyperprior.encode(point | changed))
        return changed, {}

    def _along_ellipse(self, point: Point) -> Point:
        block, density, rng, u = self.block, self.density, self.rng, self.hyperprior.encode(point)
        start, weights = density.state(point), density.weights(point)
        cholesky, linear = block.cholesky(weights), block.linear(start.coefficients)
        held = cholesky.times_upper(start.coefficients[block.columns]) - cholesky.solve_lower(
            linear
        )

        def log_density(state: State, weights: np.ndarray, hyperprior: float) -> float:
            prior = hyperprior + density.log_prior(state.coefficients, weights)[0]
            jacobian = -block.cholesky(weights).log_determinant
            return prior + jacobian + density.log_rows(state.predictors, point).sum()

        # A t law is a normal one of random scale, and the ellipse is drawn given that scale.
        here = self.inverse @ (u[self.moved] - self.centre)
        scale = math.sqrt((_DEGREES + here @ here) / rng.chisquare(_DEGREES + len(here)))
        other, angle = scale * rng.standard_normal(len(here)), 2 * math.pi * rng.random()
        floor = log_density(start, weights, self.hyperprior.at(u)[1]) - self._log_t(here)
        floor, lower, upper = floor - rng.standard_exponential(), angle - 2 * math.pi, angle
        there = u.copy()
        for _ in range(_MOST_TRIES):
            standard = math.cos(angle) * here + math.sin(angle) * other
            there[self.moved], weights = self.centre + self.root @ standard, weights.copy()
            weights[self.span], hyperprior = self.hyperprior.at(there)
            if math.isfinite(hyperprior):
                cholesky, moved = block.cholesky(weights), start.coefficients.copy()
                moved[block.columns] = cholesky.solve_upper(cholesky.solve_lower(linear) + held)
                state = State(moved, density.predictors(moved))
                if log_density(state, weights, hyperprior) - self._log_t(standard) > floor:
                    changed = density.values(state) | self.hyperprior.decode(there)
                    density.keep_weights(point | changed, weights)
                    return changed
            lower, upper = (angle, upper) if angle < 0 else (lower, angle)
            angle = lower + (upper - lower) * rng.random()
        return {}
