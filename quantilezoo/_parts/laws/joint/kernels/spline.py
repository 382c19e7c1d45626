"""The rows' log-likelihood under the joint law, and its derivatives.

The law is given by its quantile function Q(z), where z is the logit of tau. Between two knots, on a
*segment*, Q is a quadratic with a height, a slope (the *spread*) and a curvature. A row's z solves
Q(z) = y, and its density is the logistic density of z over the spread there. These arguments recur:

- `record` has a line for each row, with the columns of `_numerics/kernels/record.py`.
- `table` gives each segment's height above the location `mu`, its spread and its curvature, as
  linear functions of a row's features. It is an array of (segment, 3, feature).
- `stretches` has the logit at which each segment starts, and then each segment's width.
- `scales` has the log of a factor that multiplies all of each row's spreads, or is empty.
- `hints` has the segment in which each row was last found. It only shortens the search.

The rows go in tiles, and in short passes that the compiler can vectorise. Each row is an *entry* of
its tile. A row whose value was rounded has two entries: one censored at the lower end of its
interval, and a later one censored at the upper end.
"""

import math
from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo._numerics.kernels.record import FEATURES, HALF_WIDTH, SIDE, VALUE

_TILE = 256
#: The lines of a tile's numbers. `_RISE` is above the segment's start, and `_ALONG` is the logit's
#: distance from there. `_SPREAD` is first that at the start, and then the entry's own.
(
    _SIDE,
    _RISE,
    _SPREAD,
    _CURVATURE,
    _ALONG,
    _LOGIT,
    _BY_LOGIT,
    _BY_HEIGHT,
    _BY_SPREAD,
    _BY_CURVATURE,
) = range(10)
#: The entries' numbers, and their rows and segments.
Tile = tuple[np.ndarray, np.ndarray, np.ndarray]


@kernel
def no_hints(rows: int) -> np.ndarray:
    return np.full(rows, -1, np.int8)


@kernel
def _new_tile() -> Tile:
    return np.empty((10, 2 * _TILE)), np.empty(2 * _TILE, np.uintp), np.empty(2 * _TILE, np.uintp)


@kernel
def _enter(
    tile: Tile, record: np.ndarray, mu: np.ndarray, scales: np.ndarray, first: int, last: int
) -> int:
    """Fill the tile with the rows from `first` up to `last`, and return the number of entries."""
    (numbers, rows, _), count = tile, last - first
    for k in range(last - first):
        i = np.uintp(first + k)
        error, half = record[i, VALUE] - mu[i], record[i, HALF_WIDTH]
        if scales.size:
            shrink = math.exp(-scales[i])
            error, half = error * shrink, half * shrink
        rows[k], numbers[_RISE, k], numbers[_SIDE, k] = i, error - half, record[i, SIDE]
        if half > 0.0:
            rows[count], numbers[_RISE, count] = i, error + half
            numbers[_SIDE, k], numbers[_SIDE, count] = 1.0, -1.0
            count += 1
    return count


@partial(kernel, sums=True)
def _locate(
    tile: Tile,
    count: int,
    record: np.ndarray,
    table: np.ndarray,
    stretches: np.ndarray,
    hints: np.ndarray,
) -> None:
    """Find each entry's segment, and solve that quadratic for its logit and its spread there."""
    numbers, rows, segments = tile
    one, features, top = np.uintp(1), np.uintp(table.shape[2]), np.uintp(len(table) - 1)
    for k in range(np.uintp(count)):
        i, error, way = rows[k], numbers[_RISE, k], 0
        at = np.uintp(max(hints[i], 0))
        if hints[i] < 0:  # The average row's segment is a good first guess.
            for segment in range(one, top + one):
                at += np.uintp(error >= table[segment, 0, 0])
        while True:
            height = spread = curvature = 0.0
            for f in range(features):
                feature = record[i, np.uintp(FEATURES) + f]
                height += table[at, 0, f] * feature
                spread += table[at, 1, f] * feature
                curvature += table[at, 2, f] * feature
            width = stretches[1, at]
            # The search never turns round, which rounding could otherwise make it do for ever.
            if error < height and at > 0 and way <= 0:
                at, way = at - one, -1
            elif (
                error - height > width * (spread + 0.5 * curvature * width)
                and way >= 0
                and at < top
            ):
                at, way = at + one, 1
            else:
                break
        hints[i], segments[k], numbers[_LOGIT, k] = at, at, stretches[0, at]
        numbers[_RISE, k] = error - height
        numbers[_SPREAD, k] = spread
        numbers[_CURVATURE, k] = curvature
    rise, own, curvatures = numbers[_RISE], numbers[_SPREAD], numbers[_CURVATURE]
    along, logits = numbers[_ALONG], numbers[_LOGIT]
    for k in range(count):
        there = math.sqrt(own[k] * own[k] + 2.0 * curvatures[k] * rise[k])
        along[k], own[k] = 2.0 * rise[k] / (own[k] + there), there
    for k in range(count):
        logits[k] += along[k]


