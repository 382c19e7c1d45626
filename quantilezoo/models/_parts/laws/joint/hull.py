"""The map that keeps the spread positive at every fitted row.

With w a row's whitened regressors, its spread at a knot is c (1 + w'u). A free vector v gives
u = v / sqrt(1 + g(v)^2), where g(v) is the largest -w'v over the rows. So w'u > -1 on the rows'
convex hull, and no quantiles cross there.
"""

import numpy as np
import pytensor.tensor as pt

from quantilezoo._numerics.kernels.spline import deepest
from quantilezoo.models._parts.graph import Tensor

_BLOCK = 128


class Hull:
    """Vectors lie along a last axis."""

    def __init__(self, points: np.ndarray) -> None:
        lengths = np.linalg.norm(points, axis=1)
        order = np.argsort(-lengths, kind="stable")
        # Equal points are neighbours in that order, all but by chance.
        order = order[np.append(True, np.diff(points[order], axis=0).any(axis=1))]
        self.points, self._lengths = points[order], lengths[order[::_BLOCK]]
        padded = np.pad(self.points, [(0, -len(order) % _BLOCK), (0, 0)])
        blocks = padded.reshape(len(self._lengths), _BLOCK, points.shape[1])
        self._blocks = np.ascontiguousarray(blocks.mT)

    def depths(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g with a last axis of length 1, and the row that gives it."""
        flat = np.ascontiguousarray(vectors).reshape(np.prod(vectors.shape[:-1]), vectors.shape[-1])
        depths, points = deepest(flat, self._blocks, self._lengths)
        return depths.reshape(*vectors.shape[:-1], 1), points.reshape(vectors.shape)

    def bounded(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u from v, and the log of the Jacobian."""
        squares = 1 + self.depths(free)[0] ** 2
        return free / np.sqrt(squares), -(free.shape[-1] / 2 + 1) * np.log(squares[..., 0])

    def freed(self, bounded: np.ndarray) -> np.ndarray:
        return bounded / np.sqrt(1 - self.depths(bounded)[0] ** 2)

    def bounded_tensor(self, free: Tensor) -> Tensor:
        return free / pt.sqrt(1 + (-free @ self.points.T).max(axis=-1, keepdims=True) ** 2)
