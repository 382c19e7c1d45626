"""The prior on how the spread changes from knot to knot: random walks, out from the middle one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats
from scipy.linalg import eigh

from quantilezoo.models._parts.graph import Tensor, TensorLike, dimension, doubles
from quantilezoo.models._parts.parameters.base import Positive, transform
from quantilezoo.priors import Gamma


class StepSize(Positive):
    """The sd of a walk's change over one unit of the logit."""

    def __init__(self, name: str, prior: Gamma) -> None:
        super().__init__(name, prior.alpha / prior.beta)
        self.prior = prior

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        return stats.gamma.logpdf(value, self.prior.alpha, scale=1 / self.prior.beta)

    def variable(self, transformed: bool) -> Tensor:
        hyper = doubles(self.prior.alpha, self.prior.beta)
        return pm.Gamma(self.name, *hyper, **transform(transformed))


class Modes(NamedTuple):
    """Coordinates in which a walk's posterior is about uncorrelated, whatever its step size.

    A mode's precision is 1 plus its stiffness over the square of that size.
    """

    directions: np.ndarray
    stiffness: np.ndarray

    @classmethod
    def of(cls, steps: np.ndarray, rest: np.ndarray) -> "Modes":
        """From the steps' precision at the size 1, and all the other curvature."""
        stiffness, directions = eigh(steps, rest + np.diag(1e-10 * rest.diagonal()))
        return cls(directions, stiffness.clip(0))


class Walk:
    """`width` walks with one step size, as (knot, width). The middle one is normal around `mean`."""

    def __init__(
        self, name: str, size: StepSize, logits: np.ndarray, mean: float, sd: float, width: int
    ) -> None:
        self.name, self.size, self.mean, self.width = name, size, mean, width
        knots, middle = np.arange(len(logits)), abs(logits).round(9).argmin()
        inner, self.is_step = knots - np.sign(knots - middle), knots != middle
        scales = np.where(self.is_step, np.sqrt(abs(logits - logits[inner])), sd)
        #: From the values less their mean to the middle one and the steps, at the size 1.
        self.root = (
            np.eye(len(knots)) - self.is_step[:, None] * (knots == inner[:, None])
        ) / scales[:, None]
        self.inverse = np.linalg.inv(self.root)

    def precisions(self) -> Sequence[np.ndarray]:
        """Among all the values end to end: that of the steps at the size 1, and the middle's."""
        roots = self.root[self.is_step], self.root[~self.is_step]
        return [np.kron(root.T @ root, np.eye(self.width)) for root in roots]

    def _sizes(self, size: TensorLike) -> TensorLike:
        return size[..., None, None] ** (1.0 * self.is_step[:, None])

    def standard(self, values: TensorLike, size: TensorLike) -> TensorLike:
        """As independent standard normals."""
        return self.root @ (values - self.mean) / self._sizes(size)

    def log_density(self, values: np.ndarray, size: np.ndarray) -> np.ndarray:
        volume = np.linalg.slogdet(self.root)[1] - self.is_step.sum() * np.log(size)
        return (
            stats.norm.logpdf(self.standard(values, size)).sum(axis=(-2, -1)) + self.width * volume
        )

    def variable(self, dim: str) -> Tensor:
        """From the free variable `name`, which is `standard` end to end."""
        size = pm.modelcontext(None)[self.size.name]
        steps = pm.Normal(self.name, shape=len(self.root) * self.width, dims=dimension(dim))
        return self.mean + self.inverse @ (steps.reshape((-1, self.width)) * self._sizes(size))

    # NUTS sees each mode over its posterior sd, so that it is centred where the rows say much, and
    # not centred where they say little. `information` is the rows' about one walk's values.

    def _modes(self, information: np.ndarray) -> Modes:
        steps, middle = (each[:: self.width, :: self.width] for each in self.precisions())
        return Modes.of(steps, middle + information)

    def nuts_variable(self, information: np.ndarray, centre: np.ndarray) -> Tensor:
        (directions, stiffness), size = (
            self._modes(information),
            pm.modelcontext(None)[self.size.name],
        )
        white, precisions = pm.Flat(self.name, shape=centre.shape), 1 + stiffness[:, None] / size**2
        pull = directions.T @ information @ (centre - self.mean)
        values = self.mean + directions @ (pull / precisions + white / pt.sqrt(precisions))
        volume = pt.log(precisions).sum() / 2 + self.is_step.sum() * pt.log(size)
        squares = pt.square(self.standard(values, size)).sum()
        pm.Potential(f"{self.name}_prior", -squares / 2 - self.width * volume)
        return values
