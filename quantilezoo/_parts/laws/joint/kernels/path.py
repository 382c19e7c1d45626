"""A Hamiltonian path of the joint model. `_parts/laws/joint/surface.py` explains its coordinates.

A *position* has the location's directions, the random walks' modes in standard units, and the logs
of the walks' step sizes. The walks' *values* are the logs of the spread at the knots, and then the
tilts knot by knot.
"""

import math
from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo._parts.laws.joint.kernels.hull import bounced, is_inside
from quantilezoo._parts.laws.joint.kernels.spline import row_slopes


class JointData(NamedTuple):
    """What never changes in a chain."""

    #: The arguments of `row_slopes` that describe the rows and the knots.
    record: np.ndarray
    weights: np.ndarray
    hints: np.ndarray
    segments: np.ndarray
    stretches: np.ndarray
    #: For each of the walks' values, its prior mean and the number of its walk.
    mean: np.ndarray
    owners: np.ndarray
    #: Their prior precision: from their steps at a step size of 1, and from the middle knot.
    steps: np.ndarray
    middles: np.ndarray
    #: By walk, the power of its step size and the rate in the density of that size's log.
    sizes: np.ndarray
    #: The rows that bound the tilts, as in `hull.py`.
    blocks: np.ndarray
    lengths: np.ndarray


class JointFrame(NamedTuple):
    """What tuning learns."""

    #: How each of the location's directions moves the coefficients and the rows, and back.
    coefficients: np.ndarray
    rows: np.ndarray
    from_coefficients: np.ndarray
    #: From the directions and the modes to the directions and the walks' values, and back. The
    #: values are `centre` where the modes are zero. `tilts` is the part from tilts to tilts.
    forward: np.ndarray
    back: np.ndarray
    centre: np.ndarray
    tilts: np.ndarray
    #: A mode's approximate precision is 1 + stiffness / size^2, and its mean is `linear` over that.
    stiffness: np.ndarray
    linear: np.ndarray
    #: From a whitened move to the change in the position.
    whitening: np.ndarray
    #: The mean gradient, which the walls keep from being zero. A leap follows this force exactly.
    force: np.ndarray


class JointStart(NamedTuple):
    """Where a path begins."""

    position: np.ndarray
    #: The position without the step sizes, and with each mode in its own units.
    unscaled: np.ndarray
    values: np.ndarray
    #: The rows' locations and log scales.
    eta: np.ndarray
    scales: np.ndarray
    #: The gradient and the precision of the coefficients' prior, along the directions.
    prior_gradient: np.ndarray
    prior_precision: np.ndarray


#: The log-likelihood, and its derivatives in the directions and in the walks' values.
Scores = tuple[float, np.ndarray]


