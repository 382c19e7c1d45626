"""The coordinates of the joint model's Hamiltonian step: the way to the walks, and the chain rule.

`_parts/laws/joint/surface.py` explains them. The walks' values are the logs of the spread at
the knots, and then the tilts knot by knot. `modes` has each mode's stiffness, the stand-in's slope
at zero, and the number of its walk.
"""

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo._numerics.kernels.hull import Walls, bounced, is_inside

Modes = tuple[np.ndarray, np.ndarray, np.ndarray]
#: The slope and curvature of the location's prior; the precisions of the walks' steps at the size 1
#: and of their middles; and by walk, the power of its size and the rate in the density of its log.
Priors = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@kernel
def spreads_of(walked: np.ndarray, knots: int) -> np.ndarray:
    """The spread's coefficients as (knot, feature), from the walks' values."""
    tilts = walked[knots:].reshape(knots, len(walked) // knots - 1)
    out = np.empty((knots, 1 + tilts.shape[1]))
    for knot in range(knots):
        out[knot, 0] = np.exp(walked[knot])
        out[knot, 1:] = out[knot, 0] * tilts[knot]
    return out


@kernel
def by_walks(by_location: np.ndarray, by_spread: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The derivatives in the location and in the walks' values, end to end."""
    by_tilt = by_spread[:, 1:] * spreads[:, :1]
    return np.concatenate((by_location, (by_spread * spreads).sum(axis=1), by_tilt.ravel()))


@kernel
def precisions_at(logs: np.ndarray, modes: Modes) -> np.ndarray:
    return 1.0 + modes[0] * np.exp(-2.0 * logs)[modes[2]]


@kernel
def unstandardised(there: np.ndarray, size: int, modes: Modes) -> np.ndarray:
    """The coordinates without the walks' step sizes, and with each mode in its own units."""
    out = there[: size + len(modes[0])].copy()
    precisions = precisions_at(there[len(out) :], modes)
    out[size:] = modes[1] / precisions + out[size:] / np.sqrt(precisions)
    return out


@kernel
def with_priors(
    slope: np.ndarray,
    location: np.ndarray,
    walked: np.ndarray,
    there: np.ndarray,
    forward: np.ndarray,
    modes: Modes,
    priors: Priors,
) -> tuple[float, np.ndarray]:
    """The log prior with the Jacobian, and the whole gradient in the coordinates `there`.

    `slope` is the likelihood's. `walked` has the walks' values less their prior means.
    """
    (_, pulls, owners), (pull, bend, steps, middles, sizes) = modes, priors
    size, logs, out = len(location), there[len(forward) :], np.empty(len(there))
    precisions, at_location = precisions_at(logs, modes), pull - bend @ location
    by_logs = sizes[:, 0] - sizes[:, 1] * np.exp(logs)
    height = (sizes[:, 0] * logs - sizes[:, 1] * np.exp(logs)).sum()
    height += (pull + at_location) @ location / 2 - np.log(precisions).sum() / 2
    of_steps, of_middles = (steps @ walked) * np.exp(-2 * logs)[owners], middles @ walked
    height -= (of_steps + of_middles) @ walked / 2
    out[: len(forward)] = (slope + np.concatenate((at_location, -of_steps - of_middles))) @ forward
    for k in range(len(walked)):
        by_mode, root = out[size + k], np.sqrt(precisions[k])
        moved = 2 * pulls[k] / precisions[k] + there[size + k] / root
        by_logs[owners[k]] += of_steps[k] * walked[k]
        by_logs[owners[k]] += (1 - 1 / precisions[k]) * (1 + by_mode * moved)
        out[size + k] = by_mode / root
    out[len(forward) :] = by_logs
    return height, out


@kernel
def _tilts_at(there: np.ndarray, size: int, modes: Modes, forward: np.ndarray) -> np.ndarray:
    knots = len(modes[0]) - len(forward)
    return (forward @ unstandardised(there, size, modes)[size + knots :]).reshape(knots, -1)


@kernel
def drifted(
    here: np.ndarray,
    move: np.ndarray,
    momentum: np.ndarray,
    time: float,
    maps: tuple[np.ndarray, np.ndarray, np.ndarray],
    modes: Modes,
    walls: Walls,
) -> tuple[np.ndarray, np.ndarray]:
    """A leap under a constant push that stays within the walls. It is reversible and keeps volumes.

    The tilts are linear in every coordinate but their size, the last. So the others bounce exactly,
    and the size takes half a leap before and after them, or turns back if that would cross a wall.
    `maps` go from a move to the coordinates and from the tilts' modes to the tilts, and then push.
    """
    (turn, forward, push), move, momentum = maps, move.copy(), momentum.copy()
    size, last = len(here) - len(modes[0]) - 2, len(here) - 2
    there = here + turn @ move
    tilts = _tilts_at(there, size, modes, forward)
    for half in range(2):
        tried, step = there.copy(), (momentum[-1] + push[-1] * time / 4) * time / 2
        tried[-1] += turn[-1, -1] * step
        moved = _tilts_at(tried, size, modes, forward)
        if is_inside(moved, walls):
            there, tilts = tried, moved
            move[-1], momentum[-1] = move[-1] + step, momentum[-1] + push[-1] * time / 2
        else:
            momentum[-1] = -momentum[-1]
        if half == 0:
            scales = precisions_at(there[last:], modes)[-len(forward) :] ** -0.5
            own = turn[last - len(forward) : last], scales, forward
            steps, after = bounced(tilts, momentum, push, time, own, walls)
            move[:-1] += steps[:-1]
            momentum[:-1] = after[:-1]
            there = here + turn @ move
    return move, momentum
