"""The coefficients of a design, in coordinates that are roughly standard normal a posteriori."""

from functools import cached_property

import numpy as np
import pymc as pm

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.threads import one_blas_thread
from quantilezoo.custom_steps.internal import Point
from quantilezoo.models._parts.graph import Tensor, TensorLike
from quantilezoo.models._parts.guess import Guess
from quantilezoo.models._parts.normal_prior import NormalPrior
from quantilezoo.models._parts.parameters.normal import NormalParameter


class Coefficients(NormalParameter):
    whitened = True
    #: Whether each coordinate is only scaled, so that it stays that of one term.
    separate = False

    def __init__(
        self, name: str, prior: NormalPrior, guess: Guess, dim: str, x: np.ndarray, basis: Basis
    ) -> None:
        super().__init__(name, prior, guess.beta, dim)
        self.x, self.basis, self.information = x, basis, guess.information

    @cached_property
    def _whitening(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The matrix from coordinates to coefficients, its inverse and its log determinant."""
        with one_blas_thread():
            columns, prior_root = self.x @ self.basis.forward, self.prior.root @ self.basis.forward
            information = (columns.T * self.information) @ columns
            if self.separate:
                root = np.diag(np.sqrt(information.diagonal() + (prior_root**2).sum(axis=0)))
            else:
                information += np.diag(1e-10 * information.diagonal())
                root = np.linalg.qr(np.vstack([np.linalg.cholesky(information).T, prior_root]), "r")
            forward = self.basis.forward @ np.linalg.inv(root)
            return forward, root @ self.basis.inverse, np.linalg.slogdet(forward)[1]

    def decode(self, u: TensorLike) -> tuple[TensorLike, float]:
        forward, _, log_volume = self._whitening
        return self.guess + u @ forward.T, log_volume

    def encode(self, value: np.ndarray) -> np.ndarray:
        return (value - self.guess) @ self._whitening[1].T

    def nuts_variable(self) -> Tensor:
        white = pm.Flat(f"{self.name}_white", shape=self.shape)
        return self._with_potential(pm.Deterministic(self.name, self.decode(white)[0]))

    def nuts_start(self, value: np.ndarray) -> Point:
        return {f"{self.name}_white": self.encode(value)}