@partial(kernel, inline="always")
def _falling(x: float) -> float:
    """exp(-x) for x above 0, to within 1e-13. The library's would not vectorise."""
    t, found = min(x, 32.0) * (-1.0 / 64.0), 1.0
    for n in range(9, 0, -1):
        found = 1.0 + found * t * (1.0 / n)
    for _ in range(6):
        found *= found
    return found


@kernel
def _logs(
    tile: Tile, size: int, count: int, record: np.ndarray, scales: np.ndarray, out: np.ndarray
) -> None:
    """Write the log-likelihoods of the tile's `size` rows. A heaped row has its mean density."""
    numbers, rows, _ = tile
    sides, logits, spreads, rest = numbers[_SIDE], numbers[_LOGIT], numbers[_SPREAD], numbers[_RISE]
    for k in range(count):
        inverse = 1.0 + _falling(abs(logits[k]))
        rest[k] = inverse * inverse * spreads[k] if sides[k] == 0.0 else inverse
    for k in range(size):
        out[k] = -abs(logits[k]) if sides[k] == 0.0 else min(-sides[k] * logits[k], 0.0)
    for k in range(size, count):
        lower = np.intp(rows[k] - rows[0])
        share = -math.expm1(logits[lower] - logits[k]) / (2.0 * record[rows[k], HALF_WIDTH])
        out[lower] += min(logits[k], 0.0)
        rest[lower] *= rest[k] / share
    for k in range(size):
        out[k] -= math.log(rest[k]) + (scales[rows[k]] if scales.size and sides[k] == 0.0 else 0.0)


@kernel
def _partials(tile: Tile, size: int, count: int) -> None:
    """The derivatives in the height, spread and curvature of each entry's segment."""
    numbers, rows, _ = tile
    sides, logits, by_logit = numbers[_SIDE], numbers[_LOGIT], numbers[_BY_LOGIT]
    for k in range(count):
        small = _falling(abs(logits[k]))
        below = (1.0 if logits[k] > 0.0 else small) / (1.0 + small)
        by_logit[k] = (0.0 if sides[k] > 0.0 else 1.0 - below) - (0.0 if sides[k] < 0.0 else below)
    for k in range(size, count):
        lower = np.intp(rows[k] - rows[0])
        gap = 1.0 / math.expm1(logits[k] - logits[lower])
        by_logit[k] += gap
        by_logit[lower] -= gap
    spreads, curvatures, along = numbers[_SPREAD], numbers[_CURVATURE], numbers[_ALONG]
    by_height = numbers[_BY_HEIGHT]
    by_spread = numbers[_BY_SPREAD]
    by_curvature = numbers[_BY_CURVATURE]
    for k in range(count):
        rate = 1.0 / spreads[k]
        by_spread[k] = -rate if sides[k] == 0.0 else 0.0
        by_height[k] = -(by_logit[k] + by_spread[k] * curvatures[k]) * rate
    for k in range(count):
        by_curvature[k] = (0.5 * by_height[k] * along[k] + by_spread[k]) * along[k]
        by_spread[k] += by_height[k] * along[k]


