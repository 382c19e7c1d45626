"""The walls that keep the joint model's spreads positive, and where a path first meets one.

A row's spread is the average row's times 1 + w'u, where the *point* w has its whitened regressors
and u is the *tilt*. So every row is a linear constraint, or wall: -w'u may be at most 1. The points
are kept in *blocks* of (coordinate, point), whose last line has each point's length.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.kernels import kernel

#: A path that has just met a wall lies on it, but for rounding.
WALL = 1.0 + 1e-11
BLOCK = 32


class Walls(NamedTuple):
    blocks: np.ndarray
    #: A typical tilt at each knot, and its distance from each block's walls, as (knot, block). A
    #: tilt that is nearer to it than that need not read the block.
    centres: np.ndarray
    distances: np.ndarray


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
def depths(tilts: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """For each tilt u, the largest -w'u or else zero. The longest points must come first."""
    out, values = np.zeros(len(tilts)), np.empty(BLOCK)
    for n in range(len(tilts)):
        length = math.sqrt(tilts[n] @ tilts[n])
        for block in range(len(blocks)):
            if blocks[block, -1, 0] * length <= out[n]:
                break
            _fill(values, blocks, block, tilts[n])
            for value in values:
                out[n] = max(out[n], -value)
    return out


@kernel
def _crossing(gap: float, a: float, b: float, c: float, time: float) -> float:
    """When gap + a t + b t^2 + c t^3 first falls through zero, or `time` if that is sooner."""
    gap, square = max(gap, 0.0), b * b - 3.0 * a * c
    one = other = time
    if square > 0.0:  # Between its turning points the cubic is monotone.
        sum_ = -(b + math.copysign(math.sqrt(square), b))
        one, other = a / sum_, sum_ / (3.0 * c)
    low = 0.0
    for high in (min(one, other), max(one, other), time):
        if not low < high <= time:
            continue
        if gap + high * (a + high * (b + high * c)) < 0.0:
            for _ in range(52):
                t = 0.5 * (low + high)
                low, high = (low, t) if gap + t * (a + t * (b + t * c)) < 0.0 else (t, high)
            return low
        low = high
    return time


@kernel
def first_wall(cubic: np.ndarray, time: float, walls: Walls) -> tuple[float, int, np.ndarray]:
    """When the tilts' path first meets a wall, and that wall's knot and point.

    `cubic` has the path's coefficients, as (power of the time, knot, coordinate). If it meets no
    wall within `time`, that time is returned, and the knot is -1.
    """
    (blocks, centres, distances), width = walls, cubic.shape[2]
    knot, point, ball, values = -1, np.zeros(width), np.empty(width + 1), np.empty(BLOCK)
    for n in range(cubic.shape[1]):
        # The path stays within a ball about its middle, so only the walls that cut that matter.
        half, apart, first, second, third = time / 2, 0.0, 0.0, 0.0, 0.0
        for k in range(width):
            a, b, c = cubic[1, n, k], cubic[2, n, k], cubic[3, n, k]
            ball[k] = cubic[0, n, k] + half * (a + half * (b + half * c))
            apart += (ball[k] - centres[n, k]) ** 2
            first += (a + half * (2.0 * b + 3.0 * half * c)) ** 2
            second, third = second + (b + 3.0 * half * c) ** 2, third + c * c
        radius = half * (math.sqrt(first) + half * (math.sqrt(second) + half * math.sqrt(third)))
        ball[width], furthest = -radius, math.sqrt(apart) + radius
        for block in range(len(blocks)):
            if distances[n, block] > furthest:
                continue
            _fill(values, blocks, block, ball)
            count = 0
            for i in range(BLOCK):
                count += values[i] < -1.0
            if not count:
                continue
            for i in range(BLOCK):
                if values[i] >= -1.0:
                    continue
                gap, a, b, c = 1.0, 0.0, 0.0, 0.0
                for k in range(width):
                    w = blocks[block, k, i]
                    gap, a = gap + w * cubic[0, n, k], a + w * cubic[1, n, k]
                    b, c = b + w * cubic[2, n, k], c + w * cubic[3, n, k]
                sooner = _crossing(gap, a, b, c, time)
                if sooner < time:
                    time, knot, point = sooner, n, blocks[block, :width, i].copy()
    return time, knot, point
