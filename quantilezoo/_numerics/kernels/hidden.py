"""Rows that are seen only between two bounds or beyond one, at one point.

A tail is the log-probability beyond a bound, away from zero, and a hazard is the density at the
bound over that probability. A row's probability is exp(level) times its mass. The loops have no
branches, and leave exponentials and logarithms to NumPy, so that all of it is vectorised.
"""

from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo._numerics.kernels.intervals import FAR, arranged


@kernel
def both_bounds(eta: np.ndarray, codes: np.ndarray, edges: np.ndarray, rate: float) -> np.ndarray:
    """Every row's lower bound in units of the error, and then every row's upper bound."""
    bounds = np.empty(2 * eta.size)
    lower, upper, above = bounds[: eta.size], bounds[eta.size :], edges[1:]
    for i in range(eta.size):
        lower[i], upper[i] = edges[np.uintp(codes[i])], above[np.uintp(codes[i])]
    for i in range(eta.size):
        low, high = (lower[i] - eta[i]) * rate, (upper[i] - eta[i]) * rate
        lower[i], upper[i] = -FAR if low < -FAR else low, FAR if high > FAR else high
    return bounds


@kernel
def between_exponents(
    bounds: np.ndarray, tails: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The level, x and y of `intervals.arranged`."""
    size = bounds.size // 2
    level, x, y = np.empty(size), np.empty(size), np.empty(size)
    upper, upper_tail = bounds[size:], tails[size:]
    for i in range(size):
        level[i], x[i], y[i] = arranged(bounds[i], upper[i], tails[i], upper_tail[i])
    return level, x, y


@partial(kernel, sums=True)
def between_slopes(
    bounds: np.ndarray,
    tails: np.ndarray,
    hazards: np.ndarray,
    expm1_x: np.ndarray,
    exp_y: np.ndarray,
    rate: float,
    count: np.ndarray,
    codes: np.ndarray,
    edges: int,
) -> tuple[np.ndarray, float, np.ndarray]:
    """The derivatives in each location, in the scale, and in each edge."""
    size, by_scale = count.size, 0.0
    upper, upper_tail, upper_hazard = bounds[size:], tails[size:], hazards[size:]
    location, by_upper = np.empty(size), np.empty(size)
    for i in range(size):
        straddles = (bounds[i] <= 0.0) & (upper[i] > 0.0)
        exp_x, other = 1.0 + expm1_x[i], exp_y[i]
        near, far = exp_x if straddles else 1.0, other if straddles else exp_x
        lower_is_near, share = tails[i] >= upper_tail[i], -rate * count[i] / (expm1_x[i] + other)
        below = hazards[i] * (near if lower_is_near else far) * share
        above = upper_hazard[i] * (far if lower_is_near else near) * share
        location[i], by_upper[i] = below - above, above
        by_scale += below * bounds[i] - above * upper[i]
    by_edge = np.zeros(edges)
    for i in range(size):
        by_edge[np.uintp(codes[i])] -= location[i] + by_upper[i]
        by_edge[np.uintp(codes[i] + 1)] += by_upper[i]
    return location, by_scale, by_edge


@kernel
def censored_rows(
    y: np.ndarray, eta: np.ndarray, left: float, right: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows at a limit, that limit less each one's location, and whether it is the right one."""
    rows, size = np.empty(y.size, np.intp), 0
    for i in range(y.size):
        rows[np.uintp(size)] = i
        size += (y[i] <= left) | (y[i] >= right)
    error, above = np.empty(size), np.empty(size, np.bool_)
    for k in range(size):
        row = np.uintp(rows[k])
        above[k] = y[row] >= right
        error[k] = min(max(y[row], left), right) - eta[row]
    return rows[:size], error, above


@kernel
def beyond_masses(
    u: np.ndarray, above: np.ndarray, tails: np.ndarray, exp_tails: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The level and the mass of lying above u, or else below it."""
    level, mass = np.empty(u.size), np.empty(u.size)
    for i in range(u.size):
        tail, rest, outward = tails[i], 1.0 - exp_tails[i], (u[i] > 0.0) == (above[i] != 0)
        level[i], mass[i] = tail if outward else 0.0, 1.0 if outward else rest
    return level, mass


@partial(kernel, sums=True)
def beyond_slopes(
    u: np.ndarray,
    above: np.ndarray,
    hazards: np.ndarray,
    exp_tails: np.ndarray,
    rate: float,
    count: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The derivatives in each location, and in the scale."""
    location, by_scale = np.empty(u.size), 0.0
    for i in range(u.size):
        odds, outward = exp_tails[i] / (1.0 - exp_tails[i]), (u[i] > 0.0) == (above[i] != 0)
        slope = (rate if above[i] else -rate) * count[i] * hazards[i] * (1.0 if outward else odds)
        location[i] = slope
        by_scale += slope * u[i]
    return location, by_scale
