"""The coefficients of a design, in coordinates that are roughly standard normal a posteriori."""

from functools import cached_property

import numpy as np
import pymc as pm
from scipy import sparse

from quantilezoo._numerics.arrow import Arrow
from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.indexed import Design, Indexed, Matrix, pulled
from quantilezoo._numerics.threads import one_blas_thread
from quantilezoo._parts.graph import Tensor, TensorLike, mapped
from quantilezoo._parts.guess import Guess
from quantilezoo._parts.normal_prior import NormalPrior
from quantilezoo._parts.parameters.normal import NormalParameter
from quantilezoo.custom_steps.internal import Point


class Coefficients(NormalParameter):
    whitened = True
    #: Whether each coordinate is only scaled, so that it stays that of one term.
    separate = False

    def __init__(
        self, name: str, prior: NormalPrior, guess: Guess, dim: str, x: Design, basis: Basis
    ) -> None:
        super().__init__(name, prior, guess.beta, dim)
        self.x, self.basis, self.information = x, basis, guess.information

    @cached_property
    def _whitening(self) -> tuple[Matrix, Matrix, float]:
        """The matrix from coordinates to coefficients, its inverse and its log determinant."""
        with one_blas_thread():
            if isinstance(columns := self.basis.columns(self.x), Indexed):
                return self._sparse_whitening(columns)
            prior_root = self.prior.root @ self.basis.forward
            information = (columns.T * self.information) @ columns
            if self.separate:
                root = np.diag(np.sqrt(information.diagonal() + (prior_root**2).sum(axis=0)))
            else:
                information += np.diag(1e-10 * information.diagonal())
                root = np.linalg.qr(np.vstack([np.linalg.cholesky(information).T, prior_root]), "r")
            forward = self.basis.forward @ np.linalg.inv(root)
            return forward, root @ self.basis.inverse, np.linalg.slogdet(forward)[1]

    def _sparse_whitening(self, columns: Indexed) -> tuple[Matrix, Matrix, float]:
        weights = np.full(len(columns), self.information, float)
        basis = self.basis if self.separate else self.basis.working
        prior_root = self.prior.root @ basis.forward
        totals = pulled(columns, weights)
        totals[columns.at] = weights @ columns.dense**2
        if self.separate:
            # In the basis a dummy's column is `own` times the dummy, plus `shift` in every row.
            own, shift = basis.forward.diagonal(), mapped(basis.forward.T, basis.constant)
            squares = (own**2 + 2 * own * shift) * totals + shift**2 * weights.sum()
            squares[columns.at] = totals[columns.at]
            sizes = np.sqrt(squares + (prior_root**2).sum(axis=0))
            root, inverse = sparse.diags_array(sizes), sparse.diags_array(1 / sizes)
            log_size = np.log(sizes).sum()
        else:
            total = Arrow.of_prior(prior_root, columns).plus(columns, weights)
            root, inverse, log_size = total.plus_diagonal(1e-10 * totals).root()
        forward, back = (
            sparse.csr_array(m) for m in (basis.forward @ inverse, root @ basis.inverse)
        )
        return forward, back, basis.log_volume - log_size

    def decode(self, u: TensorLike) -> tuple[TensorLike, float]:
        forward, _, log_volume = self._whitening
        return self.guess + mapped(forward, u), log_volume

    def encode(self, value: np.ndarray) -> np.ndarray:
        return mapped(self._whitening[1], value - self.guess)

    def nuts_variable(self) -> Tensor:
        white = pm.Flat(f"{self.name}_white", shape=self.shape)
        return self._with_potential(pm.Deterministic(self.name, self.decode(white)[0]))

    def nuts_start(self, value: np.ndarray) -> Point:
        return {f"{self.name}_white": self.encode(value)}
