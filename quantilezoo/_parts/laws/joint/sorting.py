"""The rows in the order in which `kernels/steering.py` reads them."""

from collections.abc import Sequence

import numpy as np

from quantilezoo._numerics.kernels.record import HALF_WIDTH, SIDE, VALUE
from quantilezoo._parts.laws.joint.kernels.spline import no_hints
from quantilezoo._parts.laws.joint.kernels.steering import SortedRows
from quantilezoo._parts.laws.joint.spline import SplineLaw

#: At a steady row's knot and the next ones, its half-width is at most this share of its spread.
#: That spread is at least the second share of the average row's.
_MOST_HALF, _LEAST_SPREAD = 0.08, 0.6
_NONE = np.zeros(0, np.uint32)
#: With these, the exact gradient steers.
UNSORTED = SortedRows(
    *(_NONE, np.zeros(0, int), np.zeros(0), np.zeros((0, 0), "f")),
    *(_NONE, np.zeros((0, 0)), np.zeros(0), np.zeros(0, np.int8), np.zeros(0)),
)


def _are_steady(
    features: np.ndarray, errors: np.ndarray, halves: np.ndarray, tables: np.ndarray, knot: int
) -> np.ndarray:
    """Which of a knot's rows stay on its two segments in every draw, and clear of the walls.

    `errors` are (draw, row), and `tables` has each draw's knots as (knot, 3, feature).
    """
    near = tables[:, max(knot - 1, 0) : knot + 2]
    heights, spreads = near[:, :, 0] @ features.T, near[:, :, 1] @ features.T
    clear = spreads > _LEAST_SPREAD * near[:, :, 1, :1]
    found = (clear & (halves < _MOST_HALF * spreads)).all(axis=1)
    found &= (knot == 0) | (errors - halves > heights[:, 0])
    found &= (knot == tables.shape[1] - 1) | (errors + halves < heights[:, -1])
    return np.asarray(found.all(axis=0))


def sorted_rows(
    law: SplineLaw,
    record: np.ndarray,
    weights: np.ndarray,
    errors: np.ndarray,
    spreads: Sequence[np.ndarray],
) -> SortedRows:
    """Sort each by its nearest knot, from some draws of the rows' `errors` and of the `spreads`."""
    features, tables = record[:, law.feature_columns], law.tables(np.array(spreads))[:, 1:]
    heights, typical = tables[:, :, 0].mean(axis=0), errors.mean(axis=0)
    knots, steady = np.zeros(len(record), np.int16), []
    for between in (heights[1:] + heights[:-1]) / 2:
        knots += typical > features @ between
    for knot in range(len(heights)):
        own = np.flatnonzero(knots == knot)
        rows = features[own], errors[:, own], record[own, HALF_WIDTH]
        steady.append(own[_are_steady(*rows, tables, knot)])
    order = np.concatenate(steady).astype(np.uint32)
    lines = record[:, HALF_WIDTH], record[:, SIDE], weights, *features.T
    columns = np.array([line[order].astype("f") for line in lines])
    rest = np.delete(np.arange(len(record), dtype=np.uint32), order)
    return SortedRows(
        *(order, np.cumsum([0, *map(len, steady)]), record[order, VALUE], columns),
        *(rest, record[rest], weights[rest], no_hints(len(rest)), np.zeros(0)),
    )
