"""The laws of a first stage's error, whose alpha quantile is zero (Kobayashi, 2017)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Draws
from quantilezoo._numerics.t_mixture import log_sum_exp
from quantilezoo.models._parts.laws import check_loss

FIRST_STAGES = {
    "al": "asymmetric Laplace",
    "sn": "two-piece normal",
    "aep": "asymmetric exponential power",
    "aldp": "Dirichlet-process mixture of asymmetric Laplace scales",
    "sndp": "Dirichlet-process mixture of two-piece normal scales",
}
#: How many of a mixture's components NUTS samples, and a fit stores.
COMPONENTS = 20


@dataclass(frozen=True)
class FirstStage:
    """A law's width is one over its density at zero. Unlike phi, it changes little with alpha."""

    name: str
    basis: Basis

    @property
    def family(self) -> str:
        return self.name.removesuffix("dp")

    @property
    def mixture(self) -> bool:
        return self.name.endswith("dp")

    @property
    def power(self) -> float:
        """The density is proportional to phi ** -power."""
        return 0.5 if self.family == "sn" else 1.0

    def unit_scale(self, alpha: Any) -> Any:
        """The phi at which the width is one."""
        if self.family == "aep":
            return np.ones_like(alpha)
        balance = alpha * (1 - alpha)
        return balance if self.family == "al" else 8 / np.pi * balance**2

    def loss(self, error: np.ndarray, alpha: Any) -> np.ndarray:
        """Minus phi times the log of the density's kernel. Not for AEP."""
        loss = check_loss(error, alpha)
        return loss if self.family == "al" else 2 * loss * loss

    def log_density(self, error: np.ndarray, draws: Draws, loss_weight: Any = None) -> np.ndarray:
        alpha = draws["alpha"][:, None]
        if self.family == "aep":
            return _aep_log_density(error, draws["phi"][:, None], alpha, draws["zeta"])
        loss, unit = self.loss(error, alpha), self.unit_scale(alpha)
        if loss_weight is not None:
            loss *= loss_weight
        if "mixture_scale" not in draws:
            phi = draws["phi"][:, None]
            return self.power * np.log(unit / phi) - loss / phi
        scales, weights = (draws[f"mixture_{part}"].T[..., None] for part in ("scale", "weight"))
        each = loss * (-1 / scales)
        each += np.log(weights) + self.power * np.log(unit / scales)
        return log_sum_exp(each)


def _aep_log_density(error: np.ndarray, phi: Any, alpha: Any, zeta: np.ndarray) -> np.ndarray:
    left, stretch = error <= 0, np.exp(gammaln(1 + 1 / zeta)) / phi
    size = error * np.where(left, -stretch[:, :1] / alpha, stretch[:, 1:] / (1 - alpha))
    return -np.log(phi) - np.exp(np.log(size) * np.where(left, zeta[:, :1], zeta[:, 1:]))
