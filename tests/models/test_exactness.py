"""Every model's density against the PyMC distributions, and its samplers against that density."""

import numpy as np
import pandas as pd
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import special, stats

import quantilezoo as qz
from quantilezoo._parts.first_stages.mixing_measure import clusters_of
from quantilezoo._parts.laws.poisson import Poisson
from quantilezoo._sampling.posterior import Posterior
from quantilezoo.priors import Lasso, Normal
from tests.agreement import standard_error
from tests.selection import slow_except
from validation.cases import CASES, simulate

FIXED_DIMENSION = [n for n in CASES if not n.endswith(("dp", "spike-and-slab"))]


def model_of(name, size=40, **changes):
    return CASES[name].build(simulate(CASES[name], np.random.default_rng(0), size)[1], **changes)


def scattered(posterior, count):
    centre, spread = posterior.map.rough()
    return centre + 2 * spread * np.random.default_rng(1).normal(size=(count, len(centre)))


@pytest.mark.parametrize("name", FIXED_DIMENSION)
def test_density_is_the_pymc_models(name):
    model = model_of(name)
    regression, graph = model._regressions[0], model.to_pymc()
    posterior = Posterior(regression)
    draws = posterior.values(scattered(posterior, 3))
    ours = regression.log_prior(draws) + regression.pointwise(draws, regression.rows).sum(axis=1)
    logp = remove_value_transforms(graph).compile_logp(mode="FAST_COMPILE")
    for k in range(3):
        point = {name: values[k] for name, values in draws.items()}
        assert ours[k] == pytest.approx(logp(point), rel=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_coordinates_invert_and_have_their_jacobian(name):
    posterior = Posterior(model_of(name)._regressions[0])
    u = scattered(posterior, 1)
    draws, jacobian = posterior.map.decode(u)
    np.testing.assert_allclose(posterior.map.encode(draws), u, atol=1e-9)
    steps = 1e-5 * np.eye(u.shape[1])
    plus, minus = (
        np.column_stack([*posterior.map.decode(u + s)[0].values()]) for s in (steps, -steps)
    )
    assert jacobian[0] == pytest.approx(np.linalg.slogdet((plus - minus) / 2e-5)[1], abs=1e-5)


def moments(u, centre):
    return np.hstack([u, abs(u - centre)])


@pytest.mark.sampling
def assert_agrees_with_importance_sampling(model, sampler, run, draws=3000):
    posterior = Posterior(model._regressions[0])
    u = posterior.map.encode(run(model, draws, chains=1, sampler=sampler)._levels()[0].draws)
    centre = u.mean(axis=0)
    proposal = stats.multivariate_t(centre, 1.2 * np.cov(u.T), df=5, seed=0)
    points = proposal.rvs(40_000)
    weights = special.softmax(posterior.log_density(points) - proposal.logpdf(points))
    exact = weights @ moments(points, centre)
    noise = weights**2 @ (moments(points, centre) - exact) ** 2
    found = moments(u, centre)
    errors = np.array([standard_error(column) for column in found.T])
    # The reference must be sharp too.
    assert 1 / (weights @ weights) > 500
    scores = (found.mean(axis=0) - exact) / np.sqrt(errors**2 + noise)
    assert abs(scores).max() < 4.5


# These join parts that other cases cover.
JOINED = {"endogenous-al-gal", "linear-gal", "ordinal-al", "binary-al", "probit"}
# The sweep alone mixes slowly in these, and needs more draws.
GIBBS_DRAWS = {"poisson": 7000, "endogenous-sn": 7000, "probit-adaptive-lasso": 6000}


@pytest.mark.parametrize("sampler", ["auto", "gibbs"])
@pytest.mark.parametrize("name", slow_except(FIXED_DIMENSION, set(FIXED_DIMENSION) - JOINED))
@pytest.mark.sampling
def test_sampler_agrees_with_importance_sampling(name, sampler, run):
    draws = GIBBS_DRAWS.get(name, 3000) if sampler == "gibbs" else 3000
    assert_agrees_with_importance_sampling(model_of(name), sampler, run, draws)


@pytest.mark.parametrize(
    "name", slow_except(["ordinal-gal", "endogenous-sn", "poisson"], ["endogenous-sn"])
)
@pytest.mark.sampling
def test_shrinkage_beside_an_intercept(name, run):
    model = model_of(name, priors=CASES[name].priors | {"beta": Lasso()})
    assert_agrees_with_importance_sampling(model, "gibbs", run, 5000)


def test_large_counts_with_few_rows_and_a_prior_far_from_them(run, monkeypatch):
    monkeypatch.setattr(Poisson, "differentiable", False)
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(14, 8))).add_prefix("x")
    slopes = dict.fromkeys(data, 0.005)
    data["y"] = rng.poisson(1000 * np.exp(0.3 * data.sum(axis=1)))
    model = qz.Poisson("y ~ .", data, priors={"beta": Normal(0, slopes)})
    assert not Posterior(model._regressions[0]).searchable
    assert run(model).idata.sample_stats["beta_accept"].mean() > 0.8
    assert_agrees_with_importance_sampling(model, "auto", run)


