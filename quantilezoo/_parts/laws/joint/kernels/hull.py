"""The walls that keep the joint model's spreads positive, and a path that bounces off them.

A row's spread is the average row's times 1 + w'u, where the *point* w has its whitened regressors
and u is the *tilt*. So every row is a linear constraint, or wall: -w'u may be at most 1. `walls`
has the points in blocks of (coordinate, point), the longest first, and then each block's greatest
length. A block whose points are too short to reach a tilt need not be read.
"""

import math
from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel

Walls = tuple[np.ndarray, np.ndarray]
#: A path that has just met a wall lies on it, but for rounding.
WALL = 1.0 + 1e-11
BLOCK, _MOST_BOUNCES = 32, 200


@partial(kernel, inline="always")
def _fill(values: np.ndarray, blocks: np.ndarray, block: int, tilt: np.ndarray) -> None:
    """Fill `values` with w'u for each point w of the block."""
    for i in range(BLOCK):
        values[i] = 0.0
    for k in range(len(tilt)):
        factor = tilt[k]
        for i in range(BLOCK):
            values[i] += factor * blocks[block, k, i]


@kernel
def _next_crossed(
    values: np.ndarray, tilt: np.ndarray, walls: Walls, start: int, depth: float
) -> int:
    """The first block from `start` on in which -w'u passes that depth, or else their number."""
    (blocks, lengths), square = walls, 0.0
    for each in tilt:
        square += each * each
    for block in range(start, len(blocks)):
        if lengths[block] * math.sqrt(square) <= depth:
            break
        _fill(values, blocks, block, tilt)
        count = 0
        for i in range(BLOCK):
            count += values[i] < -depth
        if count:
            return block
    return len(blocks)


@kernel
def depths(tilts: np.ndarray, walls: Walls) -> np.ndarray:
    """For each tilt u, the largest -w'u over the points w, or zero if that is larger."""
    out, values = np.zeros(len(tilts)), np.empty(BLOCK)
    for n in range(len(tilts)):
        block = _next_crossed(values, tilts[n], walls, 0, 0.0)
        while block < len(walls[0]):
            out[n] = -values.min()
            block = _next_crossed(values, tilts[n], walls, block + 1, out[n])
    return out


@kernel
def is_inside(tilts: np.ndarray, walls: Walls) -> bool:
    values, inside = np.empty(BLOCK), True
    for tilt in tilts:
        inside = inside and _next_crossed(values, tilt, walls, 0, WALL) == len(walls[0])
    return inside


@kernel
def _crossing(gap: float, speed: float, acceleration: float) -> float:
    """When gap + speed t + acceleration t^2 / 2 next falls through zero."""
    square = speed * speed - 2.0 * acceleration * max(gap, 0.0)
    if square <= 0.0 or (speed >= 0.0 and acceleration >= 0.0):
        return math.inf
    root = math.sqrt(square)
    return 2.0 * max(gap, 0.0) / (root - speed) if speed < 0.0 else -(speed + root) / acceleration


@kernel
def first_wall(
    tilts: np.ndarray, speeds: np.ndarray, accelerations: np.ndarray, time: float, walls: Walls
) -> tuple[float, int, np.ndarray]:
    """When the tilts' parabolic path first meets a wall, and that wall's knot and point.

    If it meets none within `time`, that time is returned, and the knot is -1.
    """
    blocks, knot, point = walls[0], -1, np.zeros(tilts.shape[1])
    gaps, rates, curvatures = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    # A parabola lies within the triangle of its two ends and one more corner.
    corners = tilts + time / 2 * speeds
    ends = corners + time / 2 * (speeds + time * accelerations)
    for n in range(len(tilts)):
        for far in (ends[n], corners[n]):
            block = _next_crossed(gaps, far, walls, 0, WALL)
            while block < len(blocks):
                _fill(gaps, blocks, block, tilts[n])
                _fill(rates, blocks, block, speeds[n])
                _fill(curvatures, blocks, block, accelerations[n])
                for i in range(BLOCK):
                    sooner = _crossing(1.0 + gaps[i], rates[i], curvatures[i])
                    if sooner < time:
                        time, knot, point = sooner, n, blocks[block, :, i].copy()
                block = _next_crossed(gaps, far, walls, block + 1, WALL)
    return time, knot, point


@kernel
def bounced(
    tilts: np.ndarray,
    momentum: np.ndarray,
    force: np.ndarray,
    time: float,
    maps: tuple[np.ndarray, np.ndarray, np.ndarray],
    walls: Walls,
) -> tuple[np.ndarray, np.ndarray]:
    """The move and the last momentum under a constant force, mirrored at every wall (Neal, 2011).

    `maps` take a move to the tilts: a matrix, a factor for each of its results, and another matrix.
    The move is not a number if there were too many bounces, as there would be on the way back.
    """
    (whitening, scales, forward), move, width = maps, np.zeros(len(momentum)), tilts.shape[1]
    accelerations = (forward @ (scales * (whitening @ force))).reshape(tilts.shape)
    for _ in range(_MOST_BOUNCES):
        speeds = (forward @ (scales * (whitening @ momentum))).reshape(tilts.shape)
        taken, knot, point = first_wall(tilts, speeds, accelerations, time, walls)
        move, momentum = move + taken * (momentum + taken / 2 * force), momentum + taken * force
        if knot < 0:
            return move, momentum
        tilts, time = tilts + taken * (speeds + taken / 2 * accelerations), time - taken
        normal = (scales * (point @ forward[knot * width : (knot + 1) * width])) @ whitening
        momentum = momentum - 2.0 * (normal @ momentum) / (normal @ normal) * normal
    return move * np.nan, momentum
