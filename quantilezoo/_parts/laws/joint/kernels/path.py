"""A Hamiltonian path of the joint model, in the coordinates of `_parts/laws/joint/surface.py`.

The log of the average row's spread follows a random walk over the knots, and so do the tilts, which
say how the spread changes with the regressors. The walks' *values* are those logs, and then the
tilts knot by knot. A *position* has three parts: the coefficients along some directions, the walks'
values in their eigenbasis and in standard units, and the walks' sds. A *move* is a change of
position in whitened coordinates.
"""

import math
from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo._parts.laws.joint.kernels.hull import Walls, first_wall
from quantilezoo._parts.laws.joint.kernels.spline import row_logs, row_slopes
from quantilezoo._parts.laws.joint.kernels.steering import SortedRows, steering_slopes

_MOST_BOUNCES = 200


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
    #: Their prior precision: from their steps at an sd of 1, and the middle knot's diagonal.
    steps: np.ndarray
    middles: np.ndarray
    #: By walk, the a and b for which its log sd has the density sd^a exp(-b sd), apart from the
    #: sum of the steps' squares.
    sds: np.ndarray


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
    #: That mean and that coordinate's sd as tangents in its walk's sd: four lines, with the mean's
    #: intercept and slope, and then the sd's. They set the standard units.
    tangents: np.ndarray
    #: From a whitened move to the change in the position.
    whitening: np.ndarray
    #: The mean gradient, which the walls keep from being zero. `drift` follows it exactly. It
    #: must not move the last sd.
    force: np.ndarray
    walls: Walls
    steering: SortedRows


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
#: After a move: the position, the change along the location's directions, and the walks' values.
Moved = tuple[np.ndarray, np.ndarray, np.ndarray]


