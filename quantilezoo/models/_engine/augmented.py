"""The PyMC model with its latent variables: the joint law that the Gibbs sweep leaves invariant."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from quantilezoo import priors
from quantilezoo._numerics.kernels import arrivals
from quantilezoo.custom_steps._base import Point
from quantilezoo.models._engine.graph_likelihood import cutpoints, first_stage_law, location
from quantilezoo.models._engine.graph_polya_gamma import polya_gamma
from quantilezoo.models._engine.graph_priors import doubles, parameter, sized
from quantilezoo.models._parts.laws import AL, GAL, Logistic, mixture_constants
from quantilezoo.models._parts.outcomes import Continuous, Counts
from quantilezoo.models._parts.regression import Regression

_PLAIN = {"default_transform": None}


def _given_weights(name: str, sigma: Any, p: Any, size: int) -> tuple[Any, Any]:
    """Add an AL error's weights, and return its mean and standard deviation given them."""
    weights = pm.Exponential(name, scale=sigma, shape=size, **_PLAIN)
    theta, tau2 = mixture_constants(p)
    return theta * weights, pt.sqrt(tau2 * sigma * weights)


def _error(regression: Regression, values: dict[str, Any]) -> tuple[Any, Any]:
    law, size, sigma = regression.law, len(regression.rows), values.get("sigma", 1.0)
    if not isinstance(law, AL):
        return 0.0, sigma * pt.ones(size)
    if not isinstance(law, GAL):
        return _given_weights("weights", sigma, law.quantile, size)
    gamma = values["gamma"]
    below = pt.cast(gamma < 0, "float64")
    p = below + (law.quantile - below) / pt.erfcx(abs(gamma) / np.sqrt(2))
    shifts = pm.HalfNormal("shifts", sigma, shape=size, **_PLAIN)
    mean, sd = _given_weights("weights", sigma, p, size)
    return mean + abs(gamma) / (1 - below - p) * shifts, sd


def _latent_response(regression: Regression, values: dict[str, Any], eta: Any) -> None:
    outcome: Any = regression.outcome
    y = regression.rows.y
    shift, sd = _error(regression, values)
    mean, (hidden, codes) = eta + shift, outcome.hidden(y)
    if isinstance(outcome, Continuous):
        seen = np.setdiff1d(np.arange(len(y)), hidden)
        pm.Normal("y", mean[seen], sd[seen], observed=y[seen])
        cuts = np.array([outcome.left, outcome.right])
    else:
        cuts = cutpoints(outcome, values)
    if len(codes):
        edges = pt.concatenate([[-np.inf], cuts, [np.inf]])
        latent = pm.Normal("latent", mean[hidden], sd[hidden], shape=len(codes))
        inside = (edges[codes] <= latent) & (latent <= edges[codes + 1])
        pm.Potential("observed_interval", pt.switch(inside, 0.0, -np.inf))


def _logistic_response(y: np.ndarray, eta: Any) -> None:
    weights = polya_gamma("weights", len(y))
    pm.Potential("y", (y - 0.5) * eta - weights * eta**2 / 2 - np.log(2))


def _count_response(y: np.ndarray, eta: Any) -> None:
    """Exact waiting times. A component's law given its error only serves the proposal."""
    owner = np.repeat(np.arange(len(y)), y.astype(int) + 1)
    times = pm.Gumbel("arrivals", eta[owner], 1.0, shape=len(owner))
    errors = (times - eta[owner])[:, None]
    odds = arrivals.LEVELS - (errors - arrivals.MEANS) ** 2 / (2 * arrivals.VARIANCES)
    pm.Categorical("components", logit_p=odds, shape=len(owner))
    waits = pt.exp(-times)
    total = pt.inc_subtensor(pt.zeros(len(y))[owner], waits)
    last = waits[np.cumsum(y.astype(int) + 1) - 1]
    pm.Potential("y", pt.switch((total - last <= 1) & (total >= 1), 0.0, -np.inf))


def _mixture_scales(regression: Regression) -> Any:
    """The partition's law, and the base measure once for each cluster."""
    size = len(regression.rows)
    base, prior = regression.priors["phi"], regression.priors["concentration"]
    concentration = pm.Gamma("concentration", prior.alpha, prior.beta, **_PLAIN)
    labels = pm.DiscreteUniform("labels", 0, size - 1, shape=size)
    scales = pm.HalfFlat("scales", shape=size, **_PLAIN)
    sizes = pt.inc_subtensor(pt.zeros(size)[labels], 1.0)[labels]
    each = pt.log(concentration) + pt.gammaln(sizes)
    each += pm.logp(pm.InverseGamma.dist(base.alpha, base.beta), scales)
    level = pt.gammaln(concentration) - pt.gammaln(concentration + size)
    pm.Potential("partition", level + (each / sizes).sum())
    return scales


