"""The Gibbs sweep of any regression, in an order that leaves its posterior invariant.

A step that integrates latent variables out is followed by a redraw of them all, each given
those before it, ahead of any step that conditions on them.
"""

from operator import itemgetter
from typing import Any

import pymc as pm
from pymc.step_methods import CompoundStep

from quantilezoo import custom_steps as steps
from quantilezoo import priors
from quantilezoo.custom_steps._base import Step
from quantilezoo.custom_steps._coefficients import ReweightedCoefficients, SpikeAndSlabCoefficients
from quantilezoo.custom_steps._counts import PoissonArrivals, Recentring
from quantilezoo.custom_steps._dirichlet_process import ExposedDirichletProcess
from quantilezoo.custom_steps._independence import IndependenceStep, MixedSweep
from quantilezoo.custom_steps._shrinkage import LassoVariances
from quantilezoo.models._engine.conditionals import (
    Conditionals,
    CountConditionals,
    EndogenousConditionals,
    LatentConditionals,
)
from quantilezoo.models._engine.posterior import Posterior
from quantilezoo.models._engine.variables import largest_count
from quantilezoo.models._parts.laws import AL, GAL, Logistic
from quantilezoo.models._parts.outcomes import Counts


def _random_walks(model: pm.Model, posterior: Posterior) -> list[Step]:
    """Steps for the parameters that have no conjugate conditional."""
    shapes = posterior.regression.shapes
    blocks = [(["delta"], 1), (["sigma", "gamma"], 1)]
    if "zeta" in shapes:
        blocks += [(["phi", "alpha", "zeta"], 2), (["first_stage_beta"], 3)]
    else:
        blocks += [(["alpha"], 1)]
    return [
        steps.MarginalMetropolis([model[n] for n in names], marginal=posterior, repeats=repeats)
        for names, repeats in blocks
        if names[-1] in shapes
    ]


def _error_steps(model: pm.Model, given: LatentConditionals) -> list[Step]:
    """Latent values, scale and mixing variables, each with the later ones integrated out."""
    r, law = given.regression, given.law
    if isinstance(law, Logistic):
        return [steps.PolyaGammaWeights(model["weights"], eta=given.location)]
    shape: dict[str, Any] = {"sigma": given.sigma}
    truncated: Any = steps.TruncatedNormalLatent
    if isinstance(law, AL):
        shape["quantile"], truncated = law.quantile, steps.TruncatedALLatent
    if isinstance(law, GAL):
        shape["gamma"], truncated = itemgetter("gamma"), steps.TruncatedGALLatent
    found: list[Step] = []
    if len(given.codes):
        bounds = {"lower": given.lower, "upper": given.upper}
        found.append(truncated(model["latent"], mu=given.hidden_location, **bounds, **shape))
    if isinstance(law, GAL):
        found.append(steps.HalfNormalShift(model["shifts"], residual=given.residual, **shape))
    elif "sigma" in r.shapes:
        squared, size = "sigma2" in r.priors, len(r.rows)
        alpha = r.priors["sigma2"].alpha + size / 2 if squared else r.priors["sigma"].alpha + size
        found.append(
            steps.InverseGammaScale(
                model["sigma"], alpha=alpha, beta=given.scale_rate, squared=squared
            )
        )
    if isinstance(law, AL):
        inputs = {"residual": given.al_residual, "quantile": given.al_quantile}
        found.append(steps.GIGWeights(model["weights"], sigma=given.sigma, **inputs))
    return found


def _mixture_step(model: pm.Model, given: EndogenousConditionals) -> Step:
    base, prior = (given.regression.priors[name] for name in ("phi", "concentration"))
    names, kind = ["labels", "scales", "concentration"], steps.DirichletProcessScales
    if "leading_weights" in model.named_vars:
        names, kind = [*names, "leading_weights", "leading_scales"], ExposedDirichletProcess
    return kind(
        [model[name] for name in names],
        loss=given.first_loss,
        power=given.stage.power,
        base=(base.alpha, base.beta),
        concentration_prior=(prior.alpha, prior.beta),
        scans=8,
    )


