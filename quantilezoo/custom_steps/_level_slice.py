"""Slice sampling of a factor's effects, all levels at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pymc.step_methods.compound import StepMethodState
from pymc.step_methods.state import dataclass_state
from pytensor.graph.basic import Variable

from quantilezoo._numerics.kernels.slices import MOST_ROUNDS, shrink_intervals
from quantilezoo.custom_steps._base import SCALAR, Point, Stats
from quantilezoo.custom_steps._checked import MarginalStep
from quantilezoo.custom_steps._levels import Conditionals, Levels, ModelLevels
from quantilezoo.custom_steps._target import Marginal

#: The slice's first interval is this many mean jumps wide. A narrow one would need stepping out,
#: which costs more.
_WIDTH = 7.0


def slice_levels(
    given: Conditionals, rng: np.random.Generator, widths: np.ndarray
) -> tuple[np.ndarray, int]:
    """Slice-sample a shift for every level. Returns the shifts and the count of evaluations."""
    levels, shifts = np.arange(len(widths)), np.zeros(len(widths))
    floors = given.log_densities(levels, shifts) - rng.standard_exponential(len(widths))
    lower, tried = widths * rng.random((2, len(widths)))
    lower = -lower
    upper, tried, count = lower + widths, lower + tried, len(levels)
    for _ in range(MOST_ROUNDS):
        logs, count = given.log_densities(levels, tried), count + len(levels)
        levels, tried = shrink_intervals(
            levels, tried, logs, floors, lower, upper, shifts, rng.random(len(levels))
        )
        if not len(levels):
            break
    return shifts, count


@dataclass_state
class LevelSliceState(StepMethodState):
    tune: bool
    widths: np.ndarray | None
    tuned: int


@dataclass(kw_only=True, eq=False, repr=False)
class LevelSlice(MarginalStep):
    """Slice-sample the effects of a factor's levels, which are independent given the rest.

    All levels move at once, each by its own slice (Neal, 2003), so the cost grows with the rows and
    not with the levels. It needs no gradient, and suits levels that few rows inform. Tuning learns
    each level's width. The step reports ``level_evaluations``, the mean number for a level.

    Parameters
    ----------
    vars : variable
        The effects. Given the other variables, their prior must treat each apart, and no row may
        depend on two. So make intercepts and slopes two variables, each with its own step.
    index : dict
        For each variable or potential that depends on the effects, or its name, an array with the
        level of each of its rows. Levels count from 0, and run through a matrix of effects row by
        row. A chain checks at its start that the density splits that way.
    marginal : pm.Model, optional
        The model with the latent variables integrated out, if the sampled model has any. Its
        variables have the same names and transforms. All latent variables must then be redrawn
        after this step, before any other conditions on them.

    Examples
    --------
    >>> import pymc as pm
    >>> school = [0, 0, 1, 2]
    >>> with pm.Model() as model:
    ...     effects = pm.Normal("effects", shape=3)
    ...     y = pm.Laplace("y", effects[school], 1, observed=[0.3, 0.1, 2.0, -1.0])
    ...     step = LevelSlice(effects, index={y: school})
    >>> step.step(model.initial_point())[0]["effects"].shape
    (3,)
    """

    name = "level_slice"
    stats_dtypes_shapes = dict.fromkeys(["level_evaluations"], SCALAR)
    _state_class = LevelSliceState
    index: Mapping[Variable | str, ArrayLike] | Levels
    marginal: pm.Model | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.index, Mapping) and len(self.names) == 1:
            marginal = Marginal(self.marginal, self.model)
            self.levels: Levels = ModelLevels(marginal, self.names[0], self.index)
        elif isinstance(self.index, Mapping):
            raise ValueError("vars must be one variable. Give each factor a step of its own.")
        elif hasattr(self.index, "around"):
            self.levels = self.index
        else:
            raise TypeError("index must be a dict such as {y: level_of_each_row}.")
        self.restart()

    def restart(self) -> None:
        self.widths: np.ndarray | None = None
        self.tuned, self.tune = 0, True

    def update(self, point: Point) -> tuple[Point, Stats]:
        with np.errstate(all="ignore"):
            if self.widths is None:
                self.widths = _WIDTH * self.levels.scales(point)
            given = self.levels.around(point)
            shifts, count = (given.compiled or partial(slice_levels, given))(self.rng, self.widths)
        if self.tune:
            self.tuned += 1
            self.widths = self.widths + 3 / (self.tuned + 5) * (_WIDTH * abs(shifts) - self.widths)
        # Each slice move is reversible, so together they are a Metropolis-Hastings proposal. Only
        # the part of the density that couples the levels enters its ratio.
        kept = not given.remainder or given.remainder(shifts) >= -self.rng.standard_exponential()
        return given.values(shifts) if kept else {}, {"level_evaluations": count / len(shifts)}
