"""A two-piece normal first stage, which Kobayashi calls skew normal."""

import numpy as np

from quantilezoo._numerics.rows import Rows
from quantilezoo._parts.first_stages.two_piece import TwoPiece
from quantilezoo._parts.graph import Distribution, Tensor
from quantilezoo._parts.guess import check_loss
from quantilezoo.custom_dists import TwoPieceNormal
from quantilezoo.custom_steps.internal import Point, ReweightedCoefficients


class SNStage(TwoPiece):
    law, power, skew = "two-piece normal", 0.5, 0.64
    coefficient_step = ReweightedCoefficients

    def unit_scale(self, alpha: np.ndarray) -> np.ndarray:
        return 8 / np.pi * (alpha * (1 - alpha)) ** 2

    def loss(self, error: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        loss = check_loss(error, alpha)
        return 2 * loss * loss

    def loss_slope(self, error: np.ndarray, alpha: np.ndarray, bandwidth: float) -> np.ndarray:
        return 4 * (alpha - (error <= 0)) ** 2 * error

    def precision_given(self, point: Point, rows: Rows) -> np.ndarray:
        return 4 * (point["alpha"] - (self.errors(point, rows) <= 0)) ** 2 / point[self.scale]

    def distribution(self, mu: Tensor, scale: Tensor, values: dict[str, Tensor]) -> Distribution:
        return Distribution(TwoPieceNormal, {"mu": mu, "phi": scale, "alpha": values["alpha"]})