def test_the_sweep_follows_large_counts_where_tuning_turns_the_collapsed_step_off(run, monkeypatch):
    monkeypatch.setattr(Poisson, "differentiable", False)
    monkeypatch.setattr(
        "quantilezoo.custom_steps._independence.choose_mix", lambda *_, **__: (0, 1)
    )
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(40, 2))).add_prefix("x")
    slopes = dict.fromkeys(data, 0.002)
    data["y"] = rng.poisson(1000 * np.exp(0.5 * data.sum(axis=1)))
    model = qz.Poisson("y ~ .", data, priors={"beta": Normal(0, slopes)})
    statistics = run(model).idata.sample_stats
    assert not statistics["collapsed_tries"].any()
    assert statistics["beta_accept"].mean() > 0.8
    assert_agrees_with_importance_sampling(model, "auto", run)


def test_surplus_clusters_are_pooled_and_keep_the_density():
    scales = np.append(np.linspace(1, 3, 29), 500.0)
    labels = np.append(np.repeat(np.arange(29), 5), 29)
    found = clusters_of({"labels": labels, "scales": scales[labels]})
    sizes, kept = found["mixture_weight"][:-1], found["mixture_scale"][:-1]
    assert found["n_clusters"] == 30
    assert sizes.sum() == len(labels)
    at = np.array([[0], [1], [5], [1000]])
    np.testing.assert_allclose(
        stats.laplace.pdf(at, scale=kept) @ sizes,
        stats.laplace.pdf(at, scale=scales[labels]).sum(axis=1),
        rtol=1e-3,
    )


@pytest.mark.parametrize("name", ["linear-al", "tobit-gal", "ordinal-gal", "logit", "poisson"])
def test_likelihood_is_finite_far_out(name):
    regression = model_of(name)._regressions[0]
    posterior = Posterior(regression)
    draws = posterior.values(scattered(posterior, 2))
    draws["beta"][:, 0] = [-500, 500]
    assert np.isfinite(regression.pointwise(draws, regression.rows)).all()


def test_identical_rows_are_counted_once():
    data = simulate(CASES["ordinal-al"], np.random.default_rng(0), 400)[1].round()
    regression = CASES["ordinal-al"].build(data)._regressions[0]
    assert len(regression.distinct[0]) == len(data[["x1", "x2", "y"]].drop_duplicates())
    posterior = Posterior(regression)
    draws = posterior.values(scattered(posterior, 300))
    np.testing.assert_allclose(
        regression.log_likelihood(draws, regression.distinct[0]),
        regression.pointwise(draws, regression.rows).sum(axis=1),
    )
