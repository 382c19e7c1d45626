"""An asymmetric exponential power first stage, whose tails have the shapes `zeta`."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import gammaln

from quantilezoo._numerics.rows import Draws
from quantilezoo._parts.density import Gradient
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.graph import Distribution, Tensor
from quantilezoo._parts.parameters import Parameter, PositiveNormal
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.updates import Walk
from quantilezoo.custom_dists import AsymmetricExponentialPower
from quantilezoo.custom_steps.internal import Point
from quantilezoo.priors import Normal

_SHAPE = ["phi", "alpha", "zeta"]
#: The errors' peak may be fitted from either side, and no short step crosses between the two fits.
_JUMPS = Walk(["first_stage_beta", *_SHAPE], jumps=True)


class AEPStage(FirstStage):
    law, skew, two_modes = "asymmetric exponential power", 0.75, True

    def declare_shapes(self, priors: PriorChoice) -> list[Parameter]:
        shared = super().declare_shapes(priors)
        prior = priors.vector("zeta", 2, Normal(1.0, 1.0), note=", cut off at zero")
        return [*shared, PositiveNormal("zeta", prior, [1.5, 1.5], "tail")]

    def coords(self) -> Mapping[str, Sequence[object]]:
        return {**super().coords(), "tail": ["left", "right"]}

    def unit_scale(self, alpha: np.ndarray) -> np.ndarray:
        return np.ones_like(alpha)

    def log_density(self, error: np.ndarray, draws: Draws) -> np.ndarray:
        phi, alpha, zeta = draws["phi"][:, None], draws["alpha"][:, None], draws["zeta"]
        left, rate = error <= 0, np.exp(gammaln(1 + 1 / zeta)) / phi
        size = error * np.where(left, -rate[:, :1] / alpha, rate[:, 1:] / (1 - alpha))
        return -np.log(phi) - np.exp(np.log(size) * np.where(left, zeta[:, :1], zeta[:, 1:]))

    def gradient(
        self, y: np.ndarray, mu: np.ndarray, point: Point, count: np.ndarray, bandwidth: float
    ) -> Gradient:
        phi, logs = point["phi"], self.log_rows(y, mu, point)
        loss = -count * (logs + np.log(phi)) * point["zeta"][(mu < 0).astype(np.intp)]
        return Gradient(logs @ count, -loss / (mu + (mu == 0)), {"phi": (loss - count).sum() / phi})

    def walks(self, r: Regression, beside_gradient: bool) -> list[Walk]:
        own = [Walk(_SHAPE, repeats=2), Walk(["first_stage_beta"], repeats=3)] * (
            not beside_gradient
        )
        return [*super().walks(r, beside_gradient), *own, _JUMPS]

    def distribution(self, mu: Tensor, scale: Tensor, values: dict[str, Tensor]) -> Distribution:
        tails = {"zeta_left": values["zeta"][0], "zeta_right": values["zeta"][1]}
        arguments = {"mu": mu, "phi": scale, "alpha": values["alpha"], **tails}
        return Distribution(AsymmetricExponentialPower, arguments)
