"""The base of the steps that draw directly from a conditional law."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from quantilezoo.custom_steps._base import Point, Stats
from quantilezoo.custom_steps._checked import CheckedStep
from quantilezoo.custom_steps._model_density import INTERPRETED, Terms


@lru_cache(maxsize=16)
def _logp_function(law: Any, *shapes: tuple[int, ...]) -> Callable[..., Terms]:
    value, *params = inputs = [pt.tensor(dtype="float64", shape=shape) for shape in shapes]
    variable = law.dist(*params)
    return pm.compile(inputs, [pm.logp(variable, value.astype(variable.dtype))], mode=INTERPRETED)


def logp(law: Any, value: ArrayLike, *params: ArrayLike) -> np.ndarray:
    """The log density of a PyMC distribution, at NumPy arrays."""
    arrays = [np.asarray(each, dtype=float) for each in (value, *params)]
    return _logp_function(law, *map(np.shape, arrays))(*arrays)[0]


class ConditionalStep(CheckedStep):
    """Draws its variables from their conditional law, on their natural scale."""

    #: Takes the shape of the step's only variable and the inputs by name, and draws it once.
    draw: Callable[..., np.ndarray]
    #: Takes that variable's value and the inputs by name, and gives each entry's log density.
    log_density: Callable[..., Terms]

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

    def probe(self, point: Point) -> Point:
        return self.update(point)[0]

    def log_conditional(self, given: Point, point: Point) -> Terms:
        (value,) = self.current(point)
        inputs = {name: np.asarray(each, float) for name, each in self.read(given).items()}
        terms = self.log_density(value, **inputs)
        return [np.broadcast_to(term, np.shape(value)) for term in terms]
