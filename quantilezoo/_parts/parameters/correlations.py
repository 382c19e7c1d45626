"""The pairs of some correlation matrices, end to end, each matrix under an LKJ prior."""

from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform
from scipy.special import betaln

from quantilezoo._numerics.correlations import Entry, from_partial, pairs_of, to_partial
from quantilezoo._parts.graph import Tensor, TensorLike, dimension
from quantilezoo._parts.parameters.base import Parameter

#: Coordinates are cut off here, where a correlation is 1 to ten digits.
_LIMIT = 12.0


class Correlations(Parameter):
    """Its coordinates are the inverse hyperbolic tangents of the partial correlations.

    Under the prior these are independent, and each is a beta variable stretched from -1 to 1.
    `sizes` are the matrices' orders, and `xp` is NumPy or PyTensor.
    """

    def __init__(self, name: str, eta: float, sizes: Sequence[int], dim: str) -> None:
        #: How many variables are still to come after each pair's first, less one.
        self.depths = np.array([size - 2.0 - j for size in sizes for j, _ in pairs_of(size)])
        super().__init__(name, np.zeros(len(self.depths)), dim)
        self.eta, self.sizes, self.shapes = eta, sizes, eta + self.depths / 2
        self._log_factor = -(
            (2 * self.shapes - 1) * np.log(2) + betaln(self.shapes, self.shapes)
        ).sum()

    def _by_matrix(
        self, change: Callable[[list[Entry], int], list[Entry]], value: TensorLike, xp: ModuleType
    ) -> TensorLike:
        if not self.depths.any():  # A single pair is its own partial correlation.
            return value
        entries = (value[..., k] for k in range(len(self.depths)))
        found = [change([next(entries) for _ in pairs_of(size)], size) for size in self.sizes]
        return xp.stack([entry for matrix in found for entry in matrix], axis=-1)

    def log_prior(self, value: TensorLike, xp: ModuleType = np) -> TensorLike:
        partial = self._by_matrix(to_partial, value, xp)
        return self._log_factor + (self.eta - 1) * xp.log1p(-(partial**2)).sum(axis=-1)

    def decode(self, u: TensorLike, xp: ModuleType = np) -> tuple[TensorLike, TensorLike]:
        partial = xp.tanh(xp.clip(u, -_LIMIT, _LIMIT))
        jacobian = xp.where(
            abs(u) < _LIMIT, (1 + self.depths / 2) * xp.log1p(-(partial**2)), -np.inf
        )
        return self._by_matrix(from_partial, partial, xp), jacobian.sum(axis=-1)

    def encode(self, value: TensorLike, xp: ModuleType = np) -> TensorLike:
        return xp.arctanh(self._by_matrix(to_partial, value, xp))

    def variable(self, transformed: bool) -> Tensor:
        def draw(size: Tensor) -> Tensor:
            batch = () if rv_size_is_none(size) else tuple(size)
            shares = pm.Beta.dist(self.shapes, self.shapes, size=(*batch, len(self.shapes)))
            return self._by_matrix(from_partial, 2 * shares - 1, pt)

        def logp(value: Tensor) -> Tensor:
            valid = (abs(self._by_matrix(to_partial, value, pt)) < 1).all(axis=-1)
            return pt.switch(valid, self.log_prior(value, pt), -np.inf)

        return pm.CustomDist(
            self.name,
            dist=draw,
            logp=logp,
            support_point=lambda rv, *_: pt.zeros_like(rv),
            signature="->(k)",
            default_transform=_Partial(self) if transformed else None,
            class_name="LKJPairs",
            shape=self.shape,
            dims=dimension(self.dim),
        )


class _Partial(Transform):
    name, ndim_supp = "partial", 1

    def __init__(self, parameter: Correlations) -> None:
        self.parameter = parameter

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.parameter.encode(value, pt)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.parameter.decode(value, pt)[0]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.parameter.decode(value, pt)[1]
