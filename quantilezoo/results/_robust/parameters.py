"""The parameters that get a robust variance, in coordinates that keep their digits."""

import numpy as np
import pandas as pd
from scipy import sparse

from quantilezoo.results._level import Level


def smooth_rows(level: Level) -> pd.Index:
    return pd.Index([row for row, kind in level.kinds.items() if kind.smooth], name="parameter")


class Parameters:
    """Coefficients are taken in their design's basis, and everything is centred and scaled.

    A quadratic form in the raw coefficients of a regressor such as a time stamp would cancel to
    nothing.
    """

    def __init__(self, level: Level) -> None:
        self.level = level
        self.names = smooth_rows(level)
        self._variables = np.array([level.kinds[row].name for row in self.names])
        self.size = len(self.names)
        values = np.column_stack([level.scalars[name].ravel() for name in self.names])
        self.moved = np.ptp(values, axis=0) > 0
        values = values - values.mean(axis=0)
        #: The parameters, less their means, are this times the coordinates.
        self.forward = np.eye(self.size)
        for name, (_, basis) in level.regressors.items():
            own = self.columns(name)
            values[:, own] = values[:, own] @ basis.inverse.T
            self.forward[np.ix_(own, own)] = sparse.csr_array(basis.forward).toarray()
        scales = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)
        self.forward *= scales
        #: As (draw, coordinate).
        self.values = values / scales
        #: The posterior's.
        self.covariance = self.values.T @ self.values / (len(values) - 1)

    def columns(self, *variables: str) -> np.ndarray:
        return np.flatnonzero(np.isin(self._variables, variables))

    def restored(self, covariance: np.ndarray) -> np.ndarray:
        """A covariance of the coordinates as one of the parameters."""
        return self.forward @ covariance @ self.forward.T
