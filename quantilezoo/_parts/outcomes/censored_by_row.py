"""A response that is censored at values which differ from row to row."""

import numpy as np

from quantilezoo._numerics.rows import Draws
from quantilezoo._parts.graph import Graph
from quantilezoo._parts.outcomes.censored import Censored
from quantilezoo._parts.outcomes.limited import Marked

_EDGES = np.array([-np.inf, 0.0, 0.0, np.inf])


class CensoredByRow(Marked, Censored):
    def origins(self, y: np.ndarray) -> np.ndarray:
        return y[y[:, 1] != 0, 0]

    def edges(self, values: Draws) -> np.ndarray:
        return np.tile(_EDGES, (*values["beta"].shape[:-1], 1))

    def cutpoints(self, graph: Graph) -> np.ndarray:
        return _EDGES[1:-1]

    def _values(self, y: np.ndarray) -> np.ndarray:
        return y[:, 0].copy()

    def _censored(
        self, y: np.ndarray, eta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = np.flatnonzero(y[:, 1])
        return rows, y[rows, 0] - eta[rows], y[rows, 1] > 0
