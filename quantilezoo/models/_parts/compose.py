"""Putting a regression together from its parts, the user's priors and the default ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from quantilezoo import priors as laws
from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Rows
from quantilezoo._warnings import listed
from quantilezoo.models._parts import defaults as rules
from quantilezoo.models._parts import normal_prior
from quantilezoo.models._parts.defaults import Defaults, Zellner
from quantilezoo.models._parts.first_stage import FirstStage
from quantilezoo.models._parts.guess import continuous_guess, guess
from quantilezoo.models._parts.normal_prior import NormalPrior
from quantilezoo.models._parts.outcomes import Outcome
from quantilezoo.models._parts.regression import Regression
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


def _vector_default(key: str, default: Any, basis: Any, size: int) -> NormalPrior:
    if isinstance(default, Zellner):
        return normal_prior.default_coefficients(basis, default.centre, default.sd)
    note = ", cut off at zero" * (key == "zeta")
    label = f"Normal(mu={default.mu:.3g}, sigma={default.sigma:.3g}){note}"
    return NormalPrior.independent(np.full(size, default.mu), np.full(size, default.sigma), label)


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
    first_stage: FirstStage | None,
    saved: Defaults,
) -> tuple[Regression, Defaults]:
    """The regression, and its default priors: those that were `saved`, if there are any.

    `terms` has the names of the entries of `beta` and `first_stage_beta`.
    """
    rough, first_guess = guess(outcome, law, rows, basis), None
    defaults = rules.of_regression(outcome, law, rough, given.get("beta"))
    bases = {"beta": basis}
    if first_stage is not None:
        first_guess = continuous_guess(rows.z, rows.d, first_stage.basis, 0.5)
        defaults |= rules.of_first_stage(first_stage, first_guess, rough.spread)
        bases["first_stage_beta"] = first_stage.basis
    if saved:
        defaults = {key: saved[key] for key in defaults}
    _check_given(given, [key for key in defaults if key in _ALLOWED])

    priors: dict[str, Any] = {}
    sizes = {"eta": 1, "zeta": 2, "delta": outcome.free_gaps}
    shrinkage = None
    for key in filter(defaults.__contains__, _ALLOWED):
        prior, default = given.get(key), defaults[key]
        if key == "beta" and shrinks(given):
            unit = defaults["shrinkage"]
            shrinkage = Shrinkage.of(prior, basis, unit.beta, unit.spread)
            priors[key] = normal_prior.intercept_only(
                basis, default.centre, default.sd, repr(prior)
            )
        elif key in bases or key in sizes:
            entries = terms[key] if key in bases else list(range(sizes[key]))
            vector = _vector_default(key, default, bases.get(key), len(entries))
            priors[key] = normal_prior.resolve(key, prior, entries, vector)
        else:
            priors[key] = prior or default
    parts = rows, outcome, law, basis, rough, priors, shrinkage, first_stage, first_guess
    return Regression(*parts), defaults
