"""What would be misread, and what the data cannot tell, found before any sampling."""

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.optimize import linprog

from quantilezoo._formula.answers import check_columns
from quantilezoo._formula.by_row import named
from quantilezoo._formula.frames import row_name
from quantilezoo._formula.model_frame import ModelFrame
from quantilezoo._formula.sides import check_sides
from quantilezoo._messages import Argument, Column, InputError, Message
from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.indexed import Design, Factor, Indexed, indexed, largest
from quantilezoo._numerics.rows import Rows, effective_size
from quantilezoo._parts.guess import least_squares
from quantilezoo._parts.outcomes.base import Outcome
from quantilezoo._parts.regression import Ingredients, Regression
from quantilezoo._warnings import counted, listed, warn
from quantilezoo.models._level_separation import bounded_rows, separating_terms

_LEAST_ROWS_EACH = 20


def refuse_perfect_fit(response: str, x: Design, y: np.ndarray, basis: Basis) -> None:
    if not basis.orthogonal:
        return
    residual = y - x @ least_squares(x, basis, y)
    if abs(residual).max() <= 1e-11 * y.std() + 1e-15 * abs(y).max():
        raise InputError(
            "The terms fit ",
            response,
            " perfectly, so it has no error whose quantiles could be estimated. Leave out the "
            "terms that it was computed from.",
        )


def separating_direction(outcome: Outcome, rows: Rows, basis: Basis) -> np.ndarray | None:
    """A direction of the coefficients, in the basis, along which the likelihood never falls."""
    sides = outcome.sides(rows.seen)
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


def _tell_of_separation(r: Regression, cause: str, effect: str) -> None:
    cause += ", so the likelihood has no maximum"
    if r.parameters["beta"].improper:
        raise InputError(
            f"{cause}, and under a flat prior there is no posterior. Use a proper one."
        )
    warn(f"{cause}. {effect}")


def _levels_in_words(factor: Factor, codes: np.ndarray, terms: list[str]) -> str:
    names = [terms[code].removeprefix(factor.name)[1:-1] for code in codes if code >= 0]
    reference = bool((factor.codes < 0).any())
    names = [name.removeprefix("T." * reference) for name in names]
    which = ["the reference level"] * int(codes[0] < 0) + [listed(names, 5)] * bool(names)
    total = factor.width + reference
    return f"{len(codes):,} of the {total:,} levels of {factor.name!r} ({', '.join(which)})"


def _check_levels(r: Regression, x: Indexed, terms: list[str]) -> list[str]:
    """Report the levels whose effect is unbounded, and return any terms that separate the rest."""
    sides = r.outcome.sides(r.rows.seen)
    rows, unbounded = bounded_rows(x, sides)
    if len(rows) < len(x):
        pairs = [pair for pair in zip(x.factors, unbounded, strict=True) if len(pair[1])]
        aside = ", apart from any in another such level," * (len(pairs) > 1)
        cause = (
            f"The data do not bound {' and '.join(_levels_in_words(*p, terms) for p in pairs)}. "
            f"Such a level is separated: its rows{aside} are all at the same end of the scale of "
            f"{r.response!r}"
        )
        effect = (
            "The size of its coefficient comes from the prior and may be huge. Its rows have "
            "almost no bearing on the other terms."
        )
        if any(codes[0] < 0 for _, codes in pairs):
            effect = (
                "The size of its effect comes from the prior, and every coefficient of a factor is "
                "a comparison with the reference level. Choose another, as in "
                "C(g, Treatment(level))."
            )
        _tell_of_separation(r, cause, effect)
    return separating_terms(x[rows], r.basis, sides[rows], terms)


def check_separation(r: Regression, terms: list[str]) -> None:
    if len(terms) >= len(r.rows):
        return
    involved = []
    if isinstance(r.rows.x, Indexed):
        involved = _check_levels(r, r.rows.x, terms)
    elif (direction := separating_direction(r.outcome, r.rows, r.basis)) is not None:
        sizes = abs(r.basis.forward @ direction) * r.rows.x.std(axis=0)
        involved = [terms[k] for k in np.argsort(-sizes) if sizes[k] > 1e-4 * sizes.max()]
    if involved:
        cause = (
            f"The data are separated: {listed(involved)} can predict some rows of "
            f"{r.response!r} perfectly"
        )
        _tell_of_separation(r, cause, "The size of those coefficients comes from the prior.")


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
        found = Column(name), f" has an extreme outlier, {y[worst[-1]]:g} in "
        harm = (
            ". It sets the scale sigma and the default priors, and so makes every estimate vague. "
            "Correct it, take logs, or censor it with a Tobit model."
        )
        warn(Message(*found, row_name(index, worst[-1]), harm))


def warn_of_ties(name: str, outcome: Outcome, rows: Rows) -> None:
    y = rows.y
    values, counts = np.unique(y[outcome.sides(rows.seen) == 0], return_counts=True)
    if counts.max() > max(0.25 * len(y), 5):
        warn(
            f"{name!r} is heavily tied: {counts.max() / len(y):.0%} of its values are "
            f"{values[counts.argmax()]:g}. Quantiles stick at ties, and their intervals are then "
            "too narrow. A Tobit, ordinal or Poisson model may suit it better."
        )


