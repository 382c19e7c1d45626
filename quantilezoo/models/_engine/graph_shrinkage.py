"""Shrinkage priors as PyMC distributions, which can be drawn from as well as evaluated.

Forward sampling ignores a Potential, so the prior of `beta` is one joint law here, with its
hierarchy integrated out. It depends on no other variable that a posterior might lack.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import logodds

from quantilezoo import priors
from quantilezoo.custom_dists._base import Tensor
from quantilezoo.models._engine.graph_priors import dimension, doubles, sized
from quantilezoo.models._parts.normal_prior import NormalPrior
from quantilezoo.models._parts.shrinkage import Shrinkage


def slab_and_spike(shrinkage: Shrinkage, values: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
    """The log density of each standardised coefficient with its being in, and with it being out."""
    slab = pt.log(rate) + shrinkage.log_student(values, pt)
    spike = pt.log1p(-rate) + shrinkage.log_student(values, pt, shrinkage.prior.c)
    return slab, spike


def add_inclusion(shrinkage: Shrinkage, beta: Tensor, slab: Tensor, spike: Tensor) -> None:
    chance = pt.set_subtensor(pt.ones_like(beta)[shrinkage.terms], pt.sigmoid(slab - spike))
    pm.Deterministic("inclusion", chance, dims=dimension("inclusion"))


def _over_rates(shrinkage: Shrinkage, values: Tensor) -> tuple[Tensor, Tensor]:
    """At each node of the quadrature, its term in the log density and the log-odds of inclusion."""
    rates, log_weights = shrinkage.rate_quadrature()
    slab, spike = slab_and_spike(shrinkage, values[..., None, :], pt.as_tensor(rates[:, None]))
    return log_weights + pt.logaddexp(slab, spike).sum(axis=-1), slab - spike


def _log_density(shrinkage: Shrinkage, beta: Tensor) -> Tensor:
    if not shrinkage.selects:
        return shrinkage.log_density(beta, pt)
    terms = _over_rates(shrinkage, shrinkage.standardised(beta))[0]
    return pt.logsumexp(terms, axis=-1) - np.log(shrinkage.units).sum()


def _standardised_draw(shrinkage: Shrinkage, batch: tuple[Tensor, ...]) -> Tensor:
    prior, each, shared = shrinkage.prior, (*batch, len(shrinkage.terms)), (*batch, 1)
    hyper = doubles(prior.alpha, prior.beta)
    if isinstance(prior, priors.Lasso | priors.AdaptiveLasso):
        rate = pm.Gamma.dist(*hyper, size=shared if isinstance(prior, priors.Lasso) else each)
        return pm.Laplace.dist(0, 1, size=each) / rate
    variances = pm.InverseGamma.dist(*hyper, size=each)
    if shrinkage.selects:
        rate = pm.Beta.dist(*doubles(prior.a, prior.b), size=shared)
        variances *= pt.switch(pm.Uniform.dist(size=each) < rate, 1.0, prior.c)
    return pt.sqrt(variances) * pm.Normal.dist(size=each)


def _add_rate(shrinkage: Shrinkage, beta: Tensor) -> Tensor:
    """The inclusion rate, by its law given the coefficients."""
    a, b = doubles(shrinkage.prior.a, shrinkage.prior.b)

    def draw(values: Tensor, size: Tensor) -> Tensor:
        # The quadrature gives the indicators their exact law, and the rate is conjugate to them.
        terms, odds = _over_rates(shrinkage, values)
        odds = odds[pm.Categorical.dist(logit_p=terms, size=size)]
        count = pm.Bernoulli.dist(logit_p=odds).sum(axis=-1)
        return pm.Beta.dist(a + count, b + len(shrinkage.terms) - count)

    def logp(rate: Tensor, values: Tensor) -> Tensor:
        given_rate = pt.logaddexp(*slab_and_spike(shrinkage, values, rate[..., None])).sum(axis=-1)
        marginal = pt.logsumexp(_over_rates(shrinkage, values)[0], axis=-1)
        joint = pm.logp(pm.Beta.dist(a, b), rate) + given_rate
        return pt.switch((rate < 0) | (rate > 1), -np.inf, joint - marginal)

    return pm.CustomDist(
        "inclusion_rate",
        shrinkage.standardised(beta),
        dist=draw,
        logp=logp,
        support_point=lambda rv, *_: pt.full_like(rv, a / (a + b)),
        signature="(k)->()",
        default_transform=logodds,
        class_name="InclusionRate",
    )


def shrunk_coefficients(shrinkage: Shrinkage, intercept: NormalPrior) -> Tensor:
    """Add `beta`. `intercept` is the prior of the location at the regressors' means, if any."""
    terms, mean = shrinkage.terms, intercept.mean

    def draw(size: Tensor) -> Tensor:
        batch = () if rv_size_is_none(size) else tuple(size)
        slopes = _standardised_draw(shrinkage, batch) * shrinkage.units
        beta = pt.set_subtensor(pt.zeros((*batch, len(mean)))[..., terms], slopes)
        if intercept.flat:
            return beta
        (row,), (at,) = intercept.root, np.setdiff1d(np.arange(len(mean)), terms)
        shortfall = pm.Normal.dist(size=batch) - ((beta - mean) * row).sum(axis=-1)
        return pt.set_subtensor(beta[..., at], shortfall / row[at])

    def logp(value: Tensor) -> Tensor:
        return _log_density(shrinkage, value) + (
            0 if intercept.flat else intercept.log_density(value)
        )

    beta = pm.CustomDist(
        "beta",
        dist=draw,
        logp=logp,
        support_point=lambda rv, *_: pt.zeros_like(rv) + mean,
        signature="->(k)",
        class_name=type(shrinkage.prior).__name__,
        **sized("beta", mean.shape),
    )
    if not intercept.flat:
        pm.Deterministic("beta_prior", intercept.log_density(beta))
    pm.Deterministic("shrinkage", _log_density(shrinkage, beta))
    if shrinkage.selects:
        parts = slab_and_spike(shrinkage, shrinkage.standardised(beta), _add_rate(shrinkage, beta))
        add_inclusion(shrinkage, beta, *parts)
    return beta
