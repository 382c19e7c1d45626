"""The default priors, scaled to the data in this one place, as plain numbers that a fit saves.

Files of format 1 hold none, and work them out again by these rules and those of `guess`. Before
you change a rule, keep the old one for those files.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quantilezoo import priors as laws
from quantilezoo.models._parts.first_stage import FirstStage
from quantilezoo.models._parts.guess import Guess
from quantilezoo.models._parts.laws import GAL, Gaussian
from quantilezoo.models._parts.outcomes import Ordinal, Outcome
from quantilezoo.models._parts.shrinkage import DEFAULT_BETA

#: By parameter, and under "shrinkage" what completes a shrinkage prior.
Defaults = dict[str, Any]


@dataclass(frozen=True)
class Zellner:
    """Normal, around the constant location `centre`, with the covariance sd² n (X'X)⁻¹."""

    centre: float
    sd: float


@dataclass(frozen=True)
class Standardised:
    """A shrinkage prior's `beta`, for each coefficient times its column's sd over `spread`."""

    beta: float
    spread: float


def first_stage_width(first_guess: Guess) -> float:
    return 4 * first_guess.sigma


def of_first_stage(stage: FirstStage, first: Guess, spread: float) -> Defaults:
    width = first_stage_width(first)
    phi = float(stage.unit_scale(0.5) * width ** (1 / stage.power))
    defaults = {
        "eta": laws.Normal(0.0, 10 * spread / width),
        "first_stage_beta": Zellner(first.centre, 10 * first.spread),
        "phi": laws.InverseGamma(2.0, phi) if stage.mixture else laws.InverseGamma(1.0, phi / 2),
        "alpha": laws.ScaledBeta(1.0, 1.0),
    }
    if stage.family == "aep":
        defaults["zeta"] = laws.Normal(1.0, 1.0)
    if stage.mixture:
        defaults["concentration"] = laws.Gamma(2.0, 2.0)
    return defaults


def of_regression(outcome: Outcome, law: Any, rough: Guess, on_beta: object) -> Defaults:
    """`on_beta` is the user's prior on the coefficients, if there is one."""
    reach = (5 if outcome.discrete else 10) * rough.spread
    defaults: Defaults = {"beta": Zellner(rough.centre, reach)}
    if type(on_beta) in DEFAULT_BETA:
        defaults["shrinkage"] = Standardised(DEFAULT_BETA[type(on_beta)], rough.spread)
    if outcome.free_scale and isinstance(law, Gaussian):
        defaults["sigma2"] = laws.InverseGamma(1.0, rough.sigma**2 / 4)
    elif outcome.free_scale:
        # The guess ignores an ordinal model's regressors, and so may be far too large.
        defaults["sigma"] = laws.InverseGamma(1.0, rough.sigma / (4 if outcome.discrete else 2))
    if isinstance(law, GAL):
        defaults["gamma"] = laws.ScaledBeta(2.0, 2.0)
    if isinstance(outcome, Ordinal) and outcome.free_gaps:
        gap = np.ptp(outcome.fixed) if outcome.free_scale else rough.spread / 2
        defaults["delta"] = laws.Normal(float(np.log(gap)), 2.0)
    return defaults
