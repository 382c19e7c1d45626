"""The joint law's vectors. Their prior ties them together, so it is the law's to give."""

from collections.abc import Callable

import numpy as np
import pymc as pm

from quantilezoo.models._parts.graph import Tensor, dimension
from quantilezoo.models._parts.parameters.base import Parameter, Positive


class Walked(Parameter):
    """`tensor` makes it from its walk, and is told whether that is for NUTS."""

    def __init__(
        self, name: str, guess: np.ndarray, dim: str, tensor: Callable[[bool], Tensor]
    ) -> None:
        super().__init__(name, guess, dim)
        self.tensor = tensor

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        return np.zeros(len(value))

    def variable(self, transformed: bool) -> Tensor:
        return pm.Deterministic(self.name, self.tensor(False), dims=dimension(self.dim))

    def nuts_variable(self) -> Tensor:
        return pm.Deterministic(self.name, self.tensor(True))


class PositiveWalked(Positive, Walked):
    pass
