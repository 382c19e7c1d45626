"""An exact draw along directions in which the density is normal."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from quantilezoo.custom_steps._base import Point, Stats, Step


class NormalDirections(Protocol):
    def conditional(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The precision of a move along the directions, and the log density's gradient at zero."""

    def values(self, point: Point, move: np.ndarray) -> Point: ...


@dataclass(kw_only=True, eq=False, repr=False)
class Translation(Step):
    """A generalised Gibbs step (Liu and Sabatti, 2000)."""

    name = "translation"
    directions: NormalDirections

    def update(self, point: Point) -> tuple[Point, Stats]:
        precision, slope = self.directions.conditional(point)
        factor, failed = lapack.dpotrf(precision, lower=True)
        if failed:  # The precision is the same all along the directions, so staying is valid.
            return {}, {}
        whitened = lapack.dtrtrs(factor, slope, lower=True)[0] + self.rng.standard_normal(
            len(slope)
        )
        return self.directions.values(point, lapack.dtrtrs(factor, whitened, 1, 1)[0]), {}
