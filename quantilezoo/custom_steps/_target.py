"""The density that Metropolis-Hastings steps see: latent variables integrated out."""

from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm

from quantilezoo.custom_steps._approximation import approximate
from quantilezoo.custom_steps._base import Point
from quantilezoo.custom_steps._proposal import TMixture


class Target:
    """A log density over unconstrained coordinates, evaluated in batches (point, coordinate)."""

    #: Where each variable's coordinates lie.
    slices: dict[str, slice]
    #: Whether the density depends on variables that other steps update.
    conditional = False

    def given(self, point: Point) -> "Target":
        """The density at this point's values of those other variables."""
        return self

    def log_density(self, u: np.ndarray) -> np.ndarray:
        """Includes the Jacobian, and is never NaN."""
        raise NotImplementedError

    def coordinates(self, point: Point) -> np.ndarray:
        raise NotImplementedError

    def values(self, u: np.ndarray) -> Point:
        """The variables at each row of coordinates, stacked along a first axis."""
        raise NotImplementedError

    @cached_property
    def approximation(self) -> TMixture:
        """The first component is the heaviest."""
        raise NotImplementedError


def pick(values: Point, index: int) -> Point:
    return {name: value[index, ...] for name, value in values.items()}


class ModelTarget(Target):
    """The posterior of a PyMC model, in the model's own transformed variables."""

    def __init__(self, model: pm.Model) -> None:
        self.logp = model.compile_logp()
        self.start = model.initial_point(0)
        ends = np.cumsum([value.size for value in self.start.values()])
        self.slices = {
            name: slice(end - value.size, end)
            for (name, value), end in zip(self.start.items(), ends, strict=True)
        }

    def log_density(self, u: np.ndarray) -> np.ndarray:
        values = self.values(u)
        found = np.array([self.logp(pick(values, i)) for i in range(len(u))], dtype=float)
        return np.where(np.isfinite(found), found, -np.inf)

    def coordinates(self, point: Point) -> np.ndarray:
        return np.concatenate([np.ravel(point[name]) for name in self.slices])

    def values(self, u: np.ndarray) -> Point:
        return {
            name: np.ascontiguousarray(u[:, where]).reshape(len(u), *self.start[name].shape)
            for name, where in self.slices.items()
        }

    @cached_property
    def approximation(self) -> TMixture:
        start = self.coordinates(self.start)
        return approximate(self.log_density, start, 0.1 * np.eye(len(start)))


def as_target(marginal: Any, model: pm.Model) -> Target:
    if isinstance(marginal, Target):
        return marginal
    if not isinstance(marginal, pm.Model) or marginal.discrete_value_vars:
        raise TypeError("marginal must be a pm.Model whose free variables are all continuous.")
    missing = {v.name for v in marginal.value_vars} - {v.name for v in model.value_vars}
    if missing:
        raise ValueError(
            f"marginal has the variables {sorted(missing)}, which the sampled model lacks. "
            "Give them the same names and transforms in both."
        )
    return ModelTarget(marginal)