@kernel
def by_values(by_location: np.ndarray, by_spread: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The derivatives in the location and in the walks' values, end to end."""
    by_tilt = by_spread[:, 1:] * spreads[:, :1]
    return np.concatenate((by_location, (by_spread * spreads).sum(axis=1), by_tilt.ravel()))


@kernel
def mode_precisions(data: JointData, frame: JointFrame, logs: np.ndarray) -> np.ndarray:
    return 1.0 + frame.stiffness * np.exp(-2.0 * logs)[data.owners]


@kernel
def _unscaled(data: JointData, frame: JointFrame, position: np.ndarray) -> np.ndarray:
    out, size = position[: len(frame.forward)].copy(), len(frame.rows)
    precisions = mode_precisions(data, frame, position[len(out) :])
    out[size:] = frame.linear / precisions + out[size:] / np.sqrt(precisions)
    return out


@kernel
def moved(
    data: JointData, frame: JointFrame, start: JointStart, move: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The position, the change along the location's directions, and the walks' values."""
    position, size = start.position + frame.whitening @ move, len(frame.rows)
    change = frame.forward @ (_unscaled(data, frame, position) - start.unscaled)
    return position, change[:size], start.values + change[size:]


@kernel
def likelihood(
    data: JointData, frame: JointFrame, start: JointStart, move: np.ndarray, exact: bool
) -> Scores:
    (_, location, values), knots = moved(data, frame, start, move), data.segments.shape[2]
    tilts, flat = (
        values[knots:].reshape(knots, len(values) // knots - 1),
        data.segments.reshape(-1, knots),
    )
    spreads = np.empty((knots, 1 + tilts.shape[1]))
    for knot in range(knots):
        spreads[knot, 0] = np.exp(values[knot])
        spreads[knot, 1:] = spreads[knot, 0] * tilts[knot]
    eta, table = start.eta + location @ frame.rows, (flat @ spreads).reshape(knots + 1, 3, -1)
    total, by_eta, by_table = row_slopes(
        data.record, eta, start.scales, data.weights, table, data.stretches, data.hints, exact
    )
    return total, by_values(frame.rows @ by_eta, flat.T @ by_table.reshape(len(flat), -1), spreads)


@kernel
def posterior(
    data: JointData, frame: JointFrame, start: JointStart, move: np.ndarray, scores: Scores
) -> tuple[float, np.ndarray]:
    """The log density, with its Jacobian, and its gradient in the move, given the likelihood's."""
    position, location, values = moved(data, frame, start, move)
    size, linear, values = len(location), len(frame.forward), values - data.mean
    logs, out = position[linear:], np.empty(len(position))
    precisions = mode_precisions(data, frame, logs)
    by_location = start.prior_gradient - start.prior_precision @ location
    by_logs = data.sizes[:, 0] - data.sizes[:, 1] * np.exp(logs)
    total = scores[0] + (data.sizes[:, 0] * logs - data.sizes[:, 1] * np.exp(logs)).sum()
    total += (start.prior_gradient + by_location) @ location / 2 - np.log(precisions).sum() / 2
    of_steps = (data.steps @ values) * np.exp(-2 * logs)[data.owners]
    by_value = -of_steps - data.middles @ values
    out[:linear] = (scores[1] + np.concatenate((by_location, by_value))) @ frame.forward
    for k in range(len(values)):
        by_mode, root = out[size + k], np.sqrt(precisions[k])
        shrunk = 2 * frame.linear[k] / precisions[k] + position[size + k] / root
        by_logs[data.owners[k]] += of_steps[k] * values[k]
        by_logs[data.owners[k]] += (1 - 1 / precisions[k]) * (1 + by_mode * shrunk)
        out[size + k] = by_mode / root
    out[linear:] = by_logs
    return total + by_value @ values / 2, out @ frame.whitening


@kernel
def _tilts(data: JointData, frame: JointFrame, position: np.ndarray) -> np.ndarray:
    modes = _unscaled(data, frame, position)[-len(frame.tilts) :]
    return (frame.tilts @ modes).reshape(data.segments.shape[2], -1)


@kernel
def leap(
    data: JointData,
    frame: JointFrame,
    start: JointStart,
    move: np.ndarray,
    momentum: np.ndarray,
    time: float,
) -> tuple[np.ndarray, np.ndarray]:
    """A leap under the constant force, within the walls. It is reversible and keeps volumes.

    The tilts are linear in every coordinate but their step size, the last. So the others bounce
    exactly, and the size takes half a leap before and after them, or turns back at a wall.
    """
    whitening, force, walls = frame.whitening, frame.force, (data.blocks, data.lengths)
    if not len(frame.tilts):
        return move + time * (momentum + time / 2 * force), momentum + time * force
    move, momentum, last = move.copy(), momentum.copy(), len(frame.forward)
    position = start.position + whitening @ move
    tilts = _tilts(data, frame, position)
    for half in range(2):
        tried, step = position.copy(), (momentum[-1] + force[-1] * time / 4) * time / 2
        tried[-1] += whitening[-1, -1] * step
        there = _tilts(data, frame, tried)
        if is_inside(there, walls):
            position, tilts = tried, there
            move[-1], momentum[-1] = move[-1] + step, momentum[-1] + force[-1] * time / 2
        else:
            momentum[-1] = -momentum[-1]
        if half == 0:
            scales = mode_precisions(data, frame, position[last:])[-len(frame.tilts) :] ** -0.5
            own = whitening[last - len(frame.tilts) : last], scales, frame.tilts
            steps, after = bounced(tilts, momentum, force, time, own, walls)
            move[:-1] += steps[:-1]
            momentum[:-1] = after[:-1]
            position = start.position + whitening @ move
    return move, momentum


@kernel
def path(
    data: JointData,
    frame: JointFrame,
    start: JointStart,
    scores: Scores,
    momentum: np.ndarray,
    leaps: int,
    size: float,
) -> tuple[np.ndarray, float, Scores]:
    """The move at its end, the log of its Metropolis-Hastings ratio, and the likelihood there."""
    move = np.zeros(len(momentum))
    value, gradient = posterior(data, frame, start, move, scores)
    before, kick = value - momentum @ momentum / 2, size / 2
    for left in range(leaps - 1, -1, -1):
        momentum, kick = momentum + kick * (gradient - frame.force), size
        if not math.isfinite(momentum.sum()):
            return move, -math.inf, scores
        move, momentum = leap(data, frame, start, move, momentum, size)
        scores = likelihood(data, frame, start, move, left == 0)
        value, gradient = posterior(data, frame, start, move, scores)
    momentum = momentum + size / 2 * (gradient - frame.force)
    ratio = value - momentum @ momentum / 2 - before
    return move, ratio if math.isfinite(ratio) else -math.inf, scores
