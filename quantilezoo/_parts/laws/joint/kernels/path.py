"""A Hamiltonian path of the joint model, in the coordinates of `_parts/laws/joint/surface.py`.

The log of the average row's spread follows a random walk over the knots, and so do the tilts, which
say how the spread changes with the regressors. The walks' *values* are those logs, and then the
tilts knot by knot. A *position* has three parts: the coefficients along some directions, the walks'
values in their eigenbasis and in standard units, and the logs of the walks' sds. A *move* is a
change of position in whitened coordinates.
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
    #: Their prior precision: from their steps at an sd of 1, and from the middle knot.
    steps: np.ndarray
    middles: np.ndarray
    #: By walk, the a and b for which its log sd has the density sd^a exp(-b sd), apart from the
    #: sum of the steps' squares.
    sds: np.ndarray
    #: The rows that bound the tilts, as in `hull.py`.
    blocks: np.ndarray
    lengths: np.ndarray


class JointMetric(NamedTuple):
    """The change of coordinates that tuning learns."""

    #: How each of the location's directions moves the coefficients and the rows, and back.
    coefficients: np.ndarray
    rows: np.ndarray
    from_coefficients: np.ndarray
    #: From the directions and the eigenbasis to the directions and the walks' values, and back. The
    #: values are `centre` at the origin. `tilts` is the part of `forward` from tilts to tilts.
    forward: np.ndarray
    back: np.ndarray
    centre: np.ndarray
    tilts: np.ndarray
    #: In the eigenbasis a coordinate's approximate precision is 1 + eigenvalue / sd^2, and its mean
    #: is `linear` over that.
    eigenvalues: np.ndarray
    linear: np.ndarray
    #: From a whitened move to the change in the position.
    whitening: np.ndarray
    #: The mean gradient, which the walls keep from being zero. `drift` follows it exactly.
    force: np.ndarray


class JointStart(NamedTuple):
    """Where a path begins."""

    position: np.ndarray
    #: The position without the sds, and with the walks' values rotated but not standardised.
    unscaled: np.ndarray
    values: np.ndarray
    #: The rows' locations and log scales.
    mu: np.ndarray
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
def eigen_precisions(data: JointData, metric: JointMetric, logs: np.ndarray) -> np.ndarray:
    return 1.0 + metric.eigenvalues * np.exp(-2.0 * logs)[data.owners]


@kernel
def _unscaled(data: JointData, metric: JointMetric, position: np.ndarray) -> np.ndarray:
    out, size = position[: len(metric.forward)].copy(), len(metric.rows)
    precisions = eigen_precisions(data, metric, position[len(out) :])
    for k, precision in enumerate(precisions):
        out[size + k] = metric.linear[k] / precision + out[size + k] / math.sqrt(precision)
    return out


@kernel
def moved(
    data: JointData, metric: JointMetric, start: JointStart, move: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The position, the change along the location's directions, and the walks' values."""
    position, size = start.position + metric.whitening @ move, len(metric.rows)
    change = metric.forward @ (_unscaled(data, metric, position) - start.unscaled)
    return position, change[:size], start.values + change[size:]