def _first_stage_steps(model: pm.Model, given: EndogenousConditionals) -> list[Step]:
    r, stage = given.regression, given.stage
    if stage.family == "aep":
        return []
    found: list[Step] = []
    if not stage.mixture:
        alpha = r.priors["phi"].alpha + stage.power * len(r.rows)
        found.append(
            steps.InverseGammaScale(model["phi"], alpha=alpha, beta=given.first_scale_rate)
        )
    kind: Any = ReweightedCoefficients
    if stage.family == "al":
        law = {"sigma": given.first_scale, "quantile": itemgetter("alpha")}
        found.append(steps.GIGWeights(model["first_stage_weights"], residual=given.control, **law))
        kind = steps.GaussianCoefficients
    mean, precision = r.priors["first_stage_beta"].in_basis(stage.basis)
    coefficients = kind(
        model["first_stage_beta"],
        design=given.stacked_design,
        response=given.stacked_response,
        precision=given.stacked_precision,
        prior_mean=mean,
        prior_precision=precision,
        basis=stage.basis.forward,
    )
    return [*found, coefficients]


def _variance_step(model: pm.Model, given: Conditionals) -> Step:
    prior = given.shrinkage.prior
    if isinstance(prior, priors.Lasso | priors.AdaptiveLasso):
        return LassoVariances(
            model["variances"],
            coefficients=given.standardised,
            alpha=prior.alpha,
            beta=given.shrinkage.prior.beta,
            shared=isinstance(prior, priors.Lasso),
        )
    return steps.InverseGammaScale(
        model["variances"], alpha=prior.alpha + 0.5, beta=given.variance_rate
    )


def _coefficient_steps(model: pm.Model, given: Any) -> list[Step]:
    r = given.regression
    variables = [model[name] for name in ("beta", "eta") if name in r.shapes]
    inputs = {
        "design": given.design,
        "response": given.response,
        "precision": given.precision,
        "prior_mean": given.prior_mean,
        "prior_precision": given.prior_precision,
        "basis": given.basis,
        "correction": getattr(given, "correction", None),
    }
    kind: Any = SpikeAndSlabCoefficients if r.selects else steps.GaussianCoefficients
    found = [] if r.shrinkage is None else [_variance_step(model, given)]
    if not r.selects:
        return [*found, kind(variables, **inputs)]
    prior = r.shrinkage.prior
    selection = kind(
        [*variables, model["inclusion"]],
        candidates=r.shrinkage.terms,
        spike=float(prior.c),
        rate_prior=(float(prior.a), float(prior.b)),
        **inputs,
    )
    return [*found, selection]


def build_steps(model: pm.Model, posterior: Posterior, sampler: str) -> CompoundStep:
    """The compound step of "gibbs", "auto" or "metropolis", on the model's variables."""
    r = posterior.regression
    with model:
        if sampler == "metropolis":
            walk = steps.MarginalMetropolis(model["beta"], marginal=posterior, repeats=3)
            return CompoundStep([walk])
        mixture = None
        sweep = _random_walks(model, posterior)
        given: Conditionals
        if isinstance(r.outcome, Counts):
            given = CountConditionals(r, largest_count(sampler))
            if len(given.counts):
                variables = [model["arrivals"], model["components"]]
                sweep.append(
                    PoissonArrivals(variables, counts=given.counts, eta=given.small_location)
                )
            if not given.small.all():
                variables = [model["expansion"], model["corrected"]]
                sweep.append(Recentring(variables, eta=given.large_location))
        elif r.first_stage is None:
            given = LatentConditionals(r)
            sweep += _error_steps(model, given)
        else:
            given = EndogenousConditionals(r)
            if r.mixture:
                sweep.append(mixture := _mixture_step(model, given))
            sweep += _error_steps(model, given) + _first_stage_steps(model, given)
        alone = sampler == "gibbs" or not posterior.searchable
        sweep += _coefficient_steps(model, given)
        if alone:
            return CompoundStep(sweep)
        collapsed = IndependenceStep([model[name] for name in r.shapes], marginal=posterior)
        return MixedSweep(collapsed, sweep, always=mixture)
