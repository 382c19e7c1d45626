"""The variables of a Gibbs sweep, and where a chain starts them."""

import numpy as np

from quantilezoo._limits import MAX_ARRIVALS
from quantilezoo._numerics.kernels.leading_sticks import LEADING
from quantilezoo.custom_steps._base import Point
from quantilezoo.models._parts.laws import AL, GAL, Logistic
from quantilezoo.models._parts.outcomes import Counts
from quantilezoo.models._parts.regression import Regression

#: Under "auto", larger counts get no waiting times.
SMALL_COUNT = 10


def largest_count(sampler: str) -> float:
    return SMALL_COUNT if sampler == "auto" else np.inf


def latent_start(regression: Regression, sampler: str) -> Point:
    """Every variable that is not a parameter of fixed dimension, at a valid value.

    A sweep redraws each of them before it uses it, but for the indicators and the mixture.
    """
    r, law, size = regression, regression.law, len(regression.rows)
    point: Point = {}
    if isinstance(r.outcome, Counts):
        total = (r.rows.y[r.rows.y <= largest_count(sampler)] + 1).sum()
        if total > MAX_ARRIVALS and sampler != "auto":
            raise ValueError(
                f"The Gibbs sweep needs a waiting time for every event, {total:,.0f} here, and "
                f"the limit is {MAX_ARRIVALS:,}. Use sampler='auto', whose cost ignores the counts."
            )
        if total:
            point |= {"arrivals": np.zeros(int(total)), "components": np.zeros(int(total), int)}
        if (large := r.rows.y > largest_count(sampler)).any():
            point |= {"expansion": np.log(r.guess.information[large]), "corrected": np.array(1.0)}
    elif not isinstance(law, Logistic) and (hidden := len(r.outcome.hidden(r.rows.y)[1])):
        point["latent"] = np.zeros(hidden)
    if isinstance(law, GAL):
        point["shifts"] = np.full(size, r.guess.sigma)
    if isinstance(law, AL | Logistic):
        point["weights"] = np.full(size, r.guess.sigma)
    if r.first_stage is not None and r.first_stage.family == "al":
        point["first_stage_weights"] = np.full(size, r.first_guess.sigma)
    if r.mixture:
        point |= {"labels": np.zeros(size, int), "concentration": np.array(1.0)}
        point["scales"] = np.full(size, r.priors["phi"].beta)
        if sampler == "auto":
            point["leading_weights"] = np.full(LEADING, 1 / (LEADING + 1))
            point["leading_scales"] = np.ones(LEADING)
    if r.shrinkage is not None:
        point["variances"] = np.ones(len(r.shrinkage.terms))
    if r.selects:
        point["inclusion"] = np.ones(r.shapes["beta"], int)
    return point


def scatter(regression: Regression, point: Point, rng: np.random.Generator) -> Point:
    """Disperse the start of the variables that a sweep does not redraw from scratch."""
    r, point = regression, dict(point)
    if r.mixture:
        point["concentration"] = np.array(rng.lognormal(0, 0.7))
        point["labels"] = rng.integers(rng.integers(1, 6), size=len(r.rows))
        if "leading_scales" in point:
            point["leading_scales"] = np.full(LEADING, point["scales"][0])
    if r.shrinkage is not None and r.selects:
        terms = r.shrinkage.terms
        share = rng.uniform(0.2, 1) * min(0.8, len(r.rows) / (4 * len(terms)))
        point["inclusion"] = np.ones(r.shapes["beta"], int)
        point["inclusion"][terms] = rng.random(len(terms)) < share
        # A count model's corrected step would stick at a start far from its likelihood.
        if not isinstance(r.outcome, Counts):
            standard = r.basis.inverse @ point["beta"]
            standard *= np.where(point["inclusion"], 1, np.sqrt(r.shrinkage.prior.c))
            point["beta"] = r.basis.forward @ standard
    return point
