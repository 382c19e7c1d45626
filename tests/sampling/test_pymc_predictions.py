"""PyMC's own predictive functions on `to_pymc()`, against closed forms and our simulators."""

import itertools

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

import quantilezoo as qz
from quantilezoo import priors
from quantilezoo._parts.coefficient_priors.spike_and_slab import rate_quadrature
from validation.cases import CASES, _coefficients, simulate

LEVEL = 1e-4
SHRINKAGE = [
    priors.Lasso(4, 2),
    priors.AdaptiveLasso(4, 2),
    priors.NormalInverseGamma(3, 2),
    priors.SpikeAndSlab(3, 2, c=0.01, a=0.7, b=1.5),
]
pytestmark = pytest.mark.filterwarnings(
    "error:The effect of Potentials", "ignore:Censoring may bias"
)


@pytest.fixture(autouse=True)
def uncompiled(request):
    """Compiling each graph takes far longer than the check, so only the slow tests do."""
    if request.node.get_closest_marker("slow"):
        yield
        return
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def model_of(name, **changes):
    return CASES[name].build(simulate(CASES[name], np.random.default_rng(0), 30)[1], **changes)


def predicted(idata, graph, seed=1, **options):
    options |= {"progressbar": False, "random_seed": seed}
    return pm.sample_posterior_predictive(idata, graph, **options).posterior_predictive


def prior_draws(graph, *names, count=2000):
    found = pm.sample_prior_predictive(
        count, graph, names, random_seed=1, return_inferencedata=False
    )
    return [found[name] for name in names]


def assert_pymc_agrees(fit, graph):
    assert {rv.name for rv in graph.free_RVs} <= set(fit.idata.posterior)
    theirs = pm.compute_log_likelihood(
        fit.idata, model=graph, extend_inferencedata=False, progressbar=False
    )
    ours = fit.add_log_likelihood().log_likelihood["y"]
    np.testing.assert_allclose(sum(theirs.data_vars.values()), ours, rtol=1e-7, atol=1e-9)

    # Given one draw, PyMC's replicates and ours have one law, and so each is as often the larger.
    replicates = predicted(fit.idata, graph)
    gaps = (replicates["y"] - fit.add_posterior_predictive(1).posterior_predictive["y"]).to_numpy()
    assert gaps.shape == ours.shape
    signs = np.sign(gaps)
    assert abs(signs.sum()) < 4.5 * np.sqrt(abs(signs).sum())
    # A parameter that was redrawn would move all the rows of a draw together.
    together = signs.sum(axis=-1) ** 2 - abs(signs).sum(axis=-1)
    assert together.mean() < 4.5 * stats.sem(together, axis=None)
    return replicates


IN_CI = [
    *("linear-gal", "tobit-al", "ordinal-probit-two-fixed"),
    *("endogenous-sndp", "poisson-spike-and-slab"),
]
RUNS = [
    pytest.param(name, sampler, marks=[pytest.mark.slow] * (sampler != "auto" or name not in IN_CI))
    for name in CASES
    for sampler in ("auto", "gibbs", "nuts", *["metropolis"] * (name == "probit"))
]


@pytest.mark.both_stacks
@pytest.mark.parametrize(("name", "sampler"), RUNS)
def test_pymc_predicts_from_our_posterior(name, sampler, run):
    model = model_of(name)
    assert_pymc_agrees(run(model, 100, 60, 1, sampler=sampler), model.to_pymc())


@pytest.mark.both_stacks
def test_one_quantile_of_several(engel, run):
    model = qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.2, 0.7])
    fit, graph = run(model, 100, 50, 1), model.to_pymc(quantile=0.7)
    assert_pymc_agrees(fit.at(0.7), graph)
    with pytest.raises((TypeError, ValueError), match="dimension"):
        predicted(fit.idata, graph)


@pytest.mark.parametrize("name", CASES)
def test_nothing_is_hidden_from_forward_sampling(name):
    model = model_of(name)
    graph = model.to_pymc()
    assert not graph.potentials
    assert {rv.name for rv in graph.observed_RVs} == {"y", *"d" * name.startswith("endogenous")}


def test_a_mixtures_replicates_follow_the_stored_measure(run):
    model = model_of("endogenous-aldp")
    fit = run(model, 100, 30, 1)
    draws = {name: values.to_numpy()[0] for name, values in fit.idata.posterior.items()}
    draws |= {name: values.to_numpy()[0] for name, values in fit.idata["mixture"].items()}
    d = predicted(fit.idata, model.to_pymc())["d"].to_numpy()[0]
    errors = d - draws["first_stage_beta"] @ model._regressions[0].rows.z.dense.T
    alpha = draws["alpha"][:, None, None]
    scales = draws["mixture_scale"][:, None] / np.sqrt(alpha * (1 - alpha))
    each = stats.laplace_asymmetric.cdf(errors[..., None], np.sqrt(alpha / (1 - alpha)), 0, scales)
    levels = (each * draws["mixture_weight"][:, None]).sum(axis=-1)
    assert stats.kstest(levels.ravel(), "uniform").pvalue > LEVEL


