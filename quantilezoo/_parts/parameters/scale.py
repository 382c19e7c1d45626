"""Scales under an inverse-gamma prior."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import log
from scipy.special import gammaln

from quantilezoo._parts.graph import Tensor, datum, doubles
from quantilezoo._parts.parameters.base import Differentiated, Positive, transform
from quantilezoo.custom_steps.internal import Point
from quantilezoo.priors import InverseGamma


def _log_inverse_gamma(value: np.ndarray, prior: InverseGamma) -> np.ndarray:
    a, b = prior.alpha, prior.beta
    return a * np.log(b) - gammaln(a) - (a + 1) * np.log(value) - b / value


def _differentiated(u: np.ndarray, prior: InverseGamma, power: int) -> Differentiated:
    """`Differentiated` at the log `u` of a value that, raised to `power`, is inverse gamma."""
    value = np.exp(u)
    rate = float(prior.beta / value**power)
    return Differentiated(
        value, -prior.alpha * power * float(u) - rate, power * (rate - prior.alpha), value
    )


class Scale(Positive):
    def __init__(self, name: str, prior: InverseGamma, guess: float) -> None:
        super().__init__(name, guess)
        self.prior = prior

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        return _log_inverse_gamma(value, self.prior)

    def differentiated(self, u: np.ndarray) -> Differentiated:
        return _differentiated(u, self.prior, 1)

    def variable(self, transformed: bool) -> Tensor:
        hyper = doubles(self.prior.alpha, self.prior.beta)
        return pm.InverseGamma(self.name, *hyper, **transform(transformed))

    def nuts_variable(self) -> Tensor:
        return pm.InverseGamma(self.name, self.prior.alpha, datum(self.prior.beta))


class RootScale(Positive):
    """A standard deviation. The prior is its square's, which has the same name with a 2."""

    def __init__(self, name: str, prior: InverseGamma, guess: float) -> None:
        super().__init__(name, guess)
        self.prior, self.square = prior, f"{name}2"

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        return _log_inverse_gamma(value**2, self.prior) + np.log(2 * value)

    def differentiated(self, u: np.ndarray) -> Differentiated:
        return _differentiated(u, self.prior, 2)

    def variable(self, transformed: bool) -> Tensor:
        hyper = doubles(self.prior.alpha, self.prior.beta)

        def logp(sd: Tensor) -> Tensor:
            density = pm.logp(pm.InverseGamma.dist(*hyper), sd**2) + pt.log(2 * sd)
            return pt.switch(sd > 0, density, -np.inf)

        return pm.CustomDist(
            self.name,
            dist=lambda size: pt.sqrt(pm.InverseGamma.dist(*hyper, size=size)),
            logp=logp,
            default_transform=log if transformed else None,
            class_name="RootInverseGamma",
        )

    def nuts_variable(self) -> Tensor:
        square = pm.InverseGamma(self.square, self.prior.alpha, self.prior.beta)
        return pm.Deterministic(self.name, pt.sqrt(square))

    def nuts_start(self, value: np.ndarray) -> Point:
        return {self.square: value**2}
