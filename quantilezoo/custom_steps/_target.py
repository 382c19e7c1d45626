"""The density that Metropolis-Hastings steps see: latent variables integrated out."""

import operator
from functools import cached_property

import numpy as np
import pymc as pm
from pymc.pytensorf import extract_obs_data

from quantilezoo._numerics.approximation import approximate
from quantilezoo._numerics.layout import end_to_end
from quantilezoo._numerics.t_mixture import TMixture
from quantilezoo.custom_steps._base import Point


class Target:
    """A log density over unconstrained coordinates, evaluated in batches (point, coordinate)."""

    #: Where each variable's coordinates lie.
    slices: dict[str, slice]
    #: Whether the density depends on variables that other steps update.
    conditional = False

    def given(self, point: Point) -> "Target":
        """The density at this point's values of those other variables."""
        return self

    def has_changed(self) -> bool:
        """Whether the density's data were replaced since this was last asked."""
        return False

    def renew(self) -> None:
        """At the start of a chain, forget what was worked out from data that are gone."""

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
        """A mixture of t laws close to the density. Its first component has the most weight."""
        raise NotImplementedError

    def covariance_with(self, some: np.ndarray) -> np.ndarray:
        """The approximate covariance of the coordinates `some` with all the coordinates."""
        return self.approximation.covariances[0][some]


def pick(values: Point, index: int) -> Point:
    """One point from a batch."""
    return {name: value[index, ...] for name, value in values.items()}


def _agreeing_data(one: pm.Model, other: pm.Model) -> set[str]:
    """The names of the `pm.Data` that both models have, with the same values."""
    both = {data.name for data in one.data_vars} & {data.name for data in other.data_vars}
    pairs = {name: (extract_obs_data(one[name]), extract_obs_data(other[name])) for name in both}
    return {name for name, pair in pairs.items() if np.array_equal(*pair, equal_nan=True)}


class Marginal:
    """The model whose density a step uses. By default it is the one that the chain runs in."""

    def __init__(self, model: object, sampled: pm.Model) -> None:
        if not isinstance(model, pm.Model | None):
            raise TypeError(f"marginal must be a pm.Model, not {type(model).__name__}.")
        self.model: pm.Model = sampled if model is None else model
        if missing := {v.name for v in self.model.value_vars} - {
            v.name for v in sampled.value_vars
        }:
            raise ValueError(
                f"marginal has the variables {sorted(missing)}, which the sampled model lacks. "
                "Give them the same names and transforms in both."
            )
        self.sampled, self.shared_data = sampled, _agreeing_data(self.model, sampled)

    def check_data(self) -> None:
        if parted := self.shared_data - _agreeing_data(self.model, self.sampled):
            raise ValueError(
                f"The data {sorted(parted)} now differ between marginal and the sampled model. "
                "Call pm.set_data on both."
            )


class ModelTarget(Target):
    """The posterior of a PyMC model, in the model's own transformed variables."""

    def __init__(self, marginal: Marginal) -> None:
        self.marginal, self.model = marginal, marginal.model
        self.logp = self.model.compile_logp()
        self.shared = self.logp.f.get_shared()
        self.contents, self.stale = self._contents(), True
        self.renew()

    def _contents(self) -> list[np.ndarray]:
        return [data.get_value(borrow=True, return_internal_type=True) for data in self.shared]

    def has_changed(self) -> bool:
        # Setting a shared variable replaces its array, so no values need comparing.
        before, self.contents = self.contents, self._contents()
        changed = any(map(operator.is_not, before, self.contents))
        self.stale |= changed
        return changed

    def renew(self) -> None:
        self.marginal.check_data()
        self.has_changed()
        if not self.stale:
            return
        self.stale, self.start = False, self.model.initial_point(0)
        vars(self).pop("approximation", None)
        self.slices = end_to_end({name: value.size for name, value in self.start.items()})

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


def as_target(marginal: pm.Model | Target, model: pm.Model) -> Target:
    if isinstance(marginal, Target):
        return marginal
    if not isinstance(marginal, pm.Model) or marginal.discrete_value_vars:
        raise TypeError("marginal must be a pm.Model whose free variables are all continuous.")
    return ModelTarget(Marginal(marginal, model))
