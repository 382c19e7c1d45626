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


def spread(value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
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


class ConditionalStep(Step):
    """Draws its variables from their conditional law, on their natural scale."""

    #: Takes the shape of the step's only variable and the inputs by name, and draws it once.
    draw: Callable[..., np.ndarray]

    def __init__(self, vars: Variable | Sequence[Variable], inputs: dict[str, Input]) -> None:
        """For a subclass that has no fields of its own, and is given its inputs by name."""
        super().__init__(vars)
        self.inputs = {name: bind(value, self.model) for name, value in inputs.items()}

    def __post_init__(self) -> None:
        super().__post_init__()
        variables = [self.model.values_to_rvs[value] for value in self.vars]
        transforms = [self.model.rvs_to_transforms[variable] for variable in variables]
        self.logged = [transform is not None for transform in transforms]
        for variable, transform in zip(variables, transforms, strict=True):
            if transform is not None and transform.name != "log":
                raise ValueError(
                    f"{type(self).__name__} cannot update {variable.name!r} under the transform "
                    f"{transform.name!r}. Create the variable with default_transform=None."
                )

    def current(self, point: Point) -> list[np.ndarray]:
        pairs = zip(self.names, self.logged, strict=True)
        return [np.exp(point[name]) if logged else point[name] for name, logged in pairs]

    def as_values(self, point: Point, draws: Sequence[ArrayLike]) -> Point:
        """The draws as PyMC stores them: under their transform, in their shape and type."""
        values = {}
        for name, logged, draw in zip(self.names, self.logged, draws, strict=True):
            old = np.asarray(point[name])
            value = np.log(draw) if logged else draw
            values[name] = np.asarray(value, old.dtype).reshape(old.shape)
        return values

    def update(self, point: Point) -> tuple[Point, Stats]:
        draw = self.draw(np.shape(point[self.names[0]]), **self.read(point))
        return self.as_values(point, [draw]), {}
