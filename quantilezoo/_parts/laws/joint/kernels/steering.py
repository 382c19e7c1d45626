"""A quick approximation to the joint law's gradient, which steers a path but never judges one.

Among many rows, each one's quantile is known well, and stays near one knot. So tuning sorts the
rows by that knot, and a row reads only the two segments that meet there. The rows of a knot then
share their coefficients, so the passes over them vectorise, and single precision doubles their
speed. A rounded row counts as exact, with the kink in its spread smoothed over its rounding. The
few rows that this does not suit get their exact gradient.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo._parts.laws.joint.kernels.spline import row_slopes

_TILE = 256
#: The lines of a tile's numbers. The first four are the rise above the knot, the spread there, and
#: the curvatures below and above it. They then become the derivatives in those.
_RISE, _SPREAD, _BELOW, _ABOVE, _HALF = range(5)
_ZERO, _TINY, _QUARTER, _HALVED, _ONE, _TWO = map(np.float32, (0, 1e-6, 0.25, 0.5, 1, 2))
#: A row that strays from its segments keeps at least this share of the square of its knot's spread.
_LEAST = np.float32(0.04)
_FAR, _THIRD, _STEP = map(np.float32, (16, 1 / 3, -1 / 32))


class SortedRows(NamedTuple):
    """The rows by their knots. There are none where this approximation would steer badly."""

    #: The rows' numbers, and where those of each knot start among them.
    order: np.ndarray
    starts: np.ndarray
    values: np.ndarray
    #: In single precision, as (line, row): their half-widths, sides, weights and then features.
    columns: np.ndarray
    #: The numbers of the other rows, and their arguments of `row_slopes`.
    rest: np.ndarray
    record: np.ndarray
    weights: np.ndarray
    hints: np.ndarray
    #: The gradient's mean error in tuning, which is taken off.
    error: np.ndarray


@partial(kernel, inline="always")
def _slope(z: Any) -> Any:
    """That of the logistic log density, -tanh(z / 2), to within 1e-4."""
    t = min(abs(z), _FAR) * _STEP
    small = _ONE + t * (_ONE + t * _HALVED * (_ONE + t * _THIRD * (_ONE + t * _QUARTER)))
    for _ in range(5):
        small *= small
    size = (_ONE - small) / (_ONE + small)
    return -size if z > _ZERO else size


@partial(kernel, sums=True)
def _sorted_slopes(
    rows: SortedRows, mu: np.ndarray, scales: np.ndarray, table: np.ndarray, stretches: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    order, starts, values, columns = rows.order, rows.starts, rows.values, rows.columns
    location, totals, tile = np.empty(len(mu)), np.zeros(table.shape), np.empty((5, _TILE), "f")
    for knot in range(len(starts) - 1):
        # Single precision needs the response in units of about its spread.
        rate, logit = 1.0 / table[knot + 1, 1, 0], np.float32(stretches[0, knot + 1])
        for first in range(starts[knot], starts[knot + 1], _TILE):
            count = min(_TILE, starts[knot + 1] - first)
            own, seen, halves = order[first:], values[first:], columns[0, first:]
            sides, weights = columns[1, first:], columns[2, first:]
            for i in range(count):
                tile[_RISE, i] = (seen[i] - mu[own[i]]) * rate
            for i in range(count):
                tile[_HALF, i] = halves[i] * rate
                tile[_SPREAD, i] = tile[_BELOW, i] = tile[_ABOVE, i] = _ZERO
            if scales.size:
                for i in range(count):
                    shrink = np.exp(-scales[own[i]])
                    tile[_RISE, i] *= shrink
                    tile[_HALF, i] *= shrink
            for f in range(table.shape[2]):
                feature, height = columns[3 + f, first:], np.float32(rate * table[knot + 1, 0, f])
                spread = np.float32(rate * table[knot + 1, 1, f])
                below = np.float32(rate * table[knot, 2, f])
                above = np.float32(rate * table[knot + 1, 2, f])
                for i in range(count):
                    x = feature[i]
                    tile[_RISE, i] -= height * x
                    tile[_SPREAD, i] += spread * x
                    tile[_BELOW, i] += below * x
                    tile[_ABOVE, i] += above * x
            for i in range(count):
                rise, spread, side = tile[_RISE, i], tile[_SPREAD, i], sides[i]
                below, jump = tile[_BELOW, i], tile[_ABOVE, i] - tile[_BELOW, i]
                half = max(tile[_HALF, i], _TINY)
                # The share of the row's interval that lies above the knot, and its mean rise there.
                share = min(max(_HALVED + _HALVED * rise / half, _ZERO), _ONE)
                over = share * share * half + max(rise - half, _ZERO)
                square = spread * spread + _TWO * (below * rise + jump * over)
                there = np.sqrt(max(square, _LEAST * spread * spread))
                inverse, of_both = _ONE / there, _ONE / (spread + there)
                along = _TWO * rise * of_both
                by_logit = _slope(logit + along) * (_ONE - _HALVED * abs(side)) - _HALVED * side
                by_both = -by_logit * along * of_both
                by_square = (by_both - (_ONE - abs(side)) * inverse) * inverse
                weight = weights[i]
                by_rise = _TWO * by_logit * of_both + by_square * (below + jump * share)
                tile[_RISE, i] = -weight * by_rise
                tile[_SPREAD, i] = weight * (by_both + by_square * spread)
                tile[_BELOW, i] = weight * by_square * (rise - over)
                tile[_ABOVE, i] = weight * by_square * over
            for f in range(table.shape[2]):
                feature = columns[3 + f, first:]
                height = spread = below = above = _ZERO
                for i in range(count):
                    x = feature[i]
                    height, spread = height + x * tile[_RISE, i], spread + x * tile[_SPREAD, i]
                    below, above = below + x * tile[_BELOW, i], above + x * tile[_ABOVE, i]
                totals[knot + 1, 0, f] += rate * height
                totals[knot + 1, 1, f] += rate * spread
                totals[knot, 2, f] += rate * below
                totals[knot + 1, 2, f] += rate * above
            for i in range(count):
                location[own[i]] = rate * tile[_RISE, i]
    if scales.size:
        for number in order:
            location[number] *= np.exp(-scales[number])
    return location, totals


@kernel
def steering_slopes(
    rows: SortedRows, mu: np.ndarray, scales: np.ndarray, table: np.ndarray, stretches: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives in each location and in the table, in place of those of `row_slopes`."""
    location, totals = _sorted_slopes(rows, mu, scales, table, stretches)
    own = mu[rows.rest], scales[rows.rest] if scales.size else scales
    _, by_mu, by_table = row_slopes(
        rows.record, own[0], own[1], rows.weights, table, stretches, rows.hints, False
    )
    for k, number in enumerate(rows.rest):
        location[number] = by_mu[k]
    return location, totals + by_table