@kernel
def likelihood(
    data: JointData, metric: JointMetric, start: JointStart, move: np.ndarray, exact: bool
) -> Scores:
    """The log-likelihood after a move, which is zero unless `exact`, and its derivatives."""
    (_, location, values), knots = moved(data, metric, start, move), data.segments.shape[2]
    tilts = values[knots:].reshape(knots, len(values) // knots - 1)
    flat = data.segments.reshape(-1, knots)
    spreads = np.empty((knots, 1 + tilts.shape[1]))
    for knot in range(knots):
        spreads[knot, 0] = np.exp(values[knot])
        for k in range(tilts.shape[1]):
            spreads[knot, 1 + k] = spreads[knot, 0] * tilts[knot, k]
    mu, table = start.mu + location @ metric.rows, (flat @ spreads).reshape(knots + 1, 3, -1)
    total, by_mu, by_table = row_slopes(
        data.record, mu, start.scales, data.weights, table, data.stretches, data.hints, exact
    )
    return total, by_values(metric.rows @ by_mu, flat.T @ by_table.reshape(len(flat), -1), spreads)


@kernel
def posterior(
    data: JointData, metric: JointMetric, start: JointStart, move: np.ndarray, scores: Scores
) -> tuple[float, np.ndarray]:
    """The log density, with its Jacobian, and its gradient in the move, given the likelihood's."""
    position, location, values = moved(data, metric, start, move)
    size, linear, values = len(location), len(metric.forward), values - data.mean
    logs = position[linear:]
    precisions = eigen_precisions(data, metric, logs)
    by_location = start.prior_gradient - start.prior_precision @ location
    powers, rates = data.sds[:, 0], data.sds[:, 1]
    by_logs = powers - rates * np.exp(logs)
    total = scores[0] + (powers * logs - rates * np.exp(logs)).sum()
    total += (start.prior_gradient + by_location) @ location / 2 - np.log(precisions).sum() / 2
    of_steps = (data.steps @ values) * np.exp(-2 * logs)[data.owners]
    by_value = -of_steps - data.middles @ values
    out = (scores[1] + np.concatenate((by_location, by_value))) @ metric.forward
    for k in range(len(values)):
        by_rotated, root = out[size + k], np.sqrt(precisions[k])
        shrunk = 2 * metric.linear[k] / precisions[k] + position[size + k] / root
        by_logs[data.owners[k]] += of_steps[k] * values[k]
        by_logs[data.owners[k]] += (1 - 1 / precisions[k]) * (1 + by_rotated * shrunk)
        out[size + k] = by_rotated / root
    return total + by_value @ values / 2, np.concatenate((out, by_logs)) @ metric.whitening


@kernel
def _tilts(data: JointData, metric: JointMetric, position: np.ndarray) -> np.ndarray:
    rotated = _unscaled(data, metric, position)[-len(metric.tilts) :]
    return (metric.tilts @ rotated).reshape(data.segments.shape[2], -1)


@kernel
def drift(
    data: JointData,
    metric: JointMetric,
    start: JointStart,
    move: np.ndarray,
    momentum: np.ndarray,
    time: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The position update of a leapfrog step, under the constant force and within the walls.

    It is reversible and preserves volume. The tilts are linear in every coordinate but the last,
    which is their walk's log sd. So the others bounce exactly. That sd takes half a step before
    them and half after, and turns back if it would put a tilt beyond a wall.
    """
    whitening, force, walls = metric.whitening, metric.force, (data.blocks, data.lengths)
    if not len(metric.tilts):
        return move + time * (momentum + time / 2 * force), momentum + time * force
    move, momentum, last = move.copy(), momentum.copy(), len(metric.forward)
    position = start.position + whitening @ move
    tilts = _tilts(data, metric, position)
    for half in range(2):
        tried, step = position.copy(), (momentum[-1] + force[-1] * time / 4) * time / 2
        tried[-1] += whitening[-1, -1] * step
        there = _tilts(data, metric, tried)
        if is_inside(there, walls):
            position, tilts = tried, there
            move[-1], momentum[-1] = move[-1] + step, momentum[-1] + force[-1] * time / 2
        else:
            momentum[-1] = -momentum[-1]
        if half == 0:
            scales = eigen_precisions(data, metric, position[last:])[-len(metric.tilts) :] ** -0.5
            own = whitening[last - len(metric.tilts) : last], scales, metric.tilts
            steps, after = bounced(tilts, momentum, force, time, own, walls)
            for k in range(len(move) - 1):
                move[k], momentum[k] = move[k] + steps[k], after[k]
            position = start.position + whitening @ move
    return move, momentum


@kernel
def path(
    data: JointData,
    metric: JointMetric,
    start: JointStart,
    scores: Scores,
    momentum: np.ndarray,
    n_steps: int,
    size: float,
) -> tuple[np.ndarray, float, Scores]:
    """The move at its end, the log of its Metropolis-Hastings ratio, and the likelihood there."""
    move = np.zeros(len(momentum))
    value, gradient = posterior(data, metric, start, move, scores)
    before, kick = value - momentum @ momentum / 2, size / 2
    for left in range(n_steps - 1, -1, -1):
        momentum, kick = momentum + kick * (gradient - metric.force), size
        if not math.isfinite(momentum.sum()):
            return move, -math.inf, scores
        move, momentum = drift(data, metric, start, move, momentum, size)
        scores = likelihood(data, metric, start, move, left == 0)
        value, gradient = posterior(data, metric, start, move, scores)
    momentum = momentum + size / 2 * (gradient - metric.force)
    ratio = value - momentum @ momentum / 2 - before
    return move, ratio if math.isfinite(ratio) else -math.inf, scores
