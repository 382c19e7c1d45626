"""A parameter between two bounds, under a stretched beta prior."""

import numpy as np
import pymc as pm
from pymc.distributions.transforms import Interval
from scipy.special import betaln, expit, logit

from quantilezoo._parts.graph import Tensor, TensorLike, datum, doubles
from quantilezoo._parts.parameters.base import Parameter, transform
from quantilezoo.custom_steps.internal import Point
from quantilezoo.priors import ScaledBeta

#: Logits are cut off here, where the distance to a bound is about 2e-9 of the range.
_LOGIT_LIMIT = 20.0


class Bounded(Parameter):
    """Its coordinate is the logit of its place between the bounds."""

    def __init__(
        self,
        name: str,
        prior: ScaledBeta,
        guess: float,
        bounds: tuple[float, float] = (0.0, 1.0),
        two_modes: bool = False,
    ) -> None:
        super().__init__(name, guess)
        self.prior, self.two_modes, self.is_share = prior, two_modes, bounds == (0, 1)
        self.low, self.width = bounds[0], bounds[1] - bounds[0]

    def _place(self, value: TensorLike) -> TensorLike:
        return (value - self.low) / self.width

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        a, b, place = self.prior.a, self.prior.b, self._place(value)
        log_factor = betaln(a, b) + np.log(self.width)
        return (a - 1) * np.log(place) + (b - 1) * np.log1p(-place) - log_factor

    def decode(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place = expit(np.minimum(np.maximum(u, -_LOGIT_LIMIT), _LOGIT_LIMIT))
        jacobian = np.where(abs(u) < _LOGIT_LIMIT, np.log(place * (1 - place)), -np.inf)
        return self.low + self.width * place, jacobian + np.log(self.width)

    def encode(self, value: np.ndarray) -> np.ndarray:
        return logit(self._place(value))

    def variable(self, transformed: bool) -> Tensor:
        hyper = doubles(self.prior.a, self.prior.b)
        if self.is_share:
            return pm.Beta(self.name, *hyper, **transform(transformed))

        def log_place(value: Tensor) -> Tensor:
            return pm.logp(pm.Beta.dist(*hyper), self._place(value))

        return pm.CustomDist(
            self.name,
            dist=lambda size: self.low + self.width * pm.Beta.dist(*hyper, size=size),
            logp=lambda value: log_place(value) - np.log(self.width),
            default_transform=Interval(self.low, self.low + self.width) if transformed else None,
            class_name="ScaledBeta",
        )

    def nuts_variable(self) -> Tensor:
        if self.is_share:
            return self.variable(transformed=True)
        place = pm.Beta(f"{self.name}_place", *doubles(self.prior.a, self.prior.b))
        return pm.Deterministic(self.name, datum(self.low) + datum(self.width) * place)

    def nuts_start(self, value: np.ndarray) -> Point:
        return {self.name if self.is_share else f"{self.name}_place": self._place(value)}
