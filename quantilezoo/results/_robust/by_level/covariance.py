"""A covariance without the entries between one level's residual and another's."""

from typing import NamedTuple

import numpy as np

from quantilezoo.results._robust.totals import Squares


class Covariance(NamedTuple):
    """The covariance of parameters that are loadings times common coordinates, plus a residual."""

    #: Among the coordinates, of each residual with them, and of each residual with itself.
    common: np.ndarray
    cross: np.ndarray
    own: np.ndarray

    @classmethod
    def of(cls, squares: Squares) -> "Covariance":
        """From the sums at a single quantile."""
        return cls(squares.common, squares.cross[0], squares.own[:, 0, 0])

    def plus(self, other: "Covariance", sign: int = 1) -> "Covariance":
        return Covariance(*(a + sign * b for a, b in zip(self, other, strict=True)))

    def variances(self, loadings: np.ndarray) -> np.ndarray:
        return np.vecdot(loadings, loadings @ self.common + 2 * self.cross) + self.own

    def root(self) -> np.ndarray:
        """A square root of `common`, without the directions that are only noise."""
        sizes, directions = np.linalg.eigh(self.common)
        # The posterior's variance is 1 in every direction, so one this small is only noise.
        return directions * np.sqrt(sizes * (sizes > 1e-3))

    def carried(self) -> tuple[np.ndarray, np.ndarray]:
        """The residuals' regressions on the coordinates, and the variances that those leave."""
        if not self.cross.any():
            return self.cross, self.own
        inverse = np.linalg.pinv(self.root())
        standard = self.cross @ inverse.T
        return standard @ inverse, self.own - np.vecdot(standard, standard)
