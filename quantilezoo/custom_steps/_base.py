"""What our step methods share: PyMC's protocol, and inputs that follow the chain."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_value_vars_from_user_vars
from pytensor.graph.basic import Variable

from quantilezoo._compat import ChainStart

Point = dict[str, np.ndarray]
Stats = dict[str, float]
#: A number or array, a PyTensor expression in the model's variables, or a function of the point.
Input = Any
Reader = Callable[[Point], Any]


class _Fixed:
    def __init__(self, value: Any) -> None:
        self.value = np.asarray(value, dtype=float)

    def __call__(self, point: Point) -> np.ndarray:
        return self.value


class _Compiled:
    def __init__(self, expression: Variable, model: pm.Model) -> None:
        self.names = [value.name for value in model.value_vars]
        self.function = model.compile_fn(
            model.replace_rvs_by_values([expression])[0],
            inputs=model.value_vars,
            on_unused_input="ignore",
            point_fn=False,
        )

    def __call__(self, point: Point) -> np.ndarray:
        return np.asarray(self.function(*(point[name] for name in self.names)), dtype=float)


def bind(value: Input, model: pm.Model) -> Reader:
    """Turn an input into a function of the chain's current point."""
    if isinstance(value, Variable):
        return _Compiled(value, model)
    return value if callable(value) else _Fixed(value)


def spread(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    """`value` broadcast to `shape`, as the flat and writable array that kernels take."""
    out = np.empty(shape)
    out[...] = value
    return out.ravel()


class Step(ChainStart, BlockedStep):
    """A step method that updates its variables in `update`, and never changes a point in place."""

    name = "step"
    default_blocked = True
    _state_class = StepMethodState

    def __init__(
        self, vars: Any, model: pm.Model | None = None, rng: Any = None, blocked: bool = True
    ) -> None:
        self.model = pm.modelcontext(model)
        self.vars = get_value_vars_from_user_vars(vars, self.model)
        self.names = [value.name for value in self.vars]
        self.rng = np.random.default_rng(rng)
        self.tune = True

    def restart(self) -> None:
        """PyMC turns tuning back on for a compound step, but not for the steps within it."""
        self.tune = True

    def declare(self, *names: str) -> None:
        """Name the statistics that `update` reports."""
        self.stats_dtypes_shapes: dict[str, Any] = {name: (np.float64, []) for name in names}
        self.stats_dtypes = [dict.fromkeys(names, np.float64)]

    def update(self, point: Point) -> tuple[Point, Stats]:
        """Return the values that changed, and the statistics."""
        raise NotImplementedError

    def step(self, point: Point) -> tuple[Point, list[Stats]]:
        changed, stats = self.update(point)
        return {**point, **changed}, [stats]


class ConditionalStep(Step):
    """Draws its variables from their conditional law, on their natural scale."""

    def __init__(self, vars: Any, inputs: dict[str, Input], **kwargs: Any) -> None:
        super().__init__(vars, **kwargs)
        self.inputs = {name: bind(value, self.model) for name, value in inputs.items()}
        self.logged = [self._is_logged(value) for value in self.vars]

    def _is_logged(self, value: Variable) -> bool:
        variable = self.model.values_to_rvs[value]
        transform = self.model.rvs_to_transforms[variable]
        if transform is not None and transform.name != "log":
            raise ValueError(
                f"{type(self).__name__} cannot update {variable.name!r} under the transform "
                f"{transform.name!r}. Create the variable with default_transform=None."
            )
        return transform is not None

    def current(self, point: Point) -> list[np.ndarray]:
        pairs = zip(self.names, self.logged, strict=True)
        return [np.exp(point[name]) if logged else point[name] for name, logged in pairs]

    def read(self, point: Point) -> dict[str, Any]:
        return {name: reader(point) for name, reader in self.inputs.items()}

    def as_values(self, point: Point, draws: Sequence[Any]) -> Point:
        """The draws as PyMC stores them: under their transform, in their shape and type."""
        values = {}
        for name, logged, draw in zip(self.names, self.logged, draws, strict=True):
            old = np.asarray(point[name])
            values[name] = np.asarray(np.log(draw) if logged else draw, old.dtype).reshape(
                old.shape
            )
        return values

    def draw(self, shape: tuple[int, ...], *args: Any, **inputs: Any) -> Any:
        """One draw of the step's only variable."""
        raise NotImplementedError

    def update(self, point: Point) -> tuple[Point, Stats]:
        draw = self.draw(np.shape(point[self.names[0]]), **self.read(point))
        return self.as_values(point, [draw]), {}
