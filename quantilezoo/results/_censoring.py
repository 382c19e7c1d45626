"""Warnings about quantiles that lie beyond a censoring limit.

A censored row whose quantile is between the limits counts as it would in classical quantile
regression. Where the quantile itself is censored, the row counts by the error law, which is only a
working one, so those rows bias the estimates.
"""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from quantilezoo._messages import Argument, Message, ModelName
from quantilezoo._warnings import listed
from quantilezoo.results._folding import in_brief
from quantilezoo.results._information import Information
from quantilezoo.results._level import Level

#: Up to this share, the large-sample bias of a slope stays within a few per cent in every design of
#: docs/validation.md, "Censoring".
MOST_CENSORED_SHARE = 0.4


def _beyond(level: Level) -> np.ndarray:
    """Whether each row's fitted quantile is at a limit or past it."""
    r = level.regression
    outcome, fitted, sides = (
        r.outcome.at(r.rows),
        r.location(level.means),
        r.outcome.sides(r.rows.seen),
    )
    # A row that a column flags as censored has no known limit other than its own value.
    marked = (sides != 0) & (sides * (fitted - r.rows.y) >= 0)
    return (fitted <= outcome.left) | (fitted >= outcome.right) | marked


def _is_censored_away(level: Level, beyond: np.ndarray) -> bool:
    """Whether too few rows have their fitted quantile between the limits to place it."""
    (rows, terms), mass = level.regression.rows.x.shape, level.regression.rows.mass
    return bool(rows - mass @ beyond < min(max(0.05 * rows, 2 * terms), rows / 2, 500))


def _shares(level: Level, beyond: np.ndarray) -> np.ndarray:
    """The share of each term's information that comes from the rows `beyond`."""
    r = level.regression
    information, mass = Information(r.rows.x, r.basis), r.rows.mass
    shares = information.share_of(mass * beyond)
    if "weight" in r.rows:
        shares /= information.share_of(mass)
    if r.basis.intercept is not None:
        # The intercept gets the plain share of the rows, since its least-squares weights would
        # depend on where the regressors happen to have their zeros.
        shares[r.basis.intercept] = np.average(beyond, weights=mass)
    return shares


def censoring_problems(levels: list[Level]) -> Iterator[str]:
    r, terms = levels[0].regression, levels[0].model.terms
    if r.outcome.discrete:
        return
    outcome, sides = r.outcome.at(r.rows), r.outcome.sides(r.rows.seen)
    left = np.isfinite(outcome.left).any() or (sides < 0).any()
    right = np.isfinite(outcome.right).any() or (sides > 0).any()
    if not (left or right):
        return
    hidden, biased, affected = [], {}, np.zeros(len(terms), bool)
    for level in (each for each in levels if not each.regression.leaves_out):
        beyond = _beyond(level)
        if _is_censored_away(level, beyond):
            hidden.append(level.tau)
        elif not level.joint and (leaning := _shares(level, beyond) > MOST_CENSORED_SHARE).any():
            biased[level.tau] = np.average(beyond, weights=level.regression.rows.mass)
            affected |= leaning
    if hidden:
        yield (
            f"The data can hardly inform the quantile {listed(hidden)}: for almost every row it "
            "lies in the censored range, so the estimates extrapolate the error law. Use a "
            "quantile further from the limit."
        )
    if biased:
        names = in_brief(compress(terms, affected), levels[0].term_folds)
        way = "a lower quantile" if right else "a higher quantile"
        if left and right:
            way = "a quantile further from the limits"
        rows = "weighted rows" if "weight" in levels[0].regression.rows else "rows"
        mend: tuple[str, str] = ModelName("JointQuantile"), ", which learns the error law."
        both = Argument("error", "al"), " and ", Argument("error", "gal")
        if r.first_stage:
            mend = Message("see whether the estimates hold under both ", *both), "."
        yield Message(
            f"Censoring may bias the estimates at the quantile {listed(biased)}: it lies in the "
            f"censored range for {'up to ' * (len(biased) > 1)}{max(biased.values()):.0%} of the "
            f"{rows}, and much of what is known of {names} comes from those rows. They "
            "count through the assumed error law, and no interval, robust or not, allows for its "
            f"being wrong. Use {way}, or ",
            *mend,
        )
