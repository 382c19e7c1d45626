"""The observed-data PyMC model, on which NUTS runs."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo import custom_dists as dists
from quantilezoo.custom_dists._ordered import OrderedNormal
from quantilezoo.models._parts.first_stage import COMPONENTS
from quantilezoo.models._parts.laws import AL, GAL, Logistic
from quantilezoo.models._parts.outcomes import Continuous, Ordinal
from quantilezoo.models._parts.regression import Regression
from quantilezoo.models._sampling.coordinates import Whitening
from quantilezoo.models._sampling.graph_priors import datum, parameters, sized


def location(regression: Regression, values: dict[str, Any]) -> tuple[Any, Any]:
    """The second stage's location, and the first stage's if there is one."""
    rows = regression.rows
    eta, first = pt.dot(rows.x, values["beta"]), None
    if rows.offset is not None:
        eta += rows.offset
    if regression.first_stage is not None:
        first = pt.dot(rows.z, values["first_stage_beta"])
        eta += values["eta"] * (rows.d - first)
    return eta, first


def cutpoints(outcome: Ordinal, values: dict[str, Any]) -> Any:
    cuts = pt.as_tensor(np.array(outcome.fixed))
    if outcome.free_gaps:
        cuts = pt.concatenate([cuts, outcome.fixed[-1] + pt.cumsum(pt.exp(values["delta"]))])
    if outcome.binary:
        return cuts
    return pm.Deterministic("cutpoints", cuts, dims=sized("cutpoints", ()).get("dims"))


def first_stage_law(regression: Regression, values: dict[str, Any], mu: Any, phi: Any) -> Any:
    """A distribution class and its arguments."""
    family = regression.first_stage.family
    if family == "aep":
        zeta = values["zeta"]
        return dists.AsymmetricExponentialPower, (mu, phi, values["alpha"], zeta[0], zeta[1])
    kind = dists.AsymmetricLaplace if family == "al" else dists.TwoPieceNormal
    return kind, (mu, phi, values["alpha"])


def _shrinkage(shrinkage: Any, beta: Any) -> None:
    if not shrinkage.selects:
        pm.Potential("shrinkage", shrinkage.log_density(beta, pt))
        return
    prior, values = shrinkage.prior, shrinkage.standardised(beta)
    rate = pm.Beta("inclusion_rate", prior.a, prior.b)
    slab = pt.log(rate) + shrinkage.log_student(values, pt)
    spike = pt.log1p(-rate) + shrinkage.log_student(values, pt, prior.c)
    pm.Potential("shrinkage", pt.logaddexp(slab, spike).sum() - np.log(shrinkage.units).sum())
    chance = pt.set_subtensor(pt.ones_like(beta)[shrinkage.terms], pt.sigmoid(slab - spike))
    pm.Deterministic("inclusion", chance, dims=sized("inclusion", ()).get("dims"))


def _mixture(regression: Regression, values: dict[str, Any], mu: Any) -> None:
    """Truncated stick-breaking, with the labels summed out."""
    base, prior = regression.priors["phi"], regression.priors["concentration"]
    concentration = pm.Gamma("concentration", prior.alpha, prior.beta)
    # What a Beta(1, a) stick leaves is exp(-E / a). Sampling E avoids a funnel in a.
    log_left = -pm.Exponential("stick_breaks", 1.0, shape=COMPONENTS - 1) / concentration
    log_before = pt.concatenate([[0.0], pt.cumsum(log_left)])
    log_weights = log_before + pt.concatenate([pt.log1mexp(log_left), [0.0]])
    pm.Deterministic("mixture_weight", pt.exp(log_weights))
    scales = pm.InverseGamma("mixture_scale", base.alpha, base.beta, shape=COMPONENTS)
    kind, arguments = first_stage_law(regression, values, mu[:, None], scales)
    each = pm.logp(kind.dist(*arguments), regression.rows.d[:, None])
    pm.Potential("d", pt.logsumexp(log_weights + each, axis=1))


def _response(regression: Regression, values: dict[str, Any], eta: Any) -> None:
    outcome, law, y = regression.outcome, regression.law, regression.rows.y
    shape: dict[str, Any] = {name: values[name] for name in ("sigma", "gamma") if name in values}
    if isinstance(law, AL):
        shape["quantile"] = datum(law.quantile)
    if isinstance(outcome, Continuous):
        kind = (
            dists.GeneralizedAsymmetricLaplace if isinstance(law, GAL) else dists.AsymmetricLaplace
        )
        if outcome.censored:
            left, right = (x if np.isfinite(x) else None for x in (outcome.left, outcome.right))
            pm.Censored("y", kind.dist(eta, **shape), lower=left, upper=right, observed=y)
        else:
            kind("y", eta, **shape, observed=y)
    elif isinstance(law, Logistic):
        pm.Bernoulli("y", logit_p=eta, observed=y)
    elif isinstance(outcome, Ordinal):
        kinds = {AL: dists.OrderedAsymmetricLaplace, GAL: dists.OrderedGeneralizedAsymmetricLaplace}
        ordered = kinds.get(type(law), OrderedNormal)
        ordered("y", eta, cutpoints(outcome, values), **shape, observed=y)
    else:
        pm.Poisson("y", pt.exp(eta), observed=y.astype(np.int64))


def observed_model(
    regression: Regression,
    coords: dict[str, Any] | None = None,
    whitenings: dict[str, Whitening] | None = None,
) -> pm.Model:
    with pm.Model(coords=coords, model=None) as model:
        values = parameters(regression, natural=False, whitenings=whitenings)
        if regression.shrinkage is not None:
            _shrinkage(regression.shrinkage, values["beta"])
        eta, first = location(regression, values)
        if regression.mixture:
            _mixture(regression, values, first)
        elif first is not None:
            kind, arguments = first_stage_law(regression, values, first, values["phi"])
            kind("d", *arguments, observed=regression.rows.d)
        _response(regression, values, eta)
    return model
