"""The bends of a penalised spline, as columns whose coefficients are independent a priori.

The spline is natural and cubic, so it is straight beyond its knots, and the penalty is the integral
of its squared second derivative (Green and Silverman, 1994).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from quantilezoo._formula.conforming import level_places
from quantilezoo._formula.formulas.smooths import SmoothTerm
from quantilezoo._formula.groupings import levels_of, refuse_fractions
from quantilezoo._formula.readings import Reading
from quantilezoo._formula.values import unwrapped
from quantilezoo._limits import require_memory
from quantilezoo._messages import InputError
from quantilezoo._warnings import counted, warn

_MOST_COLUMNS = 1000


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
        spline, inside = (
            CubicSpline(self.knots, self.heights, bc_type="natural"),
            x.clip(*self.knots[[0, -1]]),
        )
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
    penalty = (
        np.diag(gaps[:-1] + gaps[1:]) / 3 + np.diag(gaps[1:-1], 1) / 6 + np.diag(gaps[1:-1], -1) / 6
    )
    seconds = np.linalg.inv(np.linalg.cholesky(penalty)).T
    turns = np.vstack([np.zeros(len(seconds)), penalty @ seconds]).cumsum(axis=0)
    heights = np.vstack([np.zeros(len(seconds)), gaps[:, None] * turns]).cumsum(axis=0)
    columns, line = bends(x) @ heights, np.vander(x, 2)
    straight = np.linalg.lstsq(line, columns, rcond=None)[0]
    sizes, axes = np.linalg.svd(np.linalg.qr(columns - line @ straight, "r"))[1:]
    heights = (
        (heights - np.vander(knots, 2) @ straight) @ axes.T * np.sqrt(len(x) / (sizes @ sizes))
    )
    return heights * np.where(heights[0] < 0, -1, 1)


class Smooth:
    """The basis of a smooth term. `learned` has each curve's knots and heights from a saved fit."""

    def __init__(
        self,
        term: SmoothTerm,
        frame: pd.DataFrame,
        reading: Reading,
        learned: Sequence[Sequence[np.ndarray]] | None,
    ) -> None:
        self.term, self._reading, label = term, reading, term.variable.label
        self._by = None if term.by is None else frame[term.by]
        self.x, self._codes, labels = (
            np.asarray(unwrapped(reading.fitted(None))),
            np.zeros(len(frame), int),
            [label],
        )
        if self._by is not None:
            refuse_fractions(self._by, f"In {label}, the by column")
            self._codes, levels = levels_of(self._by)
            labels = [f"{label}:{term.by}[{level}]" for level in levels]
        if (size := len(labels) * term.knots) > _MOST_COLUMNS:
            raise InputError(
                f"{label} by {term.by!r} has {len(labels):,} curves of {term.knots} knots, and the "
                f"limit is {_MOST_COLUMNS:,} knots in all. For many levels, use one curve and "
                "group effects, as in s(x) + (1 + x | g)."
            )
        require_memory(4.0 * len(frame) * size, f"The smooth {label}", "Use a smaller k.")
        learned = learned or [
            self._learn(name, self.x[self._codes == k]) for k, name in enumerate(labels)
        ]
        self.curves = [
            Curve(name, np.asarray(knots, float), np.asarray(heights, float), term.stages)
            for name, (knots, heights) in zip(labels, learned, strict=True)
        ]

    def _learn(self, label: str, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The knots are evenly spaced among the distinct values."""
        if len(distinct := np.unique(x)) < self.term.knots:
            mend = f"Write k={len(distinct)} or less." if len(distinct) > 2 else "A curve needs 3."
            raise InputError(
                f"{label} has {counted(len(distinct), 'distinct value')}, which is too few for "
                f"k={self.term.knots}. {mend}"
            )
        knots = np.quantile(distinct, np.linspace(0, 1, self.term.knots))
        return knots, _heights(knots, x)

    def columns(self, frame: pd.DataFrame | None = None) -> np.ndarray:
        x, codes = self.x, self._codes
        if frame is not None:
            x = np.asarray(unwrapped(self._reading.at(frame)))
            codes = (
                np.zeros(len(x), int)
                if self._by is None
                else level_places(frame[self._by.name], self._by)
            )
        found, outside = np.zeros((len(x), len(self.curves), self.term.knots - 2)), 0
        for k, curve in enumerate(self.curves):
            found[codes == k, k] = curve.at(own := x[codes == k])
            low, high = curve.knots[[0, -1]] + 1e-9 * np.ptp(curve.knots) * np.array([-1, 1])
            outside += int(((own < low) | (own > high)).sum())
        if outside:
            whose = "" if self._by is None else f" for their level of {self._by.name!r}"
            warn(
                f"The smooth {self.term.variable.label} goes on as a straight line for "
                f"{counted(outside, 'row')} beyond the values that it was fitted to{whose}."
            )
        return found.reshape(len(x), -1)
