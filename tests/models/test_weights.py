"""Sampling weights and frequencies: the posterior that they give, under every sampler."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms

import quantilezoo as qz
from quantilezoo._parts import regression as regression_module
from quantilezoo._sampling.posterior import Posterior
from tests.agreement import assert_same_posterior
from tests.models.test_exactness import (
    FIXED_DIMENSION,
    assert_agrees_with_importance_sampling,
    scattered,
)
from tests.selection import slow_except
from validation.cases import CASES, WITH_FACTORS, simulate
from validation.plans import hamiltonian_alone

EVERY = CASES | WITH_FACTORS


def data_of(name, size=40):
    rng = np.random.default_rng(0)
    data = simulate(EVERY[name], rng, size)[1]
    # The weights depend on the response, so that a sampler which ignored them would be far off.
    heavy = data["y"] > data["y"].median()
    return data.assign(pw=50 * rng.uniform(0.5, 1.5, len(data)) * np.where(heavy, 3, 1))


def weighted(name, **changes):
    return EVERY[name].build(data_of(name), weights="pw", **changes)


@pytest.mark.parametrize(
    "name", slow_except(FIXED_DIMENSION, ["tobit-al", "ordinal-al", "poisson", "endogenous-sn"])
)
def test_the_density_has_each_rows_likelihood_to_the_power_of_its_weight(name):
    data, model = data_of(name), weighted(name)
    r, plain = model._regressions[0], remove_value_transforms(EVERY[name].build(data).to_pymc())
    posterior = Posterior(r)
    draws = posterior.values(scattered(posterior, 1))
    point = {name: values[0] for name, values in draws.items()}
    by_row = plain.compile_logp(plain.observed_RVs, sum=False, mode="FAST_COMPILE")(point)
    prior = plain.compile_logp(plain.free_RVs, mode="FAST_COMPILE")(point)
    expected = prior + sum(by_row) @ (data["pw"] / data["pw"].mean())
    ours = r.log_prior(draws) + r.log_likelihood(draws, r.distinct[0])
    graph = remove_value_transforms(model.to_pymc()).compile_logp(mode="FAST_COMPILE")(point)
    assert [ours[0], graph] == pytest.approx([expected] * 2, rel=1e-9)


@pytest.mark.parametrize("name", slow_except(FIXED_DIMENSION, ["linear-al", "ordinal-al"]))
@pytest.mark.sampling
def test_the_default_sampler_agrees_with_importance_sampling(name, run):
    assert_agrees_with_importance_sampling(weighted(name), "auto", run)


@pytest.mark.parametrize("tries", [2, 6])
def test_without_a_sweep_the_hamiltonian_step_helps_only_a_loose_proposal(tries, run, monkeypatch):
    monkeypatch.setattr(
        "quantilezoo.custom_steps._independence.choose_mix", lambda *_, **__: (tries, 5)
    )
    model = weighted("ordinal-al")
    ran = run(model, 200, chains=1).idata.sample_stats["hamiltonian_accept"].notnull()
    assert int(ran.sum()) == (40 if tries == 6 else 0)
    assert_agrees_with_importance_sampling(model, "auto", run)


@pytest.mark.parametrize("name", slow_except(FIXED_DIMENSION, ["linear-al"]))
@pytest.mark.sampling
def test_the_hamiltonian_plan_agrees_with_importance_sampling(name, run):
    with hamiltonian_alone():
        assert_agrees_with_importance_sampling(weighted(name), "auto", run)


@pytest.mark.parametrize("name", slow_except(["linear-al", "linear-lasso"], ["linear-al"]))
@pytest.mark.sampling
def test_the_sweep_agrees_with_importance_sampling(name, run):
    assert_agrees_with_importance_sampling(weighted(name), "gibbs", run)


@pytest.mark.parametrize("stage", slow_except(["al", "sn", "aep"], ["al"]))
@pytest.mark.sampling
def test_the_sweep_of_a_first_stage_agrees_with_importance_sampling(stage, run):
    model = weighted(f"endogenous-{stage}", left=None)
    assert_agrees_with_importance_sampling(model, "gibbs", run, 7000)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "linear-spike-and-slab",
        "poisson-spike-and-slab",
        "factor-linear-al",
        "factor-poisson",
        "factors-ordinal-al",
    ],
)
def test_selection_and_factors_agree_with_nuts(name, run):
    model, certain = weighted(name), ["inclusion[x1]"] * (name == "poisson-spike-and-slab")
    fits = run(model, 4000, 1000), run(model, 3000, 1000, sampler="nuts")
    assert_same_posterior(*fits, certain=certain)


@pytest.mark.parametrize("name", ["linear-al", "endogenous-sn", "endogenous-aep"])
def test_the_augmented_model_has_the_weighted_posterior(name):
    """Given the mixing variables, the sweep's Gaussian is the augmented model's conditional."""
    model = weighted(name, **{"left": None} if "endogenous" in name else {})
    graph, r = model.to_pymc(augmented=True), model._regressions[0]
    logp, point = graph.compile_logp(mode="FAST_COMPILE"), graph.initial_point()
    form, moved = r.law.normal_form(r, False), point | {"beta": point["beta"] + 0.3}

    def height(at):
        error = form.response(at) - r.location(at)
        return (
            r.parameters["beta"].prior.log_density(at["beta"]) - form.precision(at) @ error**2 / 2
        )

    assert logp(moved) - logp(point) == pytest.approx(height(moved) - height(point))


def test_the_scale_of_the_weights_changes_nothing(run):
    data, case = data_of("ordinal-al"), CASES["ordinal-al"]
    found = [
        run(case.build(data, weights=data["pw"] * scale, priors=None), 50, 50, 1).summary(
            robust=False
        )
        for scale in (1, 2.0**-900, 2.0**1010)
    ]
    pd.testing.assert_frame_equal(found[0], found[1])
    pd.testing.assert_frame_equal(found[0], found[2])


def test_equal_weights_give_the_unweighted_draws(engel, run):
    fits = (
        run(qz.LinearQuantile("foodexp ~ income", engel, weights=weights), 50, 50, 1)
        for weights in (None, np.full(len(engel), 7.3))
    )
    pd.testing.assert_frame_equal(*(fit.summary(robust=False) for fit in fits), rtol=1e-6)


def test_rows_that_differ_only_in_their_weight_are_counted_once():
    data = data_of("logit", 400).round({"x1": 0, "x2": 0})
    r = CASES["logit"].build(data, weights="pw")._regressions[0]
    assert len(r.distinct[0]) == len(data[["x1", "x2", "y"]].drop_duplicates())
    draws = Posterior(r).values(scattered(Posterior(r), 5))
    expected = r.pointwise(draws, r.rows) @ (data["pw"] / data["pw"].mean())
    np.testing.assert_allclose(r.log_likelihood(draws, r.distinct[0]), expected)


@pytest.mark.parametrize("name", ["tobit-al", "linear-gal", "ordinal-al", "logit", "poisson"])
def test_what_needs_the_sweep_is_refused_where_there_is_none(name):
    model = weighted(name)
    for ask, named in [
        (lambda: model.fit(sampler="gibbs"), "sampler='gibbs'"),
        (lambda: model.fit(keep_latent=True), "keep_latent"),
        (lambda: model.to_pymc(augmented=True), "augmented=True"),
        (model.gibbs_steps, "gibbs_steps"),
    ]:
        with pytest.raises(qz.InputError, match=f"{named}.*with weights.*'auto' and 'nuts'"):
            ask()


def test_a_dirichlet_process_refuses_weights():
    with pytest.raises(qz.InputError, match=r"weights cannot go with a Dirichlet.*'al', 'sn'"):
        weighted("endogenous-aldp")


def test_a_weight_is_no_part_of_a_rows_predictive_law(run):
    model = weighted("linear-al")
    fit = run(model)
    with model.to_pymc(), pytest.warns(UserWarning, match="Potentials"):
        found = pm.sample_posterior_predictive(fit.idata, random_seed=1, progressbar=False)
    spreads = found.posterior_predictive["y"].std(["chain", "draw"])
    assert spreads.max() < 1.5 * spreads.min()


@pytest.mark.parametrize(
    ("name", "sampler"),
    [("tobit-gal", "gibbs"), ("endogenous-aldp", "auto"), ("factor-poisson", "auto")],
)
@pytest.mark.filterwarnings("ignore:Censoring may bias")
def test_frequencies_give_the_fit_of_the_repeated_rows(name, sampler, run):
    data = data_of(name)
    counts = np.random.default_rng(1).integers(0, 4, len(data)) + (name == "factor-poisson")
    ours = EVERY[name].build(data, frequencies=counts, priors=None)
    theirs = EVERY[name].build(data.loc[data.index.repeat(counts)], priors=None)
    ours, theirs = (run(model, 40, 20, 1, sampler=sampler) for model in (ours, theirs))
    pd.testing.assert_frame_equal(ours.summary(robust=False), theirs.summary(robust=False))
    predicted = ours.predict(robust=False)
    assert predicted["mean"].isna().tolist() == (counts == 0).tolist()
    pd.testing.assert_frame_equal(
        predicted.loc[data.index.repeat(counts)], theirs.predict(robust=False)
    )


def test_transforms_learn_from_the_repeated_rows(engel):
    counts = np.where(engel["income"] > 1000, 5, 1)
    formula = "foodexp ~ scale(income) + bs(log(income), df=4)"
    ours = qz.LinearQuantile(formula, engel, frequencies=counts)
    theirs = qz.LinearQuantile(formula, engel.loc[engel.index.repeat(counts)])
    np.testing.assert_array_equal(*(model._regressions[0].rows.x for model in (ours, theirs)))
    assert len(ours.data) == len(engel)


@pytest.mark.parametrize("plan", ["auto", "hamiltonian"])
@pytest.mark.parametrize(
    "name", slow_except(["linear-al", "ordinal-al", "tobit-gal", "poisson"], ["ordinal-al"])
)
def test_many_repeats_are_sampled_from_the_distinct_rows(name, plan, run, monkeypatch):
    monkeypatch.setattr(regression_module, "_MANY_ROWS", 100)
    model = weighted(name, frequencies=np.arange(40) % 20 + 2)
    assert len(model._regressions[0].condensed().rows) == 40
    if plan == "auto":
        assert_agrees_with_importance_sampling(model, "auto", run)
    else:
        with hamiltonian_alone():
            assert_agrees_with_importance_sampling(model, "auto", run)


@pytest.mark.slow
def test_the_distinct_rows_serve_nuts_and_the_sweep_too(run, monkeypatch):
    model = CASES["linear-spike-and-slab"].build(
        data_of("linear-spike-and-slab"), frequencies=[12] * 40
    )
    whole = run(model, 6000, sampler="gibbs")
    monkeypatch.setattr(regression_module, "_MANY_ROWS", 100)
    monkeypatch.setattr(type(model._regressions[0].law), "differentiable", False)
    assert_same_posterior(whole, run(model, 6000), certain=["inclusion[x1]"])
    model = CASES["ordinal-al"].build(data_of("ordinal-al"), frequencies=[12] * 40)
    assert_agrees_with_importance_sampling(model, "nuts", run)