@kernel
def by_values(by_location: np.ndarray, by_spread: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The derivatives in the location and in the walks' values, end to end."""
    by_tilt = by_spread[:, 1:] * spreads[:, :1]
    return np.concatenate((by_location, (by_spread * spreads).sum(axis=1), by_tilt.ravel()))


@kernel
def units(data: JointData, metric: JointMetric, sds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In the eigenbasis, what is added to each standard coordinate, and what multiplies it."""
    tangents, own = metric.tangents, sds[data.owners]
    return tangents[0] + tangents[1] * own, tangents[2] + tangents[3] * own


@kernel
def _unscaled(data: JointData, metric: JointMetric, position: np.ndarray) -> np.ndarray:
    out, size = position[: len(metric.forward)].copy(), len(metric.rows)
    means, scales = units(data, metric, position[len(out) :])
    for k in range(len(means)):
        out[size + k] = means[k] + scales[k] * out[size + k]
    return out


@kernel
def moved(data: JointData, metric: JointMetric, start: JointStart, move: np.ndarray) -> Moved:
    position, size = start.position + metric.whitening @ move, len(metric.rows)
    change = metric.forward @ (_unscaled(data, metric, position) - start.unscaled)
    return position, change[:size], start.values + change[size:]


@kernel
def likelihood(
    data: JointData, metric: JointMetric, start: JointStart, there: Moved, exact: bool
) -> Scores:
    """The log-likelihood, which is zero unless `exact`, and its derivatives."""
    (_, location, values), knots = there, data.segments.shape[2]
    tilts = values[knots:].reshape(knots, len(values) // knots - 1)
    flat = data.segments.reshape(-1, knots)
    spreads = np.empty((knots, 1 + tilts.shape[1]))
    for knot in range(knots):
        spreads[knot, 0] = np.exp(values[knot])
        for k in range(tilts.shape[1]):
            spreads[knot, 1 + k] = spreads[knot, 0] * tilts[knot, k]
    mu, table = start.mu + location @ metric.rows, (flat @ spreads).reshape(knots + 1, 3, -1)
    if len(metric.steering.order):
        draw = data.record, mu[None], start.scales[None], table[None], data.stretches, data.hints
        total = row_logs(*draw)[0] @ data.weights if exact else 0.0
        by_mu, by_table = steering_slopes(metric.steering, mu, start.scales, table, data.stretches)
    else:
        rows = data.record, mu, start.scales, data.weights, table, data.stretches, data.hints
        total, by_mu, by_table = row_slopes(*rows, exact)
    found = by_values(metric.rows @ by_mu, flat.T @ by_table.reshape(len(flat), -1), spreads)
    return total, found - metric.steering.error if len(metric.steering.error) else found


@kernel
def posterior(
    data: JointData, metric: JointMetric, start: JointStart, there: Moved, scores: Scores
) -> tuple[float, np.ndarray]:
    """The log density, with its Jacobian, and its gradient in the move, given the likelihood's."""
    position, location, values = there
    size, sds, values = len(location), position[len(metric.forward) :], values - data.mean
    scales, tangents = units(data, metric, sds)[1], metric.tangents
    by_location = start.prior_gradient - start.prior_precision @ location
    powers, rates = data.sds[:, 0] - 1.0, data.sds[:, 1]
    by_sds = powers / sds - rates
    total = scores[0] + (powers * np.log(sds) - rates * sds).sum() + np.log(scales).sum()
    total += (start.prior_gradient + by_location) @ location / 2
    of_steps = (data.steps @ values) / (sds * sds)[data.owners]
    by_value = -of_steps - data.middles * values
    out = (scores[1] + np.concatenate((by_location, by_value))) @ metric.forward
    for k, owner in enumerate(data.owners):
        by_sds[owner] += of_steps[k] * values[k] / sds[owner] + tangents[3, k] / scales[k]
        by_sds[owner] += out[size + k] * (tangents[1, k] + tangents[3, k] * position[size + k])
        out[size + k] *= scales[k]
    return total + by_value @ values / 2, np.concatenate((out, by_sds)) @ metric.whitening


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

    It is the exact motion, mirrored at every wall (Neal, 2011), and so is reversible and preserves
    volume. The tilts' standard coordinates follow parabolas and their sd a line, so the tilts
    follow cubics. The move is not a number after too many bounces, as it would be on the way back.
    """
    whitening, force, count = metric.whitening, metric.force, len(metric.tilts)
    if not count:
        return move + time * (momentum + time / 2 * force), momentum + time * force
    first, knots = len(metric.forward) - count, data.segments.shape[2]
    tangents, pull = metric.tangents[:, -count:], whitening @ force
    position, width = start.position + whitening @ move, count // knots
    rotated = np.empty((4, count))
    for _ in range(_MOST_BOUNCES):
        speed = whitening @ momentum
        for k in range(count):
            z, rate, half = position[first + k], speed[first + k], pull[first + k] / 2
            scale = tangents[2, k] + tangents[3, k] * position[-1]
            growth = tangents[3, k] * speed[-1]
            rotated[0, k] = tangents[0, k] + tangents[1, k] * position[-1] + scale * z
            rotated[1, k] = tangents[1, k] * speed[-1] + scale * rate + growth * z
            rotated[2, k], rotated[3, k] = scale * half + growth * rate, growth * half
        cubic = (rotated @ metric.tilts.T).reshape(4, knots, width)
        taken, knot, point = first_wall(cubic, time, metric.walls)
        move, momentum = move + taken * (momentum + taken / 2 * force), momentum + taken * force
        if knot < 0:
            return move, momentum
        position, time = position + taken * (speed + taken / 2 * pull), time - taken
        normal = np.zeros(len(position))
        for k, each in enumerate(point @ metric.tilts[knot * width : (knot + 1) * width]):
            normal[first + k] = each * (tangents[2, k] + tangents[3, k] * position[-1])
            normal[-1] += each * (tangents[1, k] + tangents[3, k] * position[first + k])
        normal = normal @ whitening
        momentum = momentum - 2.0 * (normal @ momentum) / (normal @ normal) * normal
    return move * np.nan, momentum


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
    value, gradient = posterior(data, metric, start, moved(data, metric, start, move), scores)
    before, kick = value - momentum @ momentum / 2, size / 2
    for left in range(n_steps - 1, -1, -1):
        momentum, kick = momentum + kick * (gradient - metric.force), size
        if not math.isfinite(momentum.sum()):
            return move, -math.inf, scores
        move, momentum = drift(data, metric, start, move, momentum, size)
        there = moved(data, metric, start, move)
        scores = likelihood(data, metric, start, there, left == 0)
        value, gradient = posterior(data, metric, start, there, scores)
    momentum = momentum + size / 2 * (gradient - metric.force)
    ratio = value - momentum @ momentum / 2 - before
    return move, ratio if math.isfinite(ratio) else -math.inf, scores
