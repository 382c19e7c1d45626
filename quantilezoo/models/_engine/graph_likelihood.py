"""The observed-data likelihood as PyMC variables, given the parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo import custom_dists as dists
from quantilezoo.custom_dists._base import Tensor
from quantilezoo.custom_dists._ordered import OrderedNormal
from quantilezoo.models._engine.graph_priors import dimension
from quantilezoo.models._parts.first_stage import COMPONENTS
from quantilezoo.models._parts.laws import AL, GAL, Logistic
from quantilezoo.models._parts.outcomes import Continuous, Ordinal
from quantilezoo.models._parts.regression import Regression

#: The parameters, by name.
Values = dict[str, Tensor]


def location(regression: Regression, values: Values) -> tuple[Any, Any]:
    """The second stage's location, and the first stage's if there is one."""
    rows = regression.rows
    eta, first = pt.dot(rows.x, values["beta"]), None
    if rows.offset is not None:
        eta += rows.offset
    if regression.first_stage is not None:
        first = pt.dot(rows.z, values["first_stage_beta"])
        eta += values["eta"] * (rows.d - first)
    return eta, first


def cutpoints(outcome: Ordinal, values: Values) -> Any:
    cuts = pt.as_tensor(np.array(outcome.fixed))
    if outcome.free_gaps:
        cuts = pt.concatenate([cuts, outcome.fixed[-1] + pt.cumsum(pt.exp(values["delta"]))])
    if outcome.binary:
        return cuts
    return pm.Deterministic("cutpoints", cuts, dims=dimension("cutpoints"))


def first_stage_law(regression: Regression, values: Values, mu: Any, phi: Any) -> Any:
    """A distribution class and its arguments."""
    family = regression.first_stage.family
    if family == "aep":
        zeta = values["zeta"]
        return dists.AsymmetricExponentialPower, (mu, phi, values["alpha"], zeta[0], zeta[1])
    kind = dists.AsymmetricLaplace if family == "al" else dists.TwoPieceNormal
    return kind, (mu, phi, values["alpha"])


def observing(name: str, data: np.ndarray) -> dict[str, Any]:
    """The keywords of an observed variable, whose dimension is that of a fit's observed data."""
    return {"observed": data, "dims": dimension(name)}


def mixing_measure(regression: Regression) -> tuple[Tensor, Tensor]:
    """Add a Dirichlet process by truncated stick-breaking. Returns its log weights and scales."""
    base, prior = regression.priors["phi"], regression.priors["concentration"]
    concentration = pm.Gamma("concentration", prior.alpha, prior.beta)
    # What a Beta(1, a) stick leaves is exp(-E / a). Sampling E avoids a funnel in a.
    log_left = -pm.Exponential("stick_breaks", 1.0, shape=COMPONENTS - 1) / concentration
    log_before = pt.concatenate([[0.0], pt.cumsum(log_left)])
    log_weights = log_before + pt.concatenate([pt.log1mexp(log_left), [0.0]])
    pm.Deterministic("mixture_weight", pt.exp(log_weights), dims=dimension("mixture_weight"))
    scales = pm.InverseGamma("stick_scales", base.alpha, base.beta, shape=COMPONENTS)
    pm.Deterministic("mixture_scale", scales, dims=dimension("mixture_scale"))
    return log_weights, scales


def mixture_log_density(
    regression: Regression, d: Any, log_weights: Tensor, scales: Tensor, mu: Tensor, alpha: Tensor
) -> Tensor:
    """The first stage's density at each row, with the labels summed out."""
    kind, arguments = first_stage_law(regression, {"alpha": alpha}, mu[:, None], scales)
    return pt.logsumexp(log_weights + pm.logp(kind.dist(*arguments), d[:, None]), axis=1)


def add_response(
    regression: Regression, values: Values, eta: Tensor, number: Callable[[float], Any] = np.float64
) -> None:
    """`number` brings the quantile into the graph."""
    outcome, law, y = regression.outcome, regression.law, regression.rows.y
    shape: dict[str, Any] = {name: values[name] for name in ("sigma", "gamma") if name in values}
    if isinstance(law, AL):
        shape["quantile"] = number(law.quantile)
    if isinstance(outcome, Continuous):
        kind = (
            dists.GeneralizedAsymmetricLaplace if isinstance(law, GAL) else dists.AsymmetricLaplace
        )
        if outcome.censored:
            left, right = (x if np.isfinite(x) else None for x in (outcome.left, outcome.right))
            pm.Censored("y", kind.dist(eta, **shape), lower=left, upper=right, **observing("y", y))
        else:
            kind("y", eta, **shape, **observing("y", y))
    elif isinstance(law, Logistic):
        pm.Bernoulli("y", logit_p=eta, **observing("y", y))
    elif isinstance(outcome, Ordinal):
        kinds = {AL: dists.OrderedAsymmetricLaplace, GAL: dists.OrderedGeneralizedAsymmetricLaplace}
        ordered = kinds.get(type(law), OrderedNormal)
        ordered("y", eta, cutpoints(outcome, values), **shape, **observing("y", y))
    else:
        pm.Poisson("y", pt.exp(eta), **observing("y", y.astype(np.int64)))