def _first_stage(regression: Regression, values: dict[str, Any], mu: Any) -> None:
    d = regression.rows.d
    phi = _mixture_scales(regression) if regression.mixture else values["phi"]
    if regression.first_stage is not None and regression.first_stage.family == "al":
        shift, sd = _given_weights("first_stage_weights", phi, values["alpha"], len(d))
        pm.Normal("d", mu + shift, sd, observed=d)
    else:
        kind, arguments = first_stage_law(regression, values, mu, phi)
        kind("d", *arguments, observed=d)


def _lasso_density(prior: Any, variances: Any, size: int) -> Any:
    """Exponential variances, with their rate integrated out by the trapezoid rule in its log."""
    shared = isinstance(prior, priors.Lasso)
    total, count = (variances.sum()[None], size) if shared else (variances, 1)
    power = prior.alpha + 2 * count
    peak = 2 * power / (prior.beta + pt.sqrt(prior.beta**2 + 4 * power * total))
    grid, step = np.linspace(-30, 10, 161, retstep=True)
    rate = peak[:, None] * np.exp(grid / np.sqrt(power))
    kernel = power * pt.log(rate) - prior.beta * rate - total[:, None] * rate**2 / 2
    level = prior.alpha * np.log(prior.beta) - gammaln(prior.alpha) - count * np.log(2)
    return (pt.logsumexp(kernel, axis=1) + np.log(step / np.sqrt(power)) + level).sum()


def _shrinkage(shrinkage: Any, beta: Any, terms: int) -> None:
    prior, size = shrinkage.prior, len(shrinkage.terms)
    if isinstance(prior, priors.Lasso | priors.AdaptiveLasso):
        variances = pm.HalfFlat("variances", shape=size, **_PLAIN)
        pm.Potential("variances_prior", _lasso_density(prior, variances, size))
    else:
        variances = pm.InverseGamma("variances", prior.alpha, prior.beta, shape=size, **_PLAIN)
    if shrinkage.selects:
        always = np.where(np.isin(np.arange(terms), shrinkage.terms), 0.5, 1.0)
        included = pm.Bernoulli("inclusion", always, **sized("inclusion", (terms,)))[
            shrinkage.terms
        ]
        count = included.sum()
        odds = pt.gammaln(prior.a + count) + pt.gammaln(prior.b + size - count)
        pm.Potential("inclusion_prior", odds)  # the inclusion rate, integrated out
        variances = variances * pt.switch(included, 1.0, prior.c)
    law = pm.Normal.dist(0, pt.sqrt(variances) * shrinkage.units)
    pm.Potential("shrinkage", pm.logp(law, beta[shrinkage.terms]))


def _name_prior_terms(regression: Regression, values: dict[str, Any]) -> None:
    """These terms of the log density have names that users' code may rely on."""
    if (prior := regression.priors.get("sigma2")) is not None:
        law, sigma = pm.InverseGamma.dist(*doubles(prior.alpha, prior.beta)), values["sigma"]
        pm.Deterministic("sigma_prior", pm.logp(law, sigma**2) + pt.log(2 * sigma))
    if "gamma" in values:
        prior, (low, high) = regression.priors["gamma"], regression.law.bounds
        place = (values["gamma"] - low) / (high - low)
        pm.Deterministic("gamma_prior", pm.logp(pm.Beta.dist(*doubles(prior.a, prior.b)), place))


def augmented_model(regression: Regression, coords: dict[str, Any], start: Point) -> pm.Model:
    """`start` is a point of positive density."""
    with pm.Model(coords=coords, model=None) as model:
        values = {
            name: parameter(regression, name, transformed=False) for name in regression.shapes
        }
        _name_prior_terms(regression, values)
        if regression.shrinkage is not None:
            _shrinkage(regression.shrinkage, values["beta"], regression.shapes["beta"][0])
        eta, first = location(regression, values)
        if first is not None:
            _first_stage(regression, values, first)
        if isinstance(regression.outcome, Counts):
            _count_response(regression.rows.y, eta)
        elif isinstance(regression.law, Logistic):
            _logistic_response(regression.rows.y, eta)
        else:
            _latent_response(regression, values, eta)
    for variable in model.free_RVs:
        model.set_initval(variable, start[variable.name])
    return model
