"""The default sampler picks a plan that suits, and mixes on awkward designs."""

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from tests.agreement import assert_same_posterior
from tests.sampling.models import EVERY, data_of, model_of
from tests.selection import slow_except
from validation.plans import only


def wide(rows, terms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, terms))).add_prefix("x")
    data["g"], data["h"] = rng.permutation(rows) % 20, rng.permutation(rows) % 31
    return data.assign(y=data["x0"] + np.sin(data["g"]) + rng.normal(size=rows))


def least_ess(fit):
    return fit.summary(robust=False)["ess_bulk"].min()


def test_many_terms_get_the_hamiltonian_step_and_few_the_collapsed_one(run):
    fit = run(qz.LinearQuantile("y ~ .", wide(2000, 60), quantile=0.1), 1000, 500, 1)
    assert fit.idata.sample_stats["hamiltonian_accept"].mean() > 0.6
    assert not fit.idata.sample_stats["collapsed_tries"].any()
    assert least_ess(fit) > 150
    statistics = run(qz.LinearQuantile("y ~ x0 + x1", wide(500, 2))).idata.sample_stats
    assert statistics["collapsed_tries"].all()
    assert statistics["hamiltonian_accept"].isnull().all()


@pytest.mark.parametrize("level", slow_except([0, 3], [0]))
def test_a_level_that_the_data_do_not_bound_mixes(level, run):
    """The first is the reference level."""
    data = wide(1200, 2).assign(high=lambda data: (data["x1"] > 0) & (data["g"] != level))
    with pytest.warns(qz.DataWarning, match="do not bound 1 of the 20 levels"):
        model = qz.Probit("high ~ x0 + C(g)", data)
    assert least_ess(run(model, 1000, 400, 1)) > 100


def test_a_regressor_far_from_zero_mixes_as_well(run):
    data = wide(240, 1).assign(x=lambda data: 1.7e9 + 1000 * data["x0"])
    fit = run(qz.LinearQuantile("y ~ x + C(g)", data), 1000, chains=1)
    assert least_ess(fit) > 150
    assert fit.summary(robust=False).loc["beta[x]", "mean"] == pytest.approx(0.001, abs=0.0003)


TERMS = ["(1 | g) + (1 | h)", "C(g) + (1 | g:h)", "(1 + x0 | g) + s(x1)"]


@pytest.mark.parametrize("terms", slow_except(TERMS, TERMS[:1]))
def test_crossed_and_nested_terms_mix(terms, run):
    model = qz.LinearQuantile(f"y ~ x0 + {terms}", wide(3000, 2), error="al")
    assert least_ess(run(model, 600, 300, 1)) > 100


def test_the_sds_and_correlations_of_many_slopes_mix_after_a_short_tuning(run):
    data = wide(400, 3)
    effects = np.random.default_rng(1).normal(size=(20, 3))[data["g"]]
    data["y"] += (effects * data[["x0", "x1", "x2"]]).sum(axis=1)
    model = qz.LinearQuantile("y ~ x0 + x1 + x2 + (1 + x0 + x1 + x2 | g)", data, error="al")
    assert least_ess(run(model, 400, 200, 1)) > 40


@pytest.mark.slow
def test_the_hamiltonian_plan_enters_the_funnel_of_a_weak_instrument(run):
    data = wide(500, 3).rename(columns={"x1": "w", "x2": "v"})
    data["d"] = 0.1 * data["w"] + data["v"]
    data["y"] += data["d"] + data["v"] - np.sin(data["g"])
    with pytest.warns(qz.DataWarning, match="is weak"):
        model = qz.EndogenousQuantile("y ~ x0 + [d ~ w]", data)
    with only("hamiltonian"):
        found = run(model, 30_000)
    assert_same_posterior(found, run(model, 30_000))


def test_kept_latent_variables_belong_to_their_draw(run):
    data = wide(600, 1).assign(high=lambda data: data["y"] > 0)
    fit = run(qz.Probit("high ~ x0 + C(g)", data), 100, 50, 1, keep_latent=True)
    latent = fit.idata.posterior["latent"].to_numpy()
    assert ((latent > 0) == data["high"].to_numpy()).all()
    assert (np.diff(latent, axis=1) != 0).all()


def test_the_scale_of_the_weights_changes_nothing_and_equal_ones_are_none(engel, run):
    def summary(weights):
        model = qz.LinearQuantile("foodexp ~ income", engel, weights=weights, error="al")
        return run(model, 50, 50, 1).summary(robust=False)

    for scale in 2.0**-900, 2.0**1010:
        pd.testing.assert_frame_equal(summary(engel["income"] * scale), summary(engel["income"]))
    pd.testing.assert_frame_equal(summary(None), summary(np.full(len(engel), 7.3)), rtol=1e-6)


@pytest.mark.parametrize("name", ["tobit-al", "linear-gal", "ordinal-al", "logit", "poisson"])
def test_what_needs_the_sweep_is_refused_where_weights_rule_it_out(name):
    model = model_of(name, weights="pw")
    for ask, named in [
        (lambda: model.fit(sampler="gibbs"), "sampler='gibbs'"),
        (lambda: model.fit(keep_latent=True), "keep_latent"),
        (lambda: model.to_pymc(augmented=True), "augmented=True"),
        (model.gibbs_steps, "sampler='gibbs'"),
    ]:
        with pytest.raises(qz.InputError, match=f"{named}.*with weights.*'auto' and 'nuts'"):
            ask()


def test_a_dirichlet_process_refuses_weights():
    with pytest.raises(qz.InputError, match=r"weights cannot go with a Dirichlet.*'al', 'sn'"):
        model_of("endogenous-aldp", weights="pw")


@pytest.mark.parametrize("name", ["tobit-gal", "endogenous-aldp", "factor-poisson"])
@pytest.mark.filterwarnings("ignore:Censoring may bias")
def test_frequencies_give_the_fit_of_the_repeated_rows(name, run):
    data = data_of(name)
    counts = np.random.default_rng(1).integers(0, 4, len(data)) + (name == "factor-poisson")
    ours = EVERY[name].build(data, frequencies=counts, priors=None)
    theirs = EVERY[name].build(data.loc[data.index.repeat(counts)], priors=None)
    ours, theirs = (run(model, 40, 20, 1) for model in (ours, theirs))
    pd.testing.assert_frame_equal(ours.summary(robust=False), theirs.summary(robust=False))
    predicted = ours.predict(robust=False)
    assert predicted["mean"].isna().tolist() == (counts == 0).tolist()
    repeated = predicted.loc[data.index.repeat(counts)]
    pd.testing.assert_frame_equal(repeated, theirs.predict(robust=False))


def test_transforms_learn_from_the_repeated_rows(engel, run):
    counts = np.where(engel["income"] > 1000, 5, 1)
    formula = "foodexp ~ scale(income) + bs(log(income), df=4)"
    ours = qz.LinearQuantile(formula, engel, frequencies=counts)
    theirs = qz.LinearQuantile(formula, engel.loc[engel.index.repeat(counts)])
    assert len(ours.data) == len(engel)
    pd.testing.assert_frame_equal(
        *(run(k, 40, 20, 1).summary(robust=False) for k in (ours, theirs))
    )
