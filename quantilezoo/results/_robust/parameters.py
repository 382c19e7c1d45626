"""The parameters that get a robust variance, in coordinates that keep their digits."""

import numpy as np
import pandas as pd

from quantilezoo.results._level import Level


class Parameters:
    """Coefficients are taken in their design's basis, and everything is centred and scaled.

    A quadratic form in the raw coefficients of a regressor such as a time stamp would cancel to
    nothing.
    """

    def __init__(self, level: Level) -> None:
        self.level = level
        smooth = [row for row, kind in level.kinds.items() if kind.smooth]
        self.names = pd.Index(smooth, name="parameter")
        self.size = len(self.names)
        values = np.column_stack([level.scalars[name].ravel() for name in self.names])
        self.moved = np.ptp(values, axis=0) > 0
        values = values - values.mean(axis=0)
        #: The parameters, less their means, are this times the coordinates.
        self.forward = np.eye(self.size)
        for name, (_, basis) in level.regressors.items():
            own = self.columns(name)
            values[:, own] = values[:, own] @ basis.inverse.T
            self.forward[np.ix_(own, own)] = basis.forward
        scales = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)
        self.forward *= scales
        #: As (draw, coordinate).
        self.values = values / scales
        #: The posterior's.
        self.covariance = self.values.T @ self.values / (len(values) - 1)

    def columns(self, *variables: str) -> np.ndarray:
        return np.flatnonzero([self.level.kinds[row].name in variables for row in self.names])

    def restored(self, covariance: np.ndarray) -> np.ndarray:
        """A covariance of the coordinates as one of the parameters."""
        return self.forward @ covariance @ self.forward.T
