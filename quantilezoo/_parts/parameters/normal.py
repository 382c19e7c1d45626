"""Parameters under a normal prior."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.shape_utils import rv_size_is_none
from scipy.special import log_ndtr

from quantilezoo._parts.graph import Tensor, dimension, mapped
from quantilezoo._parts.normal_prior import NormalPrior
from quantilezoo._parts.parameters.base import Differentiated, Parameter, Positive, transform


class NormalParameter(Parameter):
    def __init__(
        self, name: str, prior: NormalPrior, guess: ArrayLike, dim: str | None = None
    ) -> None:
        super().__init__(name, guess, dim)
        self.prior, self.improper = prior, prior.flat

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        return self.prior.log_density(value.reshape(len(value), -1))

    def differentiated(self, u: np.ndarray) -> Differentiated:
        standard = self.prior.root @ (u - self.prior.mean)
        return Differentiated(u, -standard @ standard / 2, -standard @ self.prior.root, 1.0)

    def variable(self, transformed: bool) -> Tensor:
        name, prior, shape = self.name, self.prior, self.shape
        size, diagonal = {"shape": shape, "dims": dimension(self.dim)}, prior.root.diagonal()
        if prior.root.shape[0] < len(prior.mean):
            return self._with_potential(pm.Flat(name, **size))
        if prior.inverse_root is not None:
            return self._sparse_variable()
        if (prior.root != 0).sum() == np.count_nonzero(diagonal):
            sd = abs(1 / diagonal)
            return pm.Normal(name, prior.mean.reshape(shape), sd.reshape(shape), **size)
        upper = np.linalg.qr(np.linalg.inv(prior.root).T, mode="r")
        return pm.MvNormal(name, prior.mean, chol=upper.T * np.sign(upper.diagonal()), **size)

    def _sparse_variable(self) -> Tensor:
        """A multivariate normal that never forms its covariance."""
        prior = self.prior

        def draw(size: Tensor) -> Tensor:
            batch = () if rv_size_is_none(size) else tuple(size)
            return prior.mean + mapped(
                prior.inverse_root, pm.Normal.dist(size=(*batch, len(prior.mean)))
            )

        return pm.CustomDist(
            self.name,
            dist=draw,
            logp=lambda value: prior.log_density(value),
            support_point=lambda rv, *_: pt.zeros_like(rv) + prior.mean,
            signature="->(k)",
            class_name="SparseNormal",
            shape=self.shape,
            dims=dimension(self.dim),
        )

    def _with_potential(self, value: Tensor) -> Tensor:
        if not self.prior.flat:
            pm.Potential(f"{self.name}_prior", self.prior.log_density(value))
        return value


class PositiveNormal(Positive, NormalParameter):
    """Independent normals, cut off at zero."""

    differentiated = Parameter.differentiated

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        return self.prior.log_density(value) - log_ndtr(self.prior.root @ self.prior.mean).sum()

    def variable(self, transformed: bool) -> Tensor:
        options = {"shape": self.shape, "dims": dimension(self.dim), **transform(transformed)}
        sd = 1 / self.prior.root.diagonal()
        return pm.TruncatedNormal(self.name, self.prior.mean, sd, lower=0, **options)
