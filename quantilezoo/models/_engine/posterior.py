"""A regression's posterior with every latent variable integrated out."""

import copy
import time
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln, log_ndtr

from quantilezoo._numerics.approximation import approximate, normal_around
from quantilezoo._numerics.rows import Draws
from quantilezoo._numerics.t_mixture import TMixture
from quantilezoo.custom_steps._base import Point
from quantilezoo.custom_steps._target import Target
from quantilezoo.models._engine.coordinates import Coordinates
from quantilezoo.models._parts.regression import Regression

#: Past this many parameters no independence proposal is tried.
MOST_PARAMETERS = 300


def _log_inverse_gamma(value: np.ndarray, prior: Any) -> np.ndarray:
    a, b = prior.alpha, prior.beta
    return a * np.log(b) - gammaln(a) - (a + 1) * np.log(value) - b / value


def _log_scaled_beta(value: np.ndarray, prior: Any, low: float, high: float) -> np.ndarray:
    place = (value - low) / (high - low)
    level = betaln(prior.a, prior.b) + np.log(high - low)
    return (prior.a - 1) * np.log(place) + (prior.b - 1) * np.log1p(-place) - level


def log_prior(regression: Regression, draws: Draws) -> np.ndarray:
    """The normalised prior density of the parameters in `regression.shapes`."""
    shrinkage = regression.shrinkage
    total: Any = 0.0 if shrinkage is None else shrinkage.log_density(draws["beta"])
    for name in regression.shapes:
        value = draws[name]
        prior: Any = regression.priors.get(name)
        if prior is None:
            total += _log_inverse_gamma(value**2, regression.priors["sigma2"]) + np.log(2 * value)
        elif name in ("sigma", "phi"):
            total += _log_inverse_gamma(value, prior)
        elif name in ("gamma", "alpha"):
            bounds = regression.law.bounds if name == "gamma" else (0.0, 1.0)
            total += _log_scaled_beta(value, prior, *bounds)
        else:
            total += prior.log_density(value.reshape(len(value), -1))
        if name == "zeta":
            total -= log_ndtr(prior.root @ prior.mean).sum()
    return total


class Posterior(Target):
    """Under spike and slab, the density is right only up to a factor in the candidates.

    The approximation is then diagonal, so no step that uses the density moves them.
    """

    def __init__(self, regression: Regression) -> None:
        self.regression, self.map = regression, Coordinates(regression)
        self.slices = self.map.slices
        self.search_seconds = 0.0

    @property
    def searchable(self) -> bool:
        """Whether a mode means anything, and a proposal at it could be accepted."""
        r = self.regression
        return not r.selects and r.size <= min(MOST_PARAMETERS, len(r.rows) / 2)

    def _log_likelihood(self, draws: Draws) -> np.ndarray:
        return self.regression.log_likelihood(draws, self.regression.distinct_rows)

    def log_density(self, u: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            draws, total = self.map.decode(u)
            total += log_prior(self.regression, draws) + self._log_likelihood(draws)
        return np.where(np.isfinite(total), total, -np.inf)

    def coordinates(self, point: Point) -> np.ndarray:
        return self.map.encode({name: np.asarray(point[name])[None] for name in self.slices})[0]

    def values(self, u: np.ndarray) -> Point:
        with np.errstate(all="ignore"):
            return self.map.decode(u)[0]

    @cached_property
    def approximation(self) -> TMixture:
        centre, spread = self.map.rough()
        if not self.searchable:
            return normal_around(centre, np.diag(spread))
        # The shape of a GAL or AEP law can have a mode on either side.
        shapes = [
            name for name, free in (("gamma", "gamma"), ("alpha", "zeta")) if free in self.slices
        ]
        restarts = [(self.slices[name].start, value) for name in shapes for value in (-1.2, 1.2)]
        started = time.perf_counter()
        found = approximate(self.log_density, centre, np.diag(spread), restarts)
        self.search_seconds = time.perf_counter() - started
        return found

    def dispersed(self, rng: np.random.Generator, chain: int) -> Point:
        """A start about twice as far out as a posterior draw. Chains take the modes in turn."""
        which = chain % len(self.approximation.weights)
        noise = self.approximation.roots[which] @ rng.standard_normal(self.approximation.size)
        candidates = self.approximation.means[which] + np.outer(2.0 ** -np.arange(-1, 7), noise)
        heights = self.log_density(candidates)
        # Twice as far can be over a cliff, where the density is far from normal.
        best = np.argmax(heights > heights[-1] - 10 * len(noise) - 20)
        return {name: value[best, ...] for name, value in self.values(candidates).items()}


class MixturePosterior(Posterior):
    """Conditions on a Dirichlet process's widths, so that its scales follow alpha.

    Labels are summed out among the leading sticks, where the point has those, and otherwise held.
    Until it is `given` a point, there is one cluster.
    """

    conditional = True

    def __init__(self, regression: Regression) -> None:
        super().__init__(regression)
        self.stage = regression.first_stage
        size = len(regression.rows)
        scale = self.stage.unit_scale(0.5) * self.map.width ** (1 / self.stage.power)
        self._hold({"labels": np.zeros(size, int), "scales": np.full(size, scale), "alpha": 0.5})

    def _hold(self, point: dict[str, Any]) -> None:
        unit, labels = self.stage.unit_scale(point["alpha"]), point["labels"]
        self.relative = {k: point[k] / unit for k in ("scales", "leading_scales") if k in point}
        self.weights = point.get("leading_weights", np.zeros(0))
        held = labels >= len(self.weights)
        own = self.relative["scales"][held]
        self.summed_rows = replace(self.regression.rows, count=1.0 - held)
        self.held_rows = replace(
            self.regression.rows[held], count=np.ones(len(own)), loss_weight=1 / own
        )
        atoms = own[np.unique(labels[held], return_index=True)[1]]
        self.atoms = np.append(atoms, self.relative.get("leading_scales", []))

    def given(self, point: Point) -> "MixturePosterior":
        held = copy.copy(self)
        held._hold(point)
        return held

    def _log_likelihood(self, draws: Draws) -> np.ndarray:
        """With the base measure's density of the log scales, and up to a constant."""
        r, unit = self.regression, self.stage.unit_scale(draws["alpha"])
        base = r.priors["phi"]
        total = (
            -len(self.atoms) * base.alpha * np.log(unit) - base.beta * (1 / self.atoms).sum() / unit
        )
        if len(self.held_rows):
            total += r.log_likelihood(draws | {"phi": unit}, self.held_rows)
        if len(self.weights):
            mixture = {
                "mixture_weight": self.weights[None].repeat(len(unit), axis=0),
                "mixture_scale": np.outer(unit, self.relative["leading_scales"]),
            }
            total += r.log_likelihood(draws | mixture, self.summed_rows)
        return total

    def values(self, u: np.ndarray) -> Point:
        draws = super().values(u)
        unit = self.stage.unit_scale(draws["alpha"])
        return draws | {name: np.outer(unit, values) for name, values in self.relative.items()}


def posterior_of(regression: Regression) -> Posterior:
    return (MixturePosterior if regression.mixture else Posterior)(regression)
