"""The likelihood in coordinates of which a shrinkage prior treats each apart."""

from functools import cached_property

import numpy as np
from scipy import sparse

from quantilezoo._limits import require_memory
from quantilezoo.custom_steps.internal import Point, Quadratic
from quantilezoo.models._parts.linearised import Linearised


class InBasis:
    """Each design's coefficients are in its basis, and measured from their prior mean."""

    def __init__(self, linear: Linearised) -> None:
        self.linear, self.needs, self.points = linear, linear.needs, linear.points
        self.log_likelihood, size = linear.log_likelihood, len(linear.mean)
        require_memory(8.0 * size**2, f"Selecting among {size:,} terms", "Use another prior.")

    @cached_property
    def _maps(self) -> list[np.ndarray]:
        """To the coefficients, from them, and to the coordinates of `linear`."""
        linear = self.linear
        forward = linear.by_basis(lambda basis: basis.forward)
        inverse = linear.by_basis(lambda basis: basis.inverse)
        working = linear.by_basis(lambda basis: basis.working.inverse) @ forward
        return [sparse.csr_array(each).toarray() for each in (forward, inverse, working)]

    @cached_property
    def fixed_precision(self) -> np.ndarray:
        root = self.linear.root @ self._maps[0]
        return root.T @ root

    def coordinates(self, point: Point) -> np.ndarray:
        return self._maps[1] @ (self.linear.flat(point) - self.linear.mean)

    def values(self, b: np.ndarray) -> Point:
        return self.linear.named(self.linear.mean + self._maps[0] @ b)

    def quadratic(self, points: list[Point]) -> Quadratic:
        """With the expected curvature, and at the points' mean their mean slope."""
        forward, _, working = self._maps
        curvature = working.T @ (self.linear.curvature(points) @ working)
        centre = np.mean([self.coordinates(point) for point in points], axis=0)
        slope = np.mean([self.linear.slopes(point)[0] for point in points], axis=0) @ forward
        return Quadratic((curvature + curvature.T) / 2, slope + curvature @ centre)
