"""The joint law's smoothing prior: Gaussian random walks over the knots, out from the middle one.

The log of the quantile function's slope follows one, and so does that slope's dependence on each
regressor.
"""

from typing import NamedTuple

import numpy as np
import pymc as pm
from scipy import stats
from scipy.linalg import eigh

from quantilezoo._parts.graph import Tensor, TensorLike, doubles
from quantilezoo._parts.parameters.base import Positive, transform
from quantilezoo.priors import Gamma


class WalkSd(Positive):
    """The sd of a walk's change over one unit of the logit."""

    def __init__(self, name: str, prior: Gamma) -> None:
        super().__init__(name, prior.alpha / prior.beta)
        self.prior = prior

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        return stats.gamma.logpdf(value, self.prior.alpha, scale=1 / self.prior.beta)

    def variable(self, transformed: bool) -> Tensor:
        hyper = doubles(self.prior.alpha, self.prior.beta)
        return pm.Gamma(self.name, *hyper, **transform(transformed))


class Eigenbasis(NamedTuple):
    """Coordinates in which a walk's posterior is about uncorrelated, whatever its sd.

    They solve a generalised eigenproblem, and each one's precision is 1 + eigenvalue / sd^2.
    """

    directions: np.ndarray
    eigenvalues: np.ndarray

    @classmethod
    def of(cls, steps: np.ndarray, rest: np.ndarray) -> "Eigenbasis":
        """From the steps' precision at an sd of 1, and all the other curvature."""
        eigenvalues, directions = eigh(steps, rest + np.diag(1e-10 * rest.diagonal()))
        return cls(directions, eigenvalues.clip(0))


class RandomWalk:
    """`width` walks with one sd, as (knot, width). At the middle knot each is normal."""

    def __init__(
        self, sd: WalkSd, logits: np.ndarray, mean: float, middle_sd: float, width: int
    ) -> None:
        self.sd, self.mean, self.width = sd, mean, width
        knots, middle = np.arange(len(logits)), abs(logits).round(9).argmin()
        inner, self.is_step = knots - np.sign(knots - middle), knots != middle
        scales = np.where(self.is_step, np.sqrt(abs(logits - logits[inner])), middle_sd)
        differences = np.eye(len(knots)) - self.is_step[:, None] * (knots == inner[:, None])
        #: Maps a walk's values, less their mean, to its standardised steps and middle value, at an
        #: sd of 1.
        self.root = differences / scales[:, None]
        steps, start = self.root[self.is_step], self.root[~self.is_step]
        #: One walk's prior precision is the first over the square of its sd, plus the second.
        self.step_precision, self.middle_precision = steps.T @ steps, start.T @ start

    def sds(self, sd: TensorLike) -> TensorLike:
        """What divides each row of `root`: the sd for a step, and 1 for the middle value."""
        return sd[..., None, None] ** (1.0 * self.is_step[:, None])

    def standard(self, values: TensorLike, sd: TensorLike) -> TensorLike:
        """As independent standard normals."""
        return self.root @ (values - self.mean) / self.sds(sd)

    def log_density(self, values: TensorLike, sd: TensorLike, log: np.ufunc) -> TensorLike:
        volume = np.linalg.slogdet(self.root / np.sqrt(2 * np.pi))[1] - self.is_step.sum() * log(sd)
        return self.width * volume - (self.standard(values, sd) ** 2).sum(axis=(-2, -1)) / 2
