"""The tilts at which the spread is positive at every fitted row.

The spread is the slope of the quantile function. With w a row's whitened regressors, its spread at
a knot is c (1 + w'u), and u is that knot's tilt. The *depth* of a tilt is the largest -w'u over the
rows. Up to a depth of 1, no quantiles cross on the rows' convex hull.
"""

from functools import reduce

import numpy as np
import pytensor.tensor as pt

from quantilezoo._parts.graph import Tensor
from quantilezoo._parts.laws.joint.kernels.hull import BLOCK, Walls, depths

#: This is added to a depth, so that dividing by it is safe where it is zero.
_TINY = 1e-9


class Hull:
    """No row's spread may be under `floor` times the average row's. Tilts lie along a last axis.

    NUTS moves a free vector v, whose tilt is v tanh(g) / g, where g is its depth.
    """

    def __init__(self, points: np.ndarray, floor: float) -> None:
        lengths = np.linalg.norm(points, axis=1) / (1 - floor)
        order = np.argsort(-lengths, kind="stable")
        # Equal points are neighbours in that order, all but by chance.
        order = order[np.append(True, np.diff(points[order], axis=0).any(axis=1))]
        self.points, self._lengths = points[order] / (1 - floor), lengths[order]
        self._blocks = self._in_blocks(slice(None))

    def _in_blocks(self, order: slice | np.ndarray) -> np.ndarray:
        table = np.column_stack([self.points[order], self._lengths[order]])
        padded = np.pad(table, [(0, -len(table) % BLOCK), (0, 0)])
        return np.ascontiguousarray(padded.reshape(-1, BLOCK, table.shape[1]).mT)

    def walls(self, knots: int) -> Walls:
        """With no tilt as the typical one."""
        distances = np.tile(1 / self._blocks[:, -1, 0].clip(_TINY), (knots, 1))
        return Walls(self._blocks, np.zeros((knots, self.points.shape[1])), distances)

    def walls_around(self, tilts: np.ndarray) -> Walls:
        """Sorted so that tilts like these, as (draw, knot, coordinate), read few of the blocks."""
        centres = tilts.mean(axis=0)
        radii = np.linalg.norm(tilts - centres, axis=2).mean(axis=0) + _TINY

        def distances(centre: np.ndarray) -> np.ndarray:
            return (1 + self.points @ centre) / self._lengths.clip(_TINY)

        relative = (distances(each) / radius for each, radius in zip(centres, radii, strict=True))
        order, starts = np.argsort(reduce(np.minimum, relative)), np.r_[: len(self.points) : BLOCK]
        least = [np.minimum.reduceat(distances(each)[order], starts) for each in centres]
        return Walls(self._in_blocks(order), centres, np.array(least))

    def depths(self, tilts: np.ndarray) -> np.ndarray:
        """The depth of each tilt, with a last axis of length 1."""
        flat = np.ascontiguousarray(tilts).reshape(-1, tilts.shape[-1])
        return depths(flat, self._blocks).reshape(*tilts.shape[:-1], 1)

    def _depth_tensor(self, tilts: Tensor) -> Tensor:
        return (-tilts @ self.points.T).max(axis=-1, keepdims=True) + _TINY

    def bounded(self, free: Tensor) -> tuple[Tensor, Tensor]:
        """The tilts, and the log Jacobian."""
        depth = self._depth_tensor(free)
        ratio, log_slope = pt.tanh(depth) / depth, 2 * (np.log(2) - depth - pt.softplus(-2 * depth))
        return free * ratio, ((self.points.shape[1] - 1) * pt.log(ratio) + log_slope).sum()

    def freed(self, tilts: Tensor) -> Tensor:
        """The inverse of `bounded`."""
        depth = self._depth_tensor(tilts)
        return tilts * pt.arctanh(depth) / depth

    def allows(self, tilts: Tensor) -> Tensor:
        return (self._depth_tensor(tilts) < 1 + 2 * _TINY).all()
