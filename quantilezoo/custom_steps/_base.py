"""What our step methods share: PyMC's protocol, and inputs that follow the chain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import TypeAlias, cast

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import RandomGenerator, get_value_vars_from_user_vars
from pytensor.graph.basic import Variable

from quantilezoo._compat import ChainStart

#: The chain's current value of each variable, by name.
Point = dict[str, np.ndarray]
Stats = dict[str, float]
#: A number or array, a PyTensor expression in the model's variables, or a function of the point.
Input: TypeAlias = ArrayLike | Variable | Callable[[Point], ArrayLike]
Reader = Callable[[Point], np.ndarray]
#: A statistic's type and shape, as PyMC declares them.
SCALAR: tuple[type, list[int]] = np.float64, []


def bind(value: Input, model: pm.Model) -> Reader:
    """Turn an input into a function of the chain's current point."""
    if isinstance(value, Variable):
        (expression,), inputs = model.replace_rvs_by_values([value]), model.value_vars
        names = [each.name for each in inputs]
        f = model.compile_fn(expression, inputs=inputs, on_unused_input="ignore", point_fn=False)
        return lambda point: np.asarray(f(*(point[name] for name in names)), dtype=float)
    if callable(value):
        return cast(Reader, value)
    fixed = np.asarray(value, dtype=float)
    return lambda point: fixed


def broadcast_flat(value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """`value` broadcast to `shape`, as the flat and writable array that kernels take."""
    out = np.empty(shape)
    out[...] = value
    return out.ravel()


@dataclass(kw_only=True, eq=False, repr=False)
class Step(ChainStart, BlockedStep):
    """A step method that updates its variables in `update`, and never changes a point in place.

    Its arguments are its fields. `read` gives the current values of those whose type is `Input`.
    """

    name = "step"
    default_blocked = True
    _state_class = StepMethodState
    vars: Variable | Sequence[Variable] = field(kw_only=False)
    model: pm.Model = None
    rng: RandomGenerator = None
    #: Whether a `CheckedStep` compares its arguments with the model. As a `bool`, it would stop
    #: mypy from letting inputs be passed by `**`.
    check: object = True
    #: PyMC's `BlockedStep.__new__` has already used this argument, so it is only accepted here.
    blocked: object = True

    def __post_init__(self) -> None:
        self.model = pm.modelcontext(self.model)
        self.vars = get_value_vars_from_user_vars(self.vars, self.model)
        self.names = [value.name for value in self.vars]
        self.rng, self.tune = np.random.default_rng(self.rng), True
        inputs = [each.name for each in fields(self) if each.type is Input]
        self.inputs = {name: bind(getattr(self, name), self.model) for name in inputs}

    def read(self, point: Point) -> Point:
        return {name: reader(point) for name, reader in self.inputs.items()}

    def declare(self, name: str) -> None:
        """Name the statistic that `update` reports."""
        self.stats_dtypes_shapes, self.stats_dtypes = {name: SCALAR}, [{name: np.float64}]

    def update(self, point: Point) -> tuple[Point, Stats]:
        """Return the values that changed, and the statistics."""
        raise NotImplementedError

    def step(self, point: Point) -> tuple[Point, list[Stats]]:
        changed, stats = self.update(point)
        return {**point, **changed}, [stats]
