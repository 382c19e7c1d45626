"""Standard deviations under a half-normal or a half-t prior."""

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from scipy.special import betaln

from quantilezoo._parts.graph import Tensor, dimension
from quantilezoo._parts.parameters.base import Positive, transform


class Deviations(Positive):
    """Each has its own degrees of freedom `nu`, which for a half-normal prior are None."""

    def __init__(
        self, name: str, nu: np.ndarray | None, scale: np.ndarray, guess: ArrayLike, dim: str
    ) -> None:
        super().__init__(name, guess, dim)
        self.nu, self.scale = np.full(len(scale), np.inf) if nu is None else nu, scale
        log_factor = np.log(np.pi * 2) / 2 if nu is None else betaln(nu / 2, 0.5) + np.log(nu) / 2
        self._log_factor = (np.log(2 / scale) - log_factor).sum()

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        squares, nu = np.square(value / self.scale), self.nu
        falls = squares if np.isinf(nu[0]) else (nu + 1) * np.log1p(squares / nu)
        return self._log_factor - falls.sum(axis=-1) / 2

    def variable(self, transformed: bool) -> Tensor:
        options = {"shape": self.shape, "dims": dimension(self.dim), **transform(transformed)}
        if np.isinf(self.nu[0]):
            return pm.HalfNormal(self.name, self.scale, **options)
        return pm.HalfStudentT(self.name, self.nu, self.scale, **options)
