"""The joint law's parameters: the average row's spread at each knot, and the tilts.

A spread is the slope of the quantile function, and a tilt says how it changes with a regressor. The
law adds up their random-walk prior, since that depends on the walks' sds.
"""

from abc import abstractmethod

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from quantilezoo._parts.graph import Tensor, dimension
from quantilezoo._parts.laws.joint.hull import Hull
from quantilezoo._parts.laws.joint.walks import Eigenbasis, RandomWalk
from quantilezoo._parts.parameters.base import Parameter, Positive

_Size = tuple[int, ...] | None


class Walked(Parameter):
    """A vector with a random-walk prior over the knots.

    `information` is roughly the Fisher information about one walk's values.
    """

    def __init__(
        self, name: str, guess: np.ndarray, dim: str, walk: RandomWalk, information: np.ndarray
    ) -> None:
        super().__init__(name, guess, dim)
        self.walk, self.information = walk, information

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        return np.zeros(len(value))

    @abstractmethod
    def from_free(self, free: Tensor) -> tuple[Tensor, Tensor]:
        """Map unconstrained numbers, as (knot, width), to a value. Returns the log Jacobian too."""

    @abstractmethod
    def to_free(self, value: Tensor) -> Tensor: ...

    @abstractmethod
    def logp(self, value: Tensor, sd: Tensor) -> Tensor: ...

    @abstractmethod
    def random(
        self, guess: np.ndarray, sd: np.ndarray, rng: np.random.Generator, size: _Size
    ) -> np.ndarray: ...

    def table(self, value: Tensor) -> Tensor:
        return value.reshape((len(self.information), self.walk.width))

    def variable(self, transformed: bool) -> Tensor:
        return pm.CustomDist(
            self.name,
            self.guess,  # PyTensor takes the variable's length from it.
            pm.modelcontext(None)[self.walk.sd.name],
            logp=lambda value, _, sd: self.logp(value, sd),
            random=self.random,
            support_point=lambda rv, *_: pt.zeros_like(rv) + self.guess,
            signature="(k),()->(k)",
            class_name="RandomWalk",
            shape=self.shape,
            dims=dimension(self.dim),
            default_transform=_InEigenbasis(self),
        )


class _InEigenbasis(Transform):
    """Standardises a walk in its eigenbasis, by its approximate posterior mean and sd there.

    That is the centred form where the rows say much, and the non-centred form elsewhere.
    """

    name, ndim_supp = "modes", 1

    def __init__(self, parameter: Walked) -> None:
        self.parameter, steps = parameter, parameter.walk.step_precision
        self.basis = Eigenbasis.of(steps, parameter.walk.middle_precision + parameter.information)
        centre = (
            parameter.encode(parameter.guess[None]).reshape(len(steps), -1) - parameter.walk.mean
        )
        self.linear = self.basis.directions.T @ parameter.information @ centre

    def _precisions(self, inputs: tuple[Tensor, ...]) -> Tensor:
        return 1 + self.basis.eigenvalues[:, None] / inputs[-1].squeeze() ** 2

    def _value(self, white: Tensor, precisions: Tensor) -> tuple[Tensor, Tensor]:
        rotated = self.linear / precisions + self.parameter.table(white) / pt.sqrt(precisions)
        return self.parameter.from_free(self.parameter.walk.mean + self.basis.directions @ rotated)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        free = self.parameter.to_free(self.parameter.table(value)) - self.parameter.walk.mean
        rotated = np.linalg.inv(self.basis.directions) @ free
        precisions = self._precisions(inputs)
        return pt.specify_shape(
            ((rotated - self.linear / precisions) * pt.sqrt(precisions)).ravel(),
            self.parameter.shape,
        )

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.specify_shape(
            self._value(value, self._precisions(inputs))[0].ravel(), self.parameter.shape
        )

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        precisions = self._precisions(inputs)
        volume = np.linalg.slogdet(self.basis.directions)[1] - pt.log(precisions).sum() / 2
        return self._value(value, precisions)[1] + self.parameter.walk.width * volume


class Spread(Positive, Walked):
    """The average row's spread at each knot. Its log follows the random walk."""

    def from_free(self, free: Tensor) -> tuple[Tensor, Tensor]:
        return pt.exp(free), free.sum()

    def to_free(self, value: Tensor) -> Tensor:
        return pt.log(value)

    def logp(self, value: Tensor, sd: Tensor) -> Tensor:
        logs = pt.log(self.table(value))
        found = self.walk.log_density(logs, sd.squeeze(), pt.log) - logs.sum()
        return pt.switch((value > 0).all(), found, -np.inf)

    def random(
        self, guess: np.ndarray, sd: np.ndarray, rng: np.random.Generator, size: _Size
    ) -> np.ndarray:
        noise = rng.standard_normal((*(size or np.shape(sd)), *self.shape, 1))
        steps = noise * self.walk.sds(np.asarray(sd))
        return np.exp(self.walk.mean + np.linalg.solve(self.walk.root, steps)[..., 0])


class Tilt(Walked):
    """How the spread changes along each whitened regressor, as a share of the average row's."""

    hull: Hull

    def from_free(self, free: Tensor) -> tuple[Tensor, Tensor]:
        return self.hull.bounded(free)

    def to_free(self, value: Tensor) -> Tensor:
        return self.hull.freed(value)

    def logp(self, value: Tensor, sd: Tensor) -> Tensor:
        found = self.walk.log_density(tilts := self.table(value), sd.squeeze(), pt.log)
        return pt.switch(self.hull.allows(tilts), found, -np.inf)

    def random(
        self, guess: np.ndarray, sd: np.ndarray, rng: np.random.Generator, size: _Size
    ) -> np.ndarray:
        raise NotImplementedError(
            "The prior of the joint model's tilt and its sd is cut off where quantiles would "
            "cross, so it has no direct draws. Sample the model without its observed variable."
        )
