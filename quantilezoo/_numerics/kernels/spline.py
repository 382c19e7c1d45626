"""The rows' likelihood under the joint model. `_numerics/spline.py` explains the segments.

A `table` gives each segment's height, spread and bend as linear functions of a row's features, as
(segment, 3, feature). A `record` has a line for each row: its value, its side if it is censored,
half the width of any heap that it is in, and then its features. `hints` has the segment in which
each row was last found, which saves most of the search and changes no result.
"""

import math
from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel

#: Where the features begin in a line of the record.
FEATURES = 3
_inlined = partial(kernel, inline="always", sums=True)
#: A value's logit, how far that is along its segment, and the spread and its slope there.
_Place = tuple[float, float, float, float]
#: The derivatives in a segment's height, spread and bend.
_Partials = tuple[float, float, float]


@_inlined
def _at_row(
    table: np.ndarray, segment: int, record: np.ndarray, row: int
) -> tuple[float, float, float]:
    height = spread = bend = 0.0
    own = np.uintp(segment)
    for k in range(table.shape[2]):
        feature = record[row, np.uintp(FEATURES + k)]
        height += table[own, 0, k] * feature
        spread += table[own, 1, k] * feature
        bend += table[own, 2, k] * feature
    return height, spread, bend


@_inlined
def _locate(
    error: float, table: np.ndarray, stretches: np.ndarray, record: np.ndarray, row: int, at: int
) -> tuple[int, _Place]:
    """The search starts from the segment `at`."""
    height, spread, bend = _at_row(table, at, record, row)
    if error < height:
        while error < height and at > 0:
            at -= 1
            height, spread, bend = _at_row(table, at, record, row)
    else:
        while at < len(table) - 1:
            width = stretches[1, np.uintp(at)]
            if not error - height > width * (spread + 0.5 * bend * width):
                break
            at += 1
            height, spread, bend = _at_row(table, at, record, row)
    there = math.sqrt(spread * spread + 2.0 * bend * (error - height))
    along = 2.0 * (error - height) / (spread + there)
    return at, (stretches[0, np.uintp(at)] + along, along, there, bend)


@_inlined
def _logistic(z: float) -> tuple[float, float]:
    """The cdf, and the reciprocal of the larger of the two tails' probabilities."""
    small = math.exp(-abs(z))
    return (1.0 if z > 0.0 else small) / (1.0 + small), 1.0 + small


@_inlined
def _log_row(side: float, z: float, inverse: float, spread: float) -> float:
    if side == 0.0:
        return -abs(z) - math.log(inverse * inverse * spread)
    return min(-side * z, 0.0) - math.log(inverse)


@_inlined
def _log_heap(low: float, high: float, half: float) -> float:
    """The mean density between two logits."""
    share = -math.expm1(low - high) / (_logistic(low)[1] * _logistic(high)[1])
    return min(high, 0.0) - max(low, 0.0) + math.log(share / (2.0 * half))


@_inlined
def _partials(place: _Place, by_logit: float, by_log_spread: float) -> _Partials:
    _, along, spread, bend = place
    rate = 1.0 / spread
    own = by_log_spread * rate
    by_height = -(by_logit + own * bend) * rate
    return by_height, by_height * along + own, (0.5 * by_height * along + own) * along


@_inlined
def _add(
    totals: np.ndarray, at: int, partials: _Partials, weight: float, record: np.ndarray, row: int
) -> None:
    own = np.uintp(at)
    height, spread, bend = weight * partials[0], weight * partials[1], weight * partials[2]
    for k in range(totals.shape[2]):
        feature = record[row, np.uintp(FEATURES + k)]
        totals[own, 0, k] += height * feature
        totals[own, 1, k] += spread * feature
        totals[own, 2, k] += bend * feature


@partial(kernel, sums=True)
def row_logs(
    record: np.ndarray, eta: np.ndarray, tables: np.ndarray, stretches: np.ndarray
) -> np.ndarray:
    """As (draw, row), from locations of that shape and a table for each draw."""
    out, hints = np.empty(eta.shape), np.full(len(record), tables.shape[1] // 2)
    for draw in range(len(tables)):
        table = tables[draw]
        for i in range(len(record)):
            error, half = record[i, 0] - eta[draw, i], record[i, 2]
            at, (z, _, spread, _) = _locate(error - half, table, stretches, record, i, hints[i])
            hints[i] = at
            if half == 0.0:
                out[draw, i] = _log_row(record[i, 1], z, _logistic(z)[1], spread)
            else:
                high = _locate(error + half, table, stretches, record, i, at)[1][0]
                out[draw, i] = _log_heap(z, high, half)
    return out


@partial(kernel, sums=True)
def row_slopes(
    record: np.ndarray,
    eta: np.ndarray,
    count: np.ndarray,
    table: np.ndarray,
    stretches: np.ndarray,
    hints: np.ndarray,
    exact: bool,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The total if it is to be `exact`, and its derivatives in each location and in the table."""
    total, location, totals = 0.0, np.empty(len(record)), np.zeros(table.shape)
    for i in range(len(record)):
        error, side, half = record[i, 0] - eta[i], record[i, 1], record[i, 2]
        at, place = _locate(error - half, table, stretches, record, i, np.int64(hints[i]))
        hints[i], (below, inverse) = at, _logistic(place[0])
        if half == 0.0:
            by_logit = (0.0 if side > 0.0 else 1.0 - below) - (0.0 if side < 0.0 else below)
            partials = _partials(place, by_logit, -1.0 if side == 0.0 else 0.0)
            location[i] = count[i] * partials[0]
            if exact:
                total += count[i] * _log_row(side, place[0], inverse, place[2])
        else:
            upper, high = _locate(error + half, table, stretches, record, i, at)
            gap = 1.0 / math.expm1(high[0] - place[0])
            partials = _partials(place, -below - gap, 0.0)
            more = _partials(high, 1.0 - _logistic(high[0])[0] + gap, 0.0)
            _add(totals, upper, more, count[i], record, i)
            location[i] = count[i] * (partials[0] + more[0])
            if exact:
                total += count[i] * _log_heap(place[0], high[0], half)
        _add(totals, at, partials, count[i], record, i)
    return total, location, totals


@kernel
def row_scores(
    record: np.ndarray,
    eta: np.ndarray,
    table: np.ndarray,
    stretches: np.ndarray,
    segments: np.ndarray,
) -> np.ndarray:
    """Each row's derivatives in its own location, and then in its own spread at each knot."""
    out, ones = np.zeros((len(record), 1 + segments.shape[2])), np.ones(1)
    hints, maps = np.full(1, len(table) // 2, np.int8), segments.reshape(-1, segments.shape[2])
    for i in range(len(record)):
        rows = slice(i, i + 1)
        _, own, totals = row_slopes(record[rows], eta[rows], ones, table, stretches, hints, False)
        out[i, 0] = own[0]
        for k in range(len(maps)):
            slope = totals[k // 3, k % 3, 0]  # The first feature is 1.
            if slope != 0.0:
                for knot in range(maps.shape[1]):
                    out[i, 1 + knot] += slope * maps[k, knot]
    return out
