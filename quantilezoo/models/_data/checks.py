"""What the data cannot tell, found before any sampling."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.optimize import linprog

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Rows
from quantilezoo._warnings import counted, listed, warn
from quantilezoo.models._data.frames import row_name
from quantilezoo.models._parts.guess import least_squares
from quantilezoo.models._parts.outcomes import Continuous, Counts, Ordinal, Outcome
from quantilezoo.models._parts.regression import Regression


def refuse_perfect_fit(name: str, x: np.ndarray, y: np.ndarray, basis: Basis) -> None:
    if not basis.orthogonal:
        return
    residual = y - x @ least_squares(x, basis, y)
    if abs(residual).max() <= 1e-11 * y.std() + 1e-15 * abs(y).max():
        raise ValueError(
            f"The terms fit {name!r} perfectly, so it has no error whose quantiles could be "
            "estimated. Leave out the terms that it was computed from."
        )


def _sides(outcome: Outcome, y: np.ndarray) -> np.ndarray:
    """+1 where a row's likelihood only gains as its location rises, -1 as it falls, else 0."""
    if isinstance(outcome, Ordinal):
        return 1 * (y == len(outcome.categories) - 1) - (y == 0)
    if isinstance(outcome, Continuous):
        return 1 * (y >= outcome.right) - (y <= outcome.left)
    return -1 * (y == 0)


def separating_direction(outcome: Outcome, rows: Rows, basis: Basis) -> np.ndarray | None:
    """A direction of the coefficients, in the basis, along which the likelihood never falls."""
    sides = _sides(outcome, rows.y)
    if not sides.any():
        return None
    columns = rows.x @ basis.forward
    pinned = columns[sides == 0]
    free = null_space(pinned.T @ pinned, rcond=1e-11) if len(pinned) else np.eye(columns.shape[1])
    if not free.shape[1]:
        return None
    gains = sides[sides != 0, None] * (columns[sides != 0] @ free)
    # Solve on a few rows, and add those that the solution violates.
    active, total = np.arange(0, len(gains), 1 + len(gains) // 300), gains.sum(axis=0)
    while True:
        direction = linprog(-total, -gains[active], np.zeros(len(active)), bounds=(-1, 1)).x
        if direction is None or total @ direction < 1e-5:
            return None
        margins = gains @ direction
        worst = np.setdiff1d(np.argsort(margins)[:300], active)
        if not (margins[worst] < -1e-7).any():
            return free @ direction
        active = np.union1d(active, worst)


def check_separation(regression: Regression, name: str, terms: list[str]) -> None:
    r = regression
    if len(terms) >= len(r.rows):
        return
    direction = separating_direction(r.outcome, r.rows, r.basis)
    if direction is None:
        return
    sizes = abs(r.basis.forward @ direction) * r.rows.x.std(axis=0)
    involved = [terms[k] for k in np.argsort(-sizes) if sizes[k] > 1e-4 * sizes.max()]
    cause = (
        f"The data are separated: {listed(involved)} can push some rows of {name!r} to their end "
        "of the scale without limit, so the likelihood has no maximum"
    )
    if r.priors["beta"].flat and r.shrinkage is None:
        raise ValueError(
            f"{cause}, and under a flat prior there is no posterior. Use a proper one."
        )
    warn(f"{cause}. The size of those coefficients comes from the prior.")


def warn_of_thin_tails(quantiles: list[float], rows: int, terms: int) -> None:
    if thin := [q for q in quantiles if min(q, 1 - q) * rows < max(5, terms)]:
        least = min(min(q, 1 - q) for q in thin) * rows
        warn(
            f"The data can hardly inform the quantile {listed(thin)}: of {rows} rows, about "
            f"{least:.1f} lie beyond it, for {terms} terms. Expect the prior and the error law "
            "to decide the estimates. Use a more central quantile, fewer terms or more rows."
        )


def warn_of_outliers(name: str, y: np.ndarray, index: pd.Index) -> None:
    """The scale is a mean of absolute errors, so one huge value can set it alone."""
    distance = abs(y - np.median(y))
    worst = np.argsort(distance)[-max(1, len(y) // 100) :]
    rest = distance.sum() - distance[worst].sum()
    if rest > 0 and distance[worst].sum() > 9 * rest:
        warn(
            f"{name!r} has an extreme outlier, {y[worst[-1]]:g} in {row_name(index, worst[-1])}. "
            "It sets the scale sigma and the default priors, and so makes every estimate vague. "
            "Correct it, take logs, or censor it with a Tobit model."
        )


def warn_of_ties(name: str, outcome: Continuous, y: np.ndarray) -> None:
    values, counts = np.unique(y[(y > outcome.left) & (y < outcome.right)], return_counts=True)
    if counts.max() > max(0.25 * len(y), 5):
        warn(
            f"{name!r} is heavily tied: {counts.max() / len(y):.0%} of its values are "
            f"{values[counts.argmax()]:g}. Quantiles stick at ties, and their intervals are then "
            "too narrow. A Tobit, ordinal or Poisson model may suit it better."
        )


def warn_of_idle_limits(name: str, outcome: Continuous, y: np.ndarray) -> None:
    """A limit that censors nothing is usually in other units than the response."""
    sides = [
        ("left", outcome.left, "smallest", y.min()),
        ("right", outcome.right, "largest", y.max()),
    ]
    for side, limit, end, value in sides:
        # The left limit is 0 unless it is given, so a model of top-coded data has it by the way.
        incidental = side == "left" and limit == 0 and y.max() == outcome.right
        if np.isfinite(limit) and value != limit and not incidental:
            count = int((y == value).sum())
            mend = f"If those rows are censored, give {side}={float(value)!r}"
            none = "If nothing is censored on that side, the model needs no limit there"
            warn(
                f"No row is censored at {side}={limit:g}: the {end} value of {name!r} is "
                f"{value:g}, in {counted(count, 'row')}. A limit is in the units of the response "
                f"as the formula writes it. {mend if count > 1 else none}."
            )


def warn_of_overdispersion(regression: Regression, name: str) -> None:
    y, mean = regression.rows.y, regression.guess.information
    spare = len(y) - regression.size
    if not isinstance(regression.outcome, Counts) or spare < 5:
        return
    ratio = float(((y - mean) ** 2 / mean).sum() / spare)
    if ratio > max(1.25, 1 + 4 * np.sqrt((2 + 1 / mean.mean()) / spare)):
        warn(
            f"{name!r} is overdispersed: its variance is about {ratio:.1f} times its mean, where "
            "Poisson has 1. The posterior intervals are too narrow; use summary(robust=True)."
        )


def first_stage_f(rows: Rows, basis: Basis, endogenous: int) -> float:
    """The F statistic of the instruments in the least-squares first stage."""
    exogenous = np.delete(rows.x, endogenous, axis=1)
    columns: Any = np.linalg.qr(exogenous)[0] if exogenous.size else exogenous
    without = np.square(rows.d - columns @ (columns.T @ rows.d)).sum()
    with_them = np.square(rows.d - rows.z @ least_squares(rows.z, basis, rows.d)).sum()
    added, spare = rows.z.shape[1] - exogenous.shape[1], len(rows) - rows.z.shape[1]
    return float((without - with_them) / added / (with_them / spare))
