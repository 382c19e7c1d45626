"""A Hamiltonian path of the joint model. `_parts/laws/joint/surface.py` explains it."""

import math

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo._numerics.kernels.hull import Walls
from quantilezoo._numerics.kernels.spline import row_slopes
from quantilezoo._numerics.kernels.walks import (
    Modes,
    Priors,
    by_walks,
    drifted,
    spreads_of,
    unstandardised,
    with_priors,
)

#: The record, the rows' weights and hints, the knots' segments and stretches, and the walks' means.
Rows = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
#: `turn`, `forward` and `tilts` of a frame, how its directions move the rows, and its `push`.
Maps = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
#: The coordinates, in standard units and in their own, the walks' values, and the rows' locations
#: and log scales.
Start = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
Near = tuple[Rows, Maps, Modes, Priors, Start]
#: The log-likelihood, and its derivatives in the directions and in the walks' values.
Likelihood = tuple[float, np.ndarray]


@kernel
def moved(near: Near, move: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coordinates, the move along the location's directions, and the walks' values."""
    _, (turn, forward, _, directions, _), modes, _, (here, own_units, walked, _, _) = near
    there, size = here + turn @ move, len(directions)
    change = forward @ (unstandardised(there, size, modes) - own_units)
    return there, change[:size], walked + change[size:]


@kernel
def likelihood(near: Near, move: np.ndarray, exact: bool) -> Likelihood:
    (record, weights, hints, segments, stretches, _), directions = near[0], near[1][3]
    (_, location, walked), knots = moved(near, move), segments.shape[2]
    spreads, flat = spreads_of(walked, knots), segments.reshape(-1, knots)
    eta, table = near[4][3] + location @ directions, (flat @ spreads).reshape(knots + 1, 3, -1)
    height, by_eta, by_table = row_slopes(
        record, eta, near[4][4], weights, table, stretches, hints, exact
    )
    by_spread = flat.T @ by_table.reshape(len(flat), -1)
    return height, by_walks(directions @ by_eta, by_spread, spreads)


@kernel
def posterior(near: Near, move: np.ndarray, own: Likelihood) -> tuple[float, np.ndarray]:
    """The log density and its gradient in the move, given the likelihood there."""
    (there, location, walked), (rows, maps, modes, priors, _) = moved(near, move), near
    height, slope = with_priors(own[1], location, walked - rows[5], there, maps[1], modes, priors)
    return own[0] + height, slope @ maps[0]


@kernel
def leap(
    near: Near, walls: Walls, move: np.ndarray, momentum: np.ndarray, time: float
) -> tuple[np.ndarray, np.ndarray]:
    _, (turn, _, tilts, _, push), modes, _, start = near
    if not len(tilts):
        return move + time * (momentum + time / 2 * push), momentum + time * push
    return drifted(start[0], move, momentum, time, (turn, tilts, push), modes, walls)


@kernel
def path(
    near: Near, walls: Walls, first: Likelihood, momentum: np.ndarray, leaps: int, size: float
) -> tuple[np.ndarray, float, Likelihood]:
    """The move at its end, the log of its Metropolis-Hastings ratio, and the likelihood there."""
    move, own, push = np.zeros(len(momentum)), first, near[1][4]
    height, slope = posterior(near, move, own)
    before, kick = height - momentum @ momentum / 2, size / 2
    for left in range(leaps - 1, -1, -1):
        momentum, kick = momentum + kick * (slope - push), size
        if not math.isfinite(momentum.sum()):
            return move, -math.inf, own
        move, momentum = leap(near, walls, move, momentum, size)
        own = likelihood(near, move, left == 0)
        height, slope = posterior(near, move, own)
    momentum = momentum + size / 2 * (slope - push)
    ratio = height - momentum @ momentum / 2 - before
    return move, ratio if math.isfinite(ratio) else -math.inf, own
