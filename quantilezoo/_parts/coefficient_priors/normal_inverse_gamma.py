"""Normal coefficients, each with its own inverse-gamma variance: Student's t."""

from types import ModuleType

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from quantilezoo._parts.coefficient_priors.scale_mixture import ScaleMixture
from quantilezoo._parts.graph import Tensor, TensorLike, doubles
from quantilezoo.custom_steps import InverseGammaScale
from quantilezoo.custom_steps.internal import Step


def log_student(values: TensorLike, shape: float, scale: float, xp: ModuleType) -> TensorLike:
    """Each value's density under an inverse-gamma variance."""
    log_factor = gammaln(shape + 0.5) - gammaln(shape) - 0.5 * np.log(2 * np.pi * scale)
    return log_factor - (shape + 0.5) * xp.log1p(values**2 / (2 * scale))


class NormalInverseGammaPart(ScaleMixture):
    default_beta = 1.0

    def log_values(self, values: TensorLike, xp: ModuleType) -> TensorLike:
        return log_student(values, self.shape, self.rate, xp).sum(axis=-1)

    def draw_values(self, batch: tuple[Tensor, ...]) -> Tensor:
        size = (*batch, len(self.terms))
        variances = pm.InverseGamma.dist(*doubles(self.shape, self.rate), size=size)
        return pt.sqrt(variances) * pm.Normal.dist(size=size)

    def add_variances(self) -> Tensor:
        options = {"shape": len(self.terms), "default_transform": None}
        return pm.InverseGamma("variances", self.shape, self.rate, **options)

    def variance_step(self, variances: Tensor) -> Step:
        return InverseGammaScale(
            variances,
            alpha=self.shape + 0.5,
            beta=lambda point: self.rate + self.standardised(point) ** 2 / 2,
        )
