"""The nonlinear part of a penalised spline, as columns whose coefficients are independent a priori.

The spline is natural and cubic, so it is straight beyond its knots, and the penalty is the integral
of its squared second derivative (Green and Silverman, 1994).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from quantilezoo._formula.conforming import level_places
from quantilezoo._formula.expanding import SmoothFormula
from quantilezoo._formula.groupings import levels_of
from quantilezoo._formula.matrices import ModelMatrix
from quantilezoo._limits import require_memory
from quantilezoo._messages import InputError
from quantilezoo._warnings import counted, warn

_MOST_COLUMNS = 1000
#: The knots and the heights of each of a smooth's curves.
Bases = Sequence[Sequence[np.ndarray]]


class Curve(NamedTuple):
    label: str
    #: In the units of the straight part, whose mean is zero.
    knots: np.ndarray
    #: Each column's values at the knots.
    heights: np.ndarray
    stages: tuple[int, ...]

    @property
    def size(self) -> int:
        return self.heights.shape[1]

    def at(self, x: np.ndarray) -> np.ndarray:
        spline = CubicSpline(self.knots, self.heights, bc_type="natural")
        inside = x.clip(*self.knots[[0, -1]])
        found, beyond = spline(inside), x != inside
        found[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], 1)
        return found


def _heights(knots: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The values at the knots of a basis for the spline's nonlinear part.

    Over the rows the columns are orthogonal to each other, to a constant and to x. Independent
    standard normal coefficients give a curve whose mean square there is 1.
    """
    knots, x = ((each - knots[0]) / np.ptp(knots) for each in (knots, x))
    # A natural spline is a line plus the double integral of its second derivatives at inner knots.
    gaps, bends = np.diff(knots), CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    beside = np.diag(gaps[1:-1], 1) / 6
    penalty = np.diag(gaps[:-1] + gaps[1:]) / 3 + beside + beside.T
    seconds = np.linalg.inv(np.linalg.cholesky(penalty)).T
    turns = np.vstack([np.zeros(len(seconds)), penalty @ seconds]).cumsum(axis=0)
    heights = np.vstack([np.zeros(len(seconds)), gaps[:, None] * turns]).cumsum(axis=0)
    columns, line = bends(x) @ heights, np.vander(x, 2)
    straight = np.linalg.lstsq(line, columns, rcond=None)[0]
    sizes, axes = np.linalg.svd(np.linalg.qr(columns - line @ straight, "r"))[1:]
    heights = (heights - np.vander(knots, 2) @ straight) @ axes.T
    heights *= np.sqrt(len(x) / (sizes @ sizes))
    return heights * np.where(heights[0] < 0, -1, 1)


def _basis(label: str, x: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The knots are evenly spaced among the distinct values."""
    if len(distinct := np.unique(x)) < count:
        mend = f"Write k={len(distinct)} or less." if len(distinct) > 2 else "A curve needs 3."
        found = counted(len(distinct), "distinct value")
        raise InputError(f"{label} has {found}, which is too few for k={count}. {mend}")
    knots = np.quantile(distinct, np.linspace(0, 1, count))
    return knots, _heights(knots, x)


class Smooth:
    """A smooth term, with a curve for each level of its `by` column or else one for all the rows.

    `straight` is the matrix of its straight part, and `saved` has the bases of a saved fit.
    """

    def __init__(
        self, term: SmoothFormula, straight: ModelMatrix, frame: pd.DataFrame, saved: Bases
    ) -> None:
        self.term, self._straight, label = term, straight, term.variable.label
        self._by = None if term.by is None else frame[term.by]
        x, codes, labels = straight.column(), np.zeros(len(frame)), [label]
        if self._by is not None:
            codes, levels = levels_of(self._by, f"In {label}, the by column ")
            labels = [f"{label}:{term.by}[{level}]" for level in levels]
        if (size := len(labels) * term.knots) > _MOST_COLUMNS:
            raise InputError(
                f"{label} by {term.by!r} has {len(labels):,} curves of {term.knots} knots, and the "
                f"limit is {_MOST_COLUMNS:,} knots in all. For many levels, use one curve and "
                "group effects, as in s(x) + (1 + x | g)."
            )
        require_memory(4.0 * len(x) * size, f"The smooth {label}", "Use a smaller k.")
        self.bases = saved or [_basis(n, x[codes == k], term.knots) for k, n in enumerate(labels)]
        self.curves = [
            Curve(name, np.asarray(knots, float), np.asarray(heights, float), term.stages)
            for name, (knots, heights) in zip(labels, self.bases, strict=True)
        ]

    def columns(self, frame: pd.DataFrame | None) -> np.ndarray:
        """The columns of all the curves at new rows, or by default at the fitted ones."""
        x, by = self._straight.column(frame), self._by
        codes = np.zeros(len(x))
        if by is not None:
            codes = level_places(by if frame is None else frame[by.name], by)
        found, outside = np.zeros((len(x), len(self.curves), self.term.knots - 2)), 0
        for k, curve in enumerate(self.curves):
            found[codes == k, k] = curve.at(own := x[codes == k])
            low, high = curve.knots[[0, -1]] + 1e-9 * np.ptp(curve.knots) * np.array([-1, 1])
            outside += int(((own < low) | (own > high)).sum())
        if outside:
            whose = "" if by is None else f" for their level of {by.name!r}"
            warn(
                f"The smooth {self.term.variable.label} goes on as a straight line for "
                f"{counted(outside, 'row')} beyond the values that it was fitted to{whose}."
            )
        return found.reshape(len(x), -1)
