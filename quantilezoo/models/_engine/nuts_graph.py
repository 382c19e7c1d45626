"""The observed-data posterior as a PyMC model, in the variables that suit NUTS."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from quantilezoo.custom_dists._base import Tensor
from quantilezoo.models._engine.coordinates import Whitening
from quantilezoo.models._engine.graph_likelihood import (
    add_response,
    first_stage_law,
    location,
    mixing_measure,
    mixture_log_density,
)
from quantilezoo.models._engine.graph_priors import doubles, parameter
from quantilezoo.models._engine.graph_shrinkage import add_inclusion, slab_and_spike
from quantilezoo.models._parts.regression import Regression
from quantilezoo.models._parts.shrinkage import Shrinkage


def _datum(value: float) -> Tensor:
    """A number that stays out of the generated code, so that other quantiles reuse that code."""
    return pytensor.shared(np.float64(value))


def _parameter(regression: Regression, name: str, whitening: Whitening | None) -> Tensor:
    prior = regression.priors.get(name)
    if prior is None:
        variance = regression.priors["sigma2"]
        sigma2 = pm.InverseGamma("sigma2", variance.alpha, variance.beta)
        return pm.Deterministic(name, pt.sqrt(sigma2))
    if whitening is not None:
        white = pm.Flat(f"{name}_white", shape=regression.shapes[name])
        value = pm.Deterministic(name, whitening.decode(white))
        if not prior.flat:
            pm.Potential(f"{name}_prior", prior.log_density(value))
        return value
    if name in ("sigma", "phi"):
        return pm.InverseGamma(name, prior.alpha, _datum(prior.beta))
    if name == "gamma":
        low, high = regression.law.bounds
        place = pm.Beta("gamma_place", *doubles(prior.a, prior.b))
        return pm.Deterministic(name, _datum(low) + _datum(high - low) * place)
    return parameter(regression, name)


def _add_shrinkage(shrinkage: Shrinkage, beta: Tensor) -> None:
    if not shrinkage.selects:
        pm.Potential("shrinkage", shrinkage.log_density(beta, pt))
        return
    values = shrinkage.standardised(beta)
    rate = pm.Beta("inclusion_rate", shrinkage.prior.a, shrinkage.prior.b)
    slab, spike = slab_and_spike(shrinkage, values, rate)
    pm.Potential("shrinkage", pt.logaddexp(slab, spike).sum() - np.log(shrinkage.units).sum())
    add_inclusion(shrinkage, beta, slab, spike)


def nuts_model(regression: Regression, whitenings: dict[str, Whitening]) -> pm.Model:
    r = regression
    with pm.Model(model=None) as model:
        values = {name: _parameter(r, name, whitenings.get(name)) for name in r.shapes}
        if r.shrinkage is not None:
            _add_shrinkage(r.shrinkage, values["beta"])
        eta, first = location(r, values)
        if r.mixture:
            measure = mixing_measure(r)
            pm.Potential("d", mixture_log_density(r, r.rows.d, *measure, first, values["alpha"]))
        elif first is not None:
            kind, arguments = first_stage_law(r, values, first, values["phi"])
            kind("d", *arguments, observed=r.rows.d)
        add_response(r, values, eta, _datum)
    return model
