"""An asymmetric exponential power first stage, whose tails have the shapes `zeta`."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import gammaln

from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.graph import Distribution, Tensor
from quantilezoo._parts.parameters import Parameter, PositiveNormal
from quantilezoo._parts.part import Walk
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.slopes import TILE_ROWS, Slopes, joined
from quantilezoo.custom_dists import AsymmetricExponentialPower
from quantilezoo.custom_steps.internal import Point
from quantilezoo.priors import Normal

_SHAPE = ["phi", "alpha", "zeta"]
#: The errors' peak may be fitted from either side, and no short step crosses between the two fits.
_JUMPS = Walk(["first_stage_beta", *_SHAPE], jumps=True)


class AEPStage(FirstStage):
    law, lean, two_modes = "asymmetric exponential power", 0.75, True

    def declare_shapes(self, priors: PriorChoice) -> list[Parameter]:
        shared = super().declare_shapes(priors)
        prior = priors.vector("zeta", 2, Normal(1.0, 1.0), note=", cut off at zero")
        return [*shared, PositiveNormal("zeta", prior, [1.5, 1.5], "tail")]

    def coords(self) -> Mapping[str, Sequence[object]]:
        return {**super().coords(), "tail": ["left", "right"]}

    def unit_scale(self, alpha: np.ndarray) -> np.ndarray:
        return np.ones_like(alpha)

    def log_density(self, error: np.ndarray, draws: Draws, rows: Rows | None = None) -> np.ndarray:
        phi, alpha, zeta = draws["phi"][:, None], draws["alpha"][:, None], draws["zeta"]
        left, stretch = error <= 0, np.exp(gammaln(1 + 1 / zeta)) / phi
        size = error * np.where(left, -stretch[:, :1] / alpha, stretch[:, 1:] / (1 - alpha))
        return -np.log(phi) - np.exp(np.log(size) * np.where(left, zeta[:, :1], zeta[:, 1:]))

    def slopes(self, error: np.ndarray, point: Point, count: np.ndarray) -> Slopes:
        if len(error) > TILE_ROWS:
            return joined(len(error), lambda rows: self.slopes(error[rows], point, count[rows]))
        phi, alpha, zeta, size = point["phi"], point["alpha"], point["zeta"], count.sum()
        side = (error > 0).astype(np.intp)
        stretch = np.exp(gammaln(1 + 1 / zeta)) / (phi * np.array([-alpha, 1 - alpha]))
        shape = zeta[side]
        loss = count * np.exp(shape * np.log(error * stretch[side]))
        total = float(-size * np.log(phi) - loss.sum())
        loss *= shape
        return Slopes(total, loss / (error + (error == 0)), {"phi": (loss.sum() - size) / phi})

    def walks(self) -> list[Walk]:
        return [Walk(_SHAPE, repeats=2), Walk(["first_stage_beta"], repeats=3), _JUMPS]

    def marginal_walks(self, r: Regression) -> list[Walk]:
        return [*super().marginal_walks(r), _JUMPS]

    def distribution(self, mu: Tensor, scale: Tensor, values: dict[str, Tensor]) -> Distribution:
        tails = {"zeta_left": values["zeta"][0], "zeta_right": values["zeta"][1]}
        arguments = {"mu": mu, "phi": scale, "alpha": values["alpha"], **tails}
        return Distribution(AsymmetricExponentialPower, arguments)
