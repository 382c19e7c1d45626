"""The observed-data PyMC model that a user is given.

Its free variables are all in a fit's posterior, and it has no Potential. PyMC's forward sampling
would otherwise draw the missing ones from their priors, and ignore the Potential.
"""

from functools import partial
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from quantilezoo._compat import allow_scalar_coords
from quantilezoo.custom_dists._base import Tensor
from quantilezoo.models._engine.graph_likelihood import (
    Values,
    add_response,
    first_stage_law,
    location,
    mixing_measure,
    mixture_log_density,
    observing,
)
from quantilezoo.models._engine.graph_priors import parameter
from quantilezoo.models._engine.graph_shrinkage import shrunk_coefficients
from quantilezoo.models._parts.first_stage import COMPONENTS
from quantilezoo.models._parts.outcomes import Counts
from quantilezoo.models._parts.regression import Regression

#: A prior with heavy tails can draw a mean whose counts no 64-bit integer holds. They stop here.
_LARGEST_LOG_MEAN = 43.0


def _parameters(regression: Regression) -> Values:
    values = {}
    for name in regression.shapes:
        if name == "beta" and regression.shrinkage is not None:
            values[name] = shrunk_coefficients(regression.shrinkage, regression.priors[name])
        else:
            values[name] = parameter(regression, name)
    if "sigma2" in regression.priors:
        pm.Deterministic("sigma2", values["sigma"] ** 2)
    if "gamma" in values:
        low, high = regression.law.bounds
        pm.Deterministic("gamma_place", (values["gamma"] - low) / (high - low))
    return values


def _add_mixture(regression: Regression, values: Values, mu: Tensor) -> None:
    def draw(log_weights: Tensor, scales: Tensor, mu: Tensor, alpha: Tensor, size: Any) -> Tensor:
        labels = pm.Categorical.dist(p=pt.exp(log_weights), size=size)
        kind, arguments = first_stage_law(regression, {"alpha": alpha}, mu, scales[labels])
        return kind.dist(*arguments, size=size)

    pm.CustomDist(
        "d",
        *mixing_measure(regression),
        mu,
        values["alpha"],
        dist=draw,
        logp=partial(mixture_log_density, regression),
        signature="(k),(k),(),()->()",
        class_name="ScaleMixture",
        **observing("d", regression.rows.d),
    )


def observed_model(regression: Regression, coords: dict[str, Any]) -> pm.Model:
    allow_scalar_coords()
    coords = coords | {"row": range(len(regression.rows))}
    if regression.mixture:
        coords["component"] = range(COMPONENTS)
    with pm.Model(coords=coords, model=None) as model:
        values = _parameters(regression)
        eta, first = location(regression, values)
        if regression.mixture:
            _add_mixture(regression, values, first)
        elif first is not None:
            kind, arguments = first_stage_law(regression, values, first, values["phi"])
            kind("d", *arguments, **observing("d", regression.rows.d))
        if isinstance(regression.outcome, Counts):
            eta = pt.minimum(eta, _LARGEST_LOG_MEAN)
        add_response(regression, values, eta)
    return model
