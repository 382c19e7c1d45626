"""Putting a regression together, with default priors scaled to the data in this one place."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from quantilezoo import priors as laws
from quantilezoo._warnings import listed
from quantilezoo.models._parts import normal_prior
from quantilezoo.models._parts.basis import Basis
from quantilezoo.models._parts.first_stage import FirstStage
from quantilezoo.models._parts.guess import Guess, continuous_guess, guess
from quantilezoo.models._parts.laws import GAL, Gaussian
from quantilezoo.models._parts.normal_prior import NormalPrior
from quantilezoo.models._parts.outcomes import Ordinal, Outcome
from quantilezoo.models._parts.regression import Regression
from quantilezoo.models._parts.rows import Rows
from quantilezoo.models._parts.shrinkage import DEFAULT_BETA, Shrinkage

_VECTOR = (laws.Normal, laws.MvNormal)
_ALLOWED: dict[str, tuple[type, ...]] = {
    "beta": (*_VECTOR, laws.Flat, *DEFAULT_BETA),
    "eta": (laws.Normal,),
    "sigma": (laws.InverseGamma,),
    "sigma2": (laws.InverseGamma,),
    "gamma": (laws.ScaledBeta,),
    "delta": _VECTOR,
    "first_stage_beta": (*_VECTOR, laws.Flat),
    "phi": (laws.InverseGamma,),
    "alpha": (laws.ScaledBeta,),
    "zeta": (laws.Normal,),
    "concentration": (laws.Gamma,),
}


def shrinks(priors: Mapping[str, Any]) -> bool:
    return type(priors.get("beta")) in DEFAULT_BETA


def _normals(mean: float, sd: float, size: int, note: str = "") -> NormalPrior:
    label = f"Normal(mu={mean:.3g}, sigma={sd:.3g}){note}"
    return NormalPrior.independent(np.full(size, mean), np.full(size, sd), label)


def first_stage_width(first_guess: Guess) -> float:
    return 4 * first_guess.sigma


def _first_stage_defaults(stage: FirstStage, first: Guess, spread: float) -> dict[str, Any]:
    width = first_stage_width(first)
    phi = float(stage.unit_scale(0.5) * width ** (1 / stage.power))
    defaults = {
        "eta": _normals(0.0, 10 * spread / width, 1),
        "first_stage_beta": normal_prior.default_coefficients(
            stage.basis, first.centre, 10 * first.spread
        ),
        "phi": laws.InverseGamma(2.0, phi) if stage.mixture else laws.InverseGamma(1.0, phi / 2),
        "alpha": laws.ScaledBeta(1.0, 1.0),
    }
    if stage.family == "aep":
        defaults["zeta"] = _normals(1.0, 1.0, 2, ", cut off at zero")
    if stage.mixture:
        defaults["concentration"] = laws.Gamma(2.0, 2.0)
    return defaults


def _error_defaults(outcome: Outcome, law: Any, rough: Guess) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    if outcome.free_scale and isinstance(law, Gaussian):
        defaults["sigma2"] = laws.InverseGamma(1.0, rough.sigma**2 / 4)
    elif outcome.free_scale:
        # The guess ignores an ordinal model's regressors, and so may be far too large.
        defaults["sigma"] = laws.InverseGamma(1.0, rough.sigma / (4 if outcome.discrete else 2))
    if isinstance(law, GAL):
        defaults["gamma"] = laws.ScaledBeta(2.0, 2.0)
    if isinstance(outcome, Ordinal) and outcome.free_gaps:
        gap = np.ptp(outcome.fixed) if outcome.free_scale else rough.spread / 2
        defaults["delta"] = _normals(float(np.log(gap)), 2.0, outcome.free_gaps)
    return defaults


def _check_given(given: Mapping[str, Any], names: list[str]) -> None:
    for key, prior in given.items():
        if key not in names:
            raise ValueError(
                f"priors names {key!r}, which is not a parameter of this model. "
                f"It takes priors on {listed(names, 12)}."
            )
        if not isinstance(prior, _ALLOWED[key]):
            kinds = " or ".join(kind.__name__ for kind in _ALLOWED[key])
            raise ValueError(f"The prior on {key} must be qz.priors.{kinds}, not {prior!r}.")


def compose(
    rows: Rows,
    outcome: Outcome,
    law: Any,
    basis: Basis,
    given: Mapping[str, Any],
    terms: Mapping[str, list[str]],
    first_stage: FirstStage | None = None,
) -> Regression:
    """`terms` has the names of the entries of `beta` and `first_stage_beta`."""
    rough = guess(outcome, law, rows, basis)
    reach = (5 if outcome.discrete else 10) * rough.spread
    defaults = {"beta": normal_prior.default_coefficients(basis, rough.centre, reach)}
    defaults |= _error_defaults(outcome, law, rough)
    first_guess = None
    if first_stage is not None:
        first_guess = continuous_guess(rows.z, rows.d, first_stage.basis, 0.5)
        defaults |= _first_stage_defaults(first_stage, first_guess, rough.spread)
    _check_given(given, list(defaults))

    priors: dict[str, Any] = {}
    shrinkage = None
    for key in filter(defaults.__contains__, _ALLOWED):
        prior, default = given.get(key), defaults[key]
        if key == "beta" and shrinks(given):
            shrinkage = Shrinkage.of(prior, basis, rough.spread)
            priors[key] = normal_prior.intercept_only(basis, rough.centre, reach, repr(prior))
        elif isinstance(default, NormalPrior):
            entries = terms.get(key, list(range(len(default.mean))))
            priors[key] = normal_prior.resolve(key, prior, entries, default)
        else:
            priors[key] = prior or default
    return Regression(rows, outcome, law, basis, rough, priors, shrinkage, first_stage, first_guess)
