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
def _fill(values: np.ndarray, block: np.ndarray, tilt: np.ndarray) -> None:
    """With w'u for each point of the block."""
    values[:] = 0.0
    for k in range(len(block)):
        for i in range(len(values)):
            values[i] += tilt[k] * block[k, i]


@kernel
def _length(tilt: np.ndarray) -> float:
    return math.sqrt((tilt * tilt).sum())


@kernel
def depths(tilts: np.ndarray, walls: Walls) -> np.ndarray:
    """The largest -w'u of each."""
    (blocks, lengths), out = walls, np.zeros(len(tilts))
    values = np.empty(blocks.shape[2])
    for n in range(len(tilts)):
        length = _length(tilts[n])
        for b in range(len(blocks)):
            if lengths[b] * length <= out[n]:
                break
            _fill(values, blocks[b], tilts[n])
            out[n] = max(out[n], -values.min())
    return out


@kernel
def _crosses(values: np.ndarray, block: np.ndarray, tilt: np.ndarray) -> bool:
    _fill(values, block, tilt)
    count = 0
    for i in range(len(values)):
        count += values[i] < -WALL
    return count > 0


@kernel
def is_inside(tilts: np.ndarray, walls: Walls) -> bool:
    (blocks, lengths), values = walls, np.empty(walls[0].shape[2])
    for n in range(len(tilts)):
        length = _length(tilts[n])
        for b in range(len(blocks)):
            if lengths[b] * length <= 1.0:
                break
            if _crosses(values, blocks[b], tilts[n]):
                return False
    return True


@kernel
def _crossing(gap: float, speed: float, pull: float) -> float:
    """When gap + speed t + pull t^2 / 2 next falls through zero."""
    square = speed * speed - 2.0 * pull * max(gap, 0.0)
    if square <= 0.0 or (speed >= 0.0 and pull >= 0.0):
        return math.inf
    root = math.sqrt(square)
    return 2.0 * max(gap, 0.0) / (root - speed) if speed < 0.0 else -(speed + root) / pull


@kernel
def first_wall(
    tilts: np.ndarray, speeds: np.ndarray, pulls: np.ndarray, time: float, walls: Walls
) -> tuple[float, int, np.ndarray]:
    """When the tilts' parabola first meets one in that time, and the knot and the point, or -1."""
    (blocks, lengths), knot, point = walls, -1, np.zeros(tilts.shape[1])
    gaps, rates, bends = np.empty((3, blocks.shape[2]))
    for n in range(len(tilts)):
        # A parabola lies within the triangle of its two ends and this corner.
        corner = tilts[n] + time / 2 * speeds[n]
        end = corner + time / 2 * (speeds[n] + time * pulls[n])
        length = max(_length(corner), _length(end))
        for b in range(len(blocks)):
            if lengths[b] * length <= 1.0:
                break
            if _crosses(gaps, blocks[b], end) or _crosses(gaps, blocks[b], corner):
                _fill(gaps, blocks[b], tilts[n])
                _fill(rates, blocks[b], speeds[n])
                _fill(bends, blocks[b], pulls[n])
                for i in range(len(gaps)):
                    sooner = _crossing(1.0 + gaps[i], rates[i], bends[i])
                    if sooner < time:
                        time, knot, point = sooner, n, blocks[b, :, i].copy()
    return time, knot, point


@kernel
def bounced(
    tilts: np.ndarray,
    momentum: np.ndarray,
    push: np.ndarray,
    time: float,
    maps: tuple[np.ndarray, np.ndarray, np.ndarray],
    walls: Walls,
) -> tuple[np.ndarray, np.ndarray]:
    """The move and the last momentum under a constant force, mirrored at every wall (Neal, 2011).

    `maps` take a move to the tilts: a matrix, a factor for each of its results, and another matrix.
    The move is not a number if there were too many bounces, as there would be on the way back.
    """
    (turn, scales, forward), move, width = maps, np.zeros(len(momentum)), tilts.shape[1]
    pulls = (forward @ (scales * (turn @ push))).reshape(tilts.shape)
    for _ in range(_MOST_BOUNCES):
        speeds = (forward @ (scales * (turn @ momentum))).reshape(tilts.shape)
        taken, knot, point = first_wall(tilts, speeds, pulls, time, walls)
        move, momentum = move + taken * (momentum + taken / 2 * push), momentum + taken * push
        if knot < 0:
            return move, momentum
        tilts, time = tilts + taken * (speeds + taken / 2 * pulls), time - taken
        normal = (scales * (point @ forward[knot * width : (knot + 1) * width])) @ turn
        momentum = momentum - 2.0 * (normal @ momentum) / (normal @ normal) * normal
    return move * np.nan, momentum
