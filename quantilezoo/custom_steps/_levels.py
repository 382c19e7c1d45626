"""The density that slice sampling of a factor's levels sees, and how a PyMC model gives it."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from pytensor.graph import ancestors
from pytensor.graph.basic import Variable

from quantilezoo.custom_steps._base import Point
from quantilezoo.custom_steps._target import Marginal


class Conditionals(NamedTuple):
    """Near a point, the density of each level as a function of that level's shift alone."""

    #: For some levels and their shifts, each one's log density up to a constant.
    log_densities: Callable[[np.ndarray, np.ndarray], np.ndarray]
    #: For the shifts of all, the variables that change.
    values: Callable[[np.ndarray], Point]
    #: Given all the shifts, the change in any part of the log density that couples the levels.
    remainder: Callable[[np.ndarray], float] | None = None
    #: A compiled slice sampler to use instead. It takes a generator and the intervals' widths, and
    #: returns the shifts and the number of evaluations.
    compiled: Callable[[np.random.Generator, np.ndarray], tuple[np.ndarray, int]] | None = None


class Levels(Protocol):
    """The effects of a factor's levels, which are independent, or nearly so, given the rest."""

    def scales(self, point: Point) -> np.ndarray:
        """A guess at each level's conditional standard deviation, at the start of a chain."""

    def around(self, point: Point) -> Conditionals:
        """The levels' conditional densities, as functions of their shifts from the point."""


class ModelLevels:
    """The levels' conditional densities in a PyMC model. `name` is the effects' value variable."""

    def __init__(
        self, marginal: Marginal, name: str, index: Mapping[Variable | str, ArrayLike]
    ) -> None:
        self.marginal, model = marginal, marginal.model
        known = {value.name: value for value in model.continuous_value_vars}
        if name not in known:
            raise ValueError(f"marginal has no continuous variable {name!r}.")
        self.name, self.needs = name, [value.name for value in model.value_vars]
        self.keys = [key if isinstance(key, str) else key.name for key in index]
        if missing := [key for key in self.keys if key not in model.named_vars]:
            raise ValueError(f"index names {missing}, which the model lacks.")
        if any(isinstance(codes, Variable) for codes in index.values()):
            raise TypeError("index takes arrays, and no PyMC variable such as pm.Data.")
        self.codes = [np.asarray(codes) for codes in index.values()]
        listed = [model.values_to_rvs[known[name]], *(model[key] for key in self.keys)]
        others = [each for each in model.basic_RVs + model.potentials if each not in listed]
        if left := [each.name for each in others if known[name] in ancestors([model.logp(each)])]:
            raise ValueError(f"{left} depend on {name!r} too, so index must give their levels.")
        terms = model.logp(listed, sum=False)
        options = {"inputs": model.value_vars, "on_unused_input": "ignore"}
        self.terms, self.whole = (
            model.compile_fn(each, **options) for each in (terms, model.logp())
        )

    def _log_densities(self, point: Point) -> np.ndarray:
        prior, *terms = self.terms({name: point[name] for name in self.needs})
        found = np.array(prior, dtype=float).ravel()
        for codes, term in zip(self.codes, terms, strict=True):
            found += np.bincount(codes.ravel(), term.ravel(), len(found))
        return found

    def _check_shapes(self, point: Point) -> None:
        (prior, *terms), size = self.terms(point), point[self.name].size
        if prior.size != size:
            raise ValueError(f"LevelSlice needs a prior on {self.name!r} for each level apart.")
        for key, codes, term in zip(self.keys, self.codes, terms, strict=True):
            whole = codes.shape == term.shape and codes.dtype.kind in "iu"
            if not (whole and ((codes >= 0) & (codes < size)).all()):
                raise ValueError(
                    f"index needs for {key!r} an array of the shape {term.shape}, of whole numbers "
                    f"from 0 to {size - 1}."
                )

    def _check_split(self, point: Point, rng: np.random.Generator) -> None:
        """Check that moving some levels changes only their own densities, where finite."""
        levels, given = np.arange(point[self.name].size), self.around(point)
        before, whole = self._log_densities(point), self.whole(point)
        shifts = 0.1 * rng.standard_normal(len(levels))
        # Any two levels differ in some bit, and so are moved apart at least once.
        for bit, side in product(range(len(levels).bit_length()), (0, 1)):
            moved = (levels >> bit) % 2 == side
            there = point | given.values(shifts * moved)
            change = self._log_densities(there) - before
            faults = np.abs([*change[~moved], self.whole(there) - whole - change.sum()])
            if (faults[np.isfinite(faults)] > 1e-9 * (1 + abs(before).sum())).any():
                raise ValueError(
                    f"The density does not split by the levels of {self.name!r} as index says. "
                    "Each row must depend on one entry of it alone, the one that index gives."
                )

    def scales(self, point: Point) -> np.ndarray:
        """Also checks that the density splits as `index` says: a wrong one would bias the draws."""
        point, rng = {name: point[name] for name in self.needs}, np.random.default_rng(0)
        self.marginal.check_data()
        self._check_shapes(point)
        self._check_split(point, rng)
        # A coefficient that starts at zero would hide a term.
        nearby = {
            name: (value + rng.uniform(0, 0.1, value.shape)).astype(value.dtype)
            for name, value in point.items()
            if value.dtype.kind == "f"
        }
        self._check_split(point | nearby, rng)
        return np.ones(point[self.name].size)

    def around(self, point: Point) -> Conditionals:
        here = point[self.name]

        def values(shifts: np.ndarray) -> Point:
            return {self.name: (here + shifts.reshape(here.shape)).astype(here.dtype)}

        def log_densities(levels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
            return self._log_densities(point | values(np.bincount(levels, shifts, here.size)))[
                levels
            ]

        return Conditionals(log_densities, values)
