"""A normal first stage, whose coefficients are those of least squares. Its variance is phi."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.first_stages.sn import SNStage
from quantilezoo._parts.graph import Distribution, Tensor
from quantilezoo._parts.parameters import Parameter
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Regression
from quantilezoo.custom_steps import GaussianCoefficients
from quantilezoo.custom_steps.internal import Point

_HALF = np.array(0.5)


class NormalStage(SNStage):
    """The two-piece normal law whose pieces are equal."""

    law, coefficient_step = "least squares", GaussianCoefficients
    # Where the instruments' coefficients are near zero, only its prior holds eta. That region has
    # little of the posterior, but under a wider prior it would set the posterior's sd.
    eta_sd = 2.5

    def declare_shapes(self, priors: PriorChoice) -> list[Parameter]:
        return []

    def alpha(self, values: Draws) -> np.ndarray:
        return np.broadcast_to(_HALF, values["phi"].shape)

    def precision_given(self, point: Point, rows: Rows) -> np.ndarray:
        return 1 / point["phi"]

    def transform(self, r: Regression, sharp: bool) -> None:
        return None

    def distribution(self, mu: Tensor, scale: Tensor, values: dict[str, Tensor]) -> Distribution:
        return Distribution(pm.Normal, {"mu": mu, "sigma": pt.sqrt(scale)})
