"""The likelihood in the coordinates on which a shrinkage prior acts one by one."""

from functools import cached_property

import numpy as np
from scipy import sparse

from quantilezoo._limits import require_memory
from quantilezoo._numerics.elimination import solver
from quantilezoo._parts.linearised import Linearised
from quantilezoo.custom_steps.internal import Point, Quadratic


class InBasis:
    """Each design's coefficients are in its basis, and measured from their prior mean.

    Group effects and smooths have no coordinates here. They move linearly with the coefficients,
    and their prior is counted as part of the likelihood.
    """

    def __init__(self, linear: Linearised) -> None:
        self.linear, self.needs, self.points = linear, linear.needs, linear.points
        size = linear.varying.start if linear.varying else len(linear.mean)
        require_memory(
            8.0 * size * len(linear.mean), f"Selecting among {size:,} terms", "Use another prior."
        )
        self.own, self.shear = slice(size), np.zeros((len(linear.mean) - size, size))

    @cached_property
    def _maps(self) -> list[np.ndarray]:
        """The matrices to the coefficients, back from them, and to the coordinates of `linear`."""
        linear = self.linear
        forward = linear.by_basis(lambda basis: basis.forward)
        inverse = linear.by_basis(lambda basis: basis.inverse)
        working = linear.by_basis(lambda basis: basis.working.inverse) @ forward
        return [
            sparse.csr_array(m)[self.own, self.own].toarray() for m in (forward, inverse, working)
        ]

    @cached_property
    def fixed_precision(self) -> np.ndarray:
        root = self.linear.root[:, self.own] @ self._maps[0]
        return root.T @ root

    def coordinates(self, point: Point) -> np.ndarray:
        return self._maps[1] @ (self.linear.flat(point) - self.linear.mean)[self.own]

    def values(self, b: np.ndarray, point: Point) -> Point:
        found = self.linear.mean[self.own] + self._maps[0] @ b
        if len(self.shear):
            effects = self.linear.flat(point)[len(b) :] + self.shear @ (b - self.coordinates(point))
            found = np.append(found, effects)
        return self.linear.named(found)

    def log_likelihood(self, point: Point) -> float:
        found, varying = self.linear.log_likelihood(point), self.linear.varying
        if varying is None:
            return found
        return found - varying.times(point, flat := self.linear.flat(point)) @ flat / 2

    def quadratic(self, points: list[Point]) -> Quadratic:
        """A quadratic with the average curvature, and the points' mean gradient at their mean."""
        (forward, _, working), linear, varying = self._maps, self.linear, self.linear.varying
        whole, slopes = linear.curvature(points), [linear.slopes(point)[0] for point in points]
        if varying:
            whole, effects = (
                whole + varying.matrix(varying.typical(points)),
                slice(varying.start, None),
            )
            solve = solver(whole[effects, effects], linear.following()[1])
            self.shear = -solve(whole[effects, self.own] @ working)
            forward, working = np.vstack([forward, self.shear]), np.vstack([working, self.shear])
            slopes = [
                s - varying.times(p, linear.flat(p)) for s, p in zip(slopes, points, strict=True)
            ]
        curvature = working.T @ (whole @ working)
        centre = np.mean([self.coordinates(point) for point in points], axis=0)
        slope = np.mean(slopes, axis=0) @ forward
        return Quadratic((curvature + curvature.T) / 2, slope + curvature @ centre)
