"""What the samplers ask of a parameter."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from quantilezoo._parts.graph import Tensor
from quantilezoo.custom_steps.internal import Point

_STEP = 1e-7


def transform(transformed: bool) -> dict[str, None]:
    """The keywords of a PyMC variable that keeps its usual transform, or has none."""
    return {} if transformed else {"default_transform": None}


class Differentiated(NamedTuple):
    """A parameter's value and log prior at some coordinates, with their derivatives."""

    value: np.ndarray
    #: The prior's log density in the coordinates, up to a constant, and its gradient.
    log_prior: float
    gradient: np.ndarray | float
    #: The derivative of each value in its coordinate.
    jacobian: np.ndarray | float


class Parameter(ABC):
    """A scalar or a vector, with its prior and its unconstrained *coordinates*, such as a log.

    Arrays of values and of coordinates have a first axis over draws. `guess` is an initial
    estimate, and `dim` names a vector's dimension.
    """

    #: Whether the coordinates have about unit size a posteriori, however many rows there are.
    whitened = False
    #: Whether the posterior can have a mode on either side of its first coordinate's zero.
    two_modes = False
    #: Whether its prior is flat.
    improper = False

    def __init__(self, name: str, guess: ArrayLike, dim: str | None = None) -> None:
        self.name, self.guess, self.dim = name, np.asarray(guess, dtype=float), dim
        self.shape = self.guess.shape

    @abstractmethod
    def log_prior(self, value: np.ndarray) -> np.ndarray:
        """The normalised log prior density of each draw."""

    def decode(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The value at some coordinates, and the log Jacobian."""
        return u.copy(), 0.0

    def encode(self, value: np.ndarray) -> np.ndarray:
        return value

    def differentiated(self, u: np.ndarray) -> Differentiated:
        """At one point, and by default by finite differences."""
        steps = _STEP * np.eye(u.size + 1, u.size, -1).reshape(-1, *self.shape)
        values, jacobians = self.decode(u + steps)
        logs = self.log_prior(values) + jacobians
        changes = logs[1:] - logs[0], (values[1:] - values[0]).reshape(u.size, -1).diagonal()
        return Differentiated(values[0], logs[0], *(k.reshape(self.shape) / _STEP for k in changes))

    @abstractmethod
    def variable(self, transformed: bool) -> Tensor:
        """Add it to the model in context. Gibbs steps need it not `transformed`."""

    def nuts_variable(self) -> Tensor:
        """Add it to the model for NUTS, perhaps as a function of a better-behaved variable."""
        return self.variable(transformed=True)

    def nuts_start(self, value: np.ndarray) -> Point:
        """The free variable of `nuts_variable`, at that value."""
        return {self.name: value}


class Positive(Parameter):
    """Its coordinate is its log."""

    def decode(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        return np.exp(u), u.sum(axis=1) if self.shape else u

    def encode(self, value: np.ndarray) -> np.ndarray:
        return np.log(value)