@kernel
def row_logs(
    record: np.ndarray,
    mu: np.ndarray,
    scales: np.ndarray,
    tables: np.ndarray,
    stretches: np.ndarray,
    hints: np.ndarray,
) -> np.ndarray:
    """The log-likelihoods as (draw, row), from locations and scales by draw, and a table a draw."""
    out, tile = np.empty(mu.shape), _new_tile()
    for draw in range(len(tables)):
        for first in range(0, len(record), _TILE):
            last = min(first + _TILE, len(record))
            count = _enter(tile, record, mu[draw], scales[draw], first, last)
            _locate(tile, count, record, tables[draw], stretches, hints)
            _logs(tile, last - first, count, record, scales[draw], out[draw, first:last])
    return out


@kernel
def row_slopes(
    record: np.ndarray,
    mu: np.ndarray,
    scales: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    stretches: np.ndarray,
    hints: np.ndarray,
    exact: bool,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The weighted log-likelihood, and its derivatives in each location and in the table.

    Unless `exact`, only the derivatives are computed, and the log-likelihood is returned as zero.
    """
    total, location, totals = 0.0, np.zeros(len(record)), np.zeros(table.shape)
    tile, logs, features = _new_tile(), np.empty(_TILE), np.uintp(table.shape[2])
    numbers, rows, segments = tile
    for first in range(0, len(record), _TILE):
        size = min(_TILE, len(record) - first)
        count = _enter(tile, record, mu, scales, first, first + size)
        _locate(tile, count, record, table, stretches, hints)
        _partials(tile, size, count)
        for k in range(np.uintp(count)):
            i, at = rows[k], segments[k]
            height = weights[i] * numbers[_BY_HEIGHT, k]
            spread = weights[i] * numbers[_BY_SPREAD, k]
            curvature = weights[i] * numbers[_BY_CURVATURE, k]
            location[i] += height
            for f in range(features):
                feature = record[i, np.uintp(FEATURES) + f]
                totals[at, 0, f] += height * feature
                totals[at, 1, f] += spread * feature
                totals[at, 2, f] += curvature * feature
        if exact:
            _logs(tile, size, count, record, scales, logs)
            total += logs[:size] @ weights[first : first + size]
    if scales.size:
        location *= np.exp(-scales)
    return total, location, totals


@kernel
def row_scores(
    record: np.ndarray,
    mu: np.ndarray,
    scales: np.ndarray,
    table: np.ndarray,
    stretches: np.ndarray,
    maps: np.ndarray,
) -> np.ndarray:
    """Each row's derivatives in its own location, and then in its own spread at each knot.

    `maps` are the knots' segments.
    """
    out, tile = np.zeros((len(record), 1 + maps.shape[2])), _new_tile()
    (numbers, rows, segments), hints = tile, no_hints(len(record))
    for first in range(0, len(record), _TILE):
        size = min(_TILE, len(record) - first)
        count = _enter(tile, record, mu, scales, first, first + size)
        _locate(tile, count, record, table, stretches, hints)
        _partials(tile, size, count)
        for k in range(count):
            out[rows[k], 0] += numbers[_BY_HEIGHT, k]
            for line in range(3):
                for knot in range(maps.shape[2]):
                    out[rows[k], 1 + knot] += (
                        numbers[_BY_HEIGHT + line, k] * maps[segments[k], line, knot]
                    )
    if scales.size:
        for i in range(len(out)):
            out[i, 0] *= np.exp(-scales[i])
    return out


@kernel
def scale_slopes(
    record: np.ndarray,
    mu: np.ndarray,
    scales: np.ndarray,
    table: np.ndarray,
    stretches: np.ndarray,
    hints: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log-likelihood, and its derivative in the row's log scale."""
    logs, slopes, tile = np.empty(len(record)), np.zeros(len(record)), _new_tile()
    numbers, rows, _ = tile
    for first in range(0, len(record), _TILE):
        size = min(_TILE, len(record) - first)
        count = _enter(tile, record, mu, scales, first, first + size)
        errors = numbers[_RISE, :count].copy()
        _locate(tile, count, record, table, stretches, hints)
        _partials(tile, size, count)
        for k in range(count):
            slopes[rows[k]] += numbers[_BY_HEIGHT, k] * errors[k] - (numbers[_SIDE, k] == 0.0)
        _logs(tile, size, count, record, scales, logs[first : first + size])
    return logs, slopes
