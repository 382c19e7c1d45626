"""A regression's posterior with every latent variable integrated out."""

import copy
import time
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln, log_ndtr

from quantilezoo.custom_steps._approximation import approximate, normal_around
from quantilezoo.custom_steps._base import Point
from quantilezoo.custom_steps._proposal import TMixture
from quantilezoo.custom_steps._target import Target
from quantilezoo.models._parts.regression import Regression
from quantilezoo.models._parts.rows import Draws
from quantilezoo.models._sampling.coordinates import Coordinates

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
        value, prior = draws[name], regression.priors.get(name)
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
    """Two cases are not fully collapsed.

    A Dirichlet-process first stage is conditioned on its clusters and their widths, so their
    scales follow alpha. Under spike and slab the density is right only up to a factor in the
    candidate coefficients; the approximation is then diagonal, so no step moves them.
    """

    def __init__(self, regression: Regression) -> None:
        self.regression, self.map = regression, Coordinates(regression)
        self.slices, self.conditional = self.map.slices, regression.mixture
        self.search_seconds = 0.0
        if regression.first_stage is not None and regression.mixture:
            self.stage = regression.first_stage
            count = len(regression.rows)
            self.rows = replace(regression.rows, count=np.ones(count))
            self._hold(
                np.zeros(count, int), np.full(count, self.map.width ** (-1 / self.stage.power))
            )
        else:
            self.rows = regression.distinct_rows

    @property
    def searchable(self) -> bool:
        """Whether a mode means anything, and a proposal at it could be accepted."""
        r = self.regression
        return not r.selects and r.size <= min(MOST_PARAMETERS, len(r.rows) / 2)

    def _hold(self, labels: np.ndarray, loss_weight: np.ndarray) -> None:
        sizes = np.bincount(labels)
        self.rows = replace(self.rows, loss_weight=loss_weight)
        self.clusters, self.total_weight = (
            np.count_nonzero(sizes),
            loss_weight @ (1 / sizes[labels]),
        )

    def given(self, point: Point) -> "Posterior":
        if not self.conditional:
            return self
        held = copy.copy(self)
        held._hold(point["labels"], self.stage.unit_scale(point["alpha"]) / point["scales"])
        return held

    def log_density(self, u: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            draws, total = self.map.decode(u)
            if self.conditional:
                base = self.regression.priors["phi"]
                draws["phi"] = unit = self.stage.unit_scale(draws["alpha"])
                total -= (
                    self.clusters * base.alpha * np.log(unit) + base.beta * self.total_weight / unit
                )
            total += log_prior(self.regression, draws)
            total += self.regression.log_likelihood(draws, self.rows)
        return np.where(np.isfinite(total), total, -np.inf)

    def coordinates(self, point: Point) -> np.ndarray:
        return self.map.encode({name: np.asarray(point[name])[None] for name in self.slices})[0]

    def values(self, u: np.ndarray) -> Point:
        with np.errstate(all="ignore"):
            draws = self.map.decode(u)[0]
            if self.conditional:
                unit = self.stage.unit_scale(draws["alpha"])
                draws["scales"] = unit[:, None] / self.rows.loss_weight
        return draws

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