def test_the_inclusion_rate_has_its_conditional_law(run):
    posterior = run(model_of("linear-spike-and-slab"), 300, 30, 1).idata.posterior
    count = posterior["inclusion"].sum("term")
    levels = stats.beta.cdf(posterior["inclusion_rate"], 2 + count, 2 + 3 - count)
    assert stats.kstest(levels.ravel(), "uniform").pvalue > LEVEL


@pytest.mark.parametrize("prior", SHRINKAGE, ids=lambda prior: type(prior).__name__)
def test_shrunk_coefficients_are_drawn_from_their_prior(prior):
    graph = model_of("linear-lasso", priors={"beta": prior}).to_pymc()
    (drawn,), rng = prior_draws(graph, "beta"), np.random.default_rng(0)
    simulated = np.array([_coefficients(prior, rng, 3)["beta"] for _ in range(10_000)])
    # The first two tell whether the coefficients share their hyperparameter.
    for summary in (lambda b: abs(b).max(axis=1), lambda b: abs(b).min(axis=1), lambda b: b[:, 1]):
        assert stats.ks_2samp(summary(drawn), summary(simulated)).pvalue > LEVEL


def test_the_intercept_and_the_units_of_a_shrinkage_prior(engel):
    model = qz.LinearQuantile("foodexp ~ income", engel, priors={"beta": priors.Lasso()})
    (beta,), r = prior_draws(model.to_pymc(), "beta"), model._regressions[0]
    law = stats.norm(r.guess.centre, 10 * r.guess.spread)
    assert stats.kstest(beta @ [1, engel["income"].mean()], law.cdf).pvalue > LEVEL
    sizes = abs(beta[:, 1]) * engel["income"].std(ddof=0) / r.guess.spread
    assert stats.kstest(sizes, stats.lomax(1, scale=0.1).cdf).pvalue > LEVEL


@pytest.mark.slow
def test_the_inclusion_rate_has_its_joint_law_with_the_coefficients():
    prior = SHRINKAGE[-1]
    graph = model_of("linear-lasso", priors={"beta": prior}).to_pymc()
    beta, rate = prior_draws(graph, "beta", "inclusion_rate")
    assert stats.kstest(rate, stats.beta(prior.a, prior.b).cdf).pvalue > LEVEL
    slab, spike = (stats.t(6, scale=np.sqrt(2 / 3 * c)) for c in (1, prior.c))
    levels = rate * slab.cdf(beta[:, 0]) + (1 - rate) * spike.cdf(beta[:, 0])
    assert stats.kstest(levels[rate > 0.5], "uniform").pvalue > LEVEL

    logp = graph.compile_logp([graph["beta"], graph["inclusion_rate"]], False, mode="FAST_COMPILE")
    point = {"beta": beta[0], "inclusion_rate_logodds__": special.logit(0.3), "sigma_log__": 0.0}
    exact = np.log(0.3 * slab.pdf(beta[0]) + 0.7 * spike.pdf(beta[0])).sum()
    assert logp(point) == pytest.approx(exact + stats.beta.logpdf(0.3, prior.a, prior.b))


@pytest.mark.parametrize(
    ("size", "shapes"), list(itertools.product([1, 4, 301], [(1, 1), (0.5, 0.5), (0.01, 5000)]))
)
def test_the_quadrature_gives_each_set_of_indicators_its_probability(size, shapes):
    a, b = shapes
    (rates, log_weights), count = rate_quadrature(a, b, size), np.arange(size + 1)
    terms = np.outer(count, np.log(rates)) + np.outer(size - count, np.log1p(-rates))
    exact = special.betaln(a + count, b + size - count) - special.betaln(a, b)
    np.testing.assert_allclose(special.logsumexp(terms + log_weights, axis=1), exact, atol=1e-7)


def test_the_priors_of_gamma_and_of_a_probit_scale():
    (gamma,) = prior_draws(model_of("linear-gal").to_pymc(), "gamma")
    low, high = qz.custom_dists.gal_bounds(0.3)
    assert stats.kstest(gamma, stats.beta(3, 5, low, high - low).cdf).pvalue > LEVEL
    (sigma,) = prior_draws(model_of("ordinal-probit-two-fixed").to_pymc(), "sigma")
    assert stats.kstest(sigma**2, stats.invgamma(5, scale=2).cdf).pvalue > LEVEL


def test_counts_can_be_drawn_under_heavy_tails():
    graph = model_of("poisson", priors={"beta": priors.Lasso(0.5, 1)}).to_pymc()
    (counts,) = prior_draws(graph, "y", count=200)
    assert counts.min() == 0 and counts.max() > 1e18


def test_a_flat_prior_cannot_be_drawn_from_but_its_posterior_can(run):
    model = model_of("linear-al", priors={"beta": priors.Flat()})
    with pytest.raises(NotImplementedError, match="flat"):
        prior_draws(model.to_pymc(), "y")
    assert_pymc_agrees(run(model, 100, 30, 1), model.to_pymc())


@pytest.mark.parametrize("prior", [SHRINKAGE[0], SHRINKAGE[-1]], ids=repr)
@pytest.mark.slow
def test_the_graph_can_be_drawn(prior):
    pytest.importorskip("graphviz")
    graph = model_of("linear-gal", priors={"beta": prior}).to_pymc()
    assert "beta -> y" in pm.model_to_graphviz(graph).source