def _refuse_unlogged(given: str, name: str, y: np.ndarray, limit: np.ndarray | float) -> None:
    with np.errstate(all="ignore"):
        reached = [np.isclose(y, log(limit), 1e-6, 0) for log in (np.log, np.log10, np.log1p)]
    if "log" in name and any((rows & (y != 0)).any() for rows in reached):
        found = f" is in other units than {name!r}, which reaches its log. Give the limit's log."
        raise InputError(given, found)


def check_idle_limits(name: str, outcome: Outcome, y: np.ndarray) -> None:
    """A limit that censors nothing is usually in other units than the response."""
    sides = [
        ("left", outcome.left, "smallest", y.min()),
        ("right", outcome.right, "largest", y.max()),
    ]
    for side, limit, end, value in sides:
        # The left limit defaults to 0, so a model of top-coded data may have it unintentionally.
        top_coded = y.max() == outcome.right or outcome.limits_vary
        incidental = side == "left" and limit == 0 and top_coded
        if np.isfinite(limit) and value != limit and not incidental:
            count = int((y == value).sum())
            given = Argument(side, int(limit) if limit % 1 == 0 else limit)
            found = Message(
                *("No row is censored at ", given),
                f": the {end} value of {name!r} is {value:g}, in {counted(count, 'row')}. A limit "
                "is in the units of the response as the formula writes it. ",
            )
            mend = Message("If those rows are censored, give ", Argument(side, float(value)), ". ")
            none = "If nothing is censored on that side, the model needs no limit there."
            others = np.unique(y[y != value], return_counts=True)[1]
            if count >= max(5, 2 * int(others.max())):
                raise InputError(found, mend, none)
            _refuse_unlogged(given, name, y, limit)
            warn(Message(found, mend if count > 1 else "", none))


def check_reading(r: Ingredients | Regression, design: ModelFrame) -> None:
    """Whether the columns and the limits mean what the model takes them to."""
    y, outcome = r.rows.y, r.outcome
    exact = np.ones(len(y), bool) if outcome.discrete else outcome.sides(r.rows.seen) == 0
    check_columns(design, list(outcome.categories or ()), exact)
    if outcome.discrete:
        return
    check_idle_limits(r.response, outcome, y)
    at_limit = (y == outcome.left) | (y == outcome.right)
    for side, name in design.limits.ends.items():
        at_limit |= (reached := y == getattr(r.rows, side))
        if not reached.any():
            _refuse_unlogged(named(side, name), r.response, y, getattr(r.rows, side))
            units = ". A limit is in the units of the response as the formula writes it."
            warn(Message("No row is censored at ", named(side, name), units))
    if design.limits.censored is not None:
        check_sides(design.frame[design.limits.censored], y, at_limit)


def check_small_levels(r: Regression) -> None:
    """With m rows for each free effect, a discrete model's slopes are too large by about 2 / m.

    That is the incidental parameter problem (Neyman and Scott, 1948). A Poisson model is spared it,
    and so is a factor that is the only term, or whose effects are shrunk.
    """
    x = indexed(r.rows.x)
    if not (r.outcome.categories and x.factors) or r.coefficient_prior.shrinks:
        return
    factor = largest(x)
    levels, others = factor.width + bool((factor.codes < 0).any()), x.shape[1] - factor.width
    if len(x) < _LEAST_ROWS_EACH * levels and others > (factor.codes < 0).any():
        name = factor.name.removeprefix("C(").removesuffix(")").partition(",")[0]
        fault = (
            f"The {levels:,} levels of {factor.name!r} have {len(x) / levels:.1f} rows each, and "
            f"fixed effects need {_LEAST_ROWS_EACH} when the response is discrete. With fewer, the "
            "other coefficients come out too large, however many levels there are. Write "
            f"(1 | {name}) instead, and add each level's mean of any regressor that its effect may "
            "be related to."
        )
        if "beta" not in r.priors.given:
            raise InputError(fault)
        warn(fault)  # A narrow prior of the user's own may hold the effects.


def check_data(r: Regression, design: ModelFrame) -> None:
    """Every check that a new model must pass, and that a saved one is spared."""
    check_reading(r, design)
    check_small_levels(r)
    check_separation(r, design.regressors.names)
    for part in r.parts:
        part.check(r)


def warn_of_biases(r: Regression, design: ModelFrame, quantiles: list[float]) -> None:
    """The cautions of the published models of a continuous response."""
    if r.groups:
        r.groups.warn_of_small_groups(quantiles)
    terms = 1 if r.coefficient_prior.shrinks else len(design.regressors.names)
    warn_of_thin_tails(quantiles, round(effective_size(r.rows.mass)), terms)
    warn_of_outliers(r.response, r.rows.y, design.frame.index)
    warn_of_ties(r.response, r.outcome, r.rows)
