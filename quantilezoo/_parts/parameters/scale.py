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


class Scale(Positive):
    """A positive scalar that has an inverse-gamma prior when it is raised to `power`."""

    power = 1

    def __init__(self, name: str, prior: InverseGamma, guess: float) -> None:
        super().__init__(name, guess)
        self.prior = prior

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        a, b, power = self.prior.alpha, self.prior.beta, self.power
        log_factor = a * np.log(b) - gammaln(a) + np.log(power)
        return log_factor - (power * a + 1) * np.log(value) - b / value**power

    def differentiated(self, u: np.ndarray) -> Differentiated:
        value, a, power = np.exp(u), self.prior.alpha, self.power
        rate = float(self.prior.beta / value**power)
        return Differentiated(value, -a * power * float(u) - rate, power * (rate - a), value)

    def variable(self, transformed: bool) -> Tensor:
        hyper = doubles(self.prior.alpha, self.prior.beta)
        return pm.InverseGamma(self.name, *hyper, **transform(transformed))

    def nuts_variable(self) -> Tensor:
        return pm.InverseGamma(self.name, self.prior.alpha, datum(self.prior.beta))


class RootScale(Scale):
    """A standard deviation. The prior is its square's, which has the same name with a 2."""

    power = 2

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
        square = pm.InverseGamma(f"{self.name}2", self.prior.alpha, self.prior.beta)
        return pm.Deterministic(self.name, pt.sqrt(square))

    def nuts_start(self, value: np.ndarray) -> Point:
        return {f"{self.name}2": value**2}
