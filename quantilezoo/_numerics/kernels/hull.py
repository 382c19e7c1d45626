"""The walls that keep the joint model's spreads positive, and a path that bounces off them.

A tilt u is allowed if -w'u is at most 1 for every point w. The `walls` are the points in blocks of
(coordinate, point), the longest first, and each block's greatest length.
"""

import math
from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel

Walls = tuple[np.ndarray, np.ndarray]
#: A path that has just met a wall lies on it, but for rounding.
WALL = 1.0 + 1e-11
_MOST_BOUNCES = 200


@partial(kernel, sums=True)
def deepest(tilt: np.ndarray, walls: Walls, least: float) -> tuple[float, int, int]:
    """The largest -w'u if it is above `least`, and that point's block and place, or else -1."""
    blocks, lengths = walls
    length, depth, block, place = math.sqrt((tilt * tilt).sum()), least, -1, -1
    values = np.empty(blocks.shape[2])
    for b in range(len(blocks)):
        if not lengths[b] * length > depth:
            break
        values[:] = 0.0
        for k in range(blocks.shape[1]):
            against = -tilt[k]
            for i in range(len(values)):
                values[i] += against * blocks[b, k, i]
        deeper = 0
        for i in range(len(values)):
            deeper += values[i] > depth
        if deeper:
            block, place = b, values.argmax()
            depth = values[place]
    return depth, block, place


@kernel
def depths(tilts: np.ndarray, walls: Walls) -> np.ndarray:
    return np.array([deepest(tilt, walls, 0.0)[0] for tilt in tilts])


@kernel
def is_inside(tilts: np.ndarray, walls: Walls) -> bool:
    for tilt in tilts:  # noqa: SIM110, since Numba compiles no generator here.
        if deepest(tilt, walls, WALL)[1] >= 0:
            return False
    return True


@kernel
def first_wall(
    tilts: np.ndarray, speeds: np.ndarray, time: float, walls: Walls
) -> tuple[float, int, np.ndarray]:
    """When the tilts first meet one within that time, and the knot and the point, or else -1."""
    knot, point = -1, np.zeros(tilts.shape[1])
    for n in range(len(tilts)):
        while True:
            _, block, place = deepest(tilts[n] + time * speeds[n], walls, WALL)
            if block < 0:
                break
            own = walls[0][block, :, place].copy()
            sooner = max((1.0 + own @ tilts[n]) / -(own @ speeds[n]), 0.0)
            if not sooner < time:
                break
            time, knot, point = sooner, n, own
    return time, knot, point


@kernel
def bounced(
    tilts: np.ndarray,
    momentum: np.ndarray,
    time: float,
    maps: tuple[np.ndarray, np.ndarray, np.ndarray],
    walls: Walls,
) -> tuple[np.ndarray, np.ndarray]:
    """The move and the last momentum of a path that is mirrored at every wall (Neal, 2011).

    `maps` take a move to the tilts: a matrix, a factor for each of its results, and another matrix.
    The move is not a number if there were too many bounces, as there would be on the way back.
    """
    (turn, scales, forward), move, width = maps, np.zeros(len(momentum)), tilts.shape[1]
    for _ in range(_MOST_BOUNCES):
        speeds = (forward @ (scales * (turn @ momentum))).reshape(tilts.shape)
        taken, knot, point = first_wall(tilts, speeds, time, walls)
        move, tilts, time = move + taken * momentum, tilts + taken * speeds, time - taken
        if knot < 0:
            return move, momentum
        normal = (scales * (point @ forward[knot * width : (knot + 1) * width])) @ turn
        momentum = momentum - 2.0 * (normal @ momentum) / (normal @ normal) * normal
    return move * np.nan, momentum
