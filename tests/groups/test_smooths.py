"""A smooth's columns, its learning rate, and its results."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantilezoo as qz
from quantilezoo._parts.learning_rate import calibrated_rate
from tests.agreement import assert_same_posterior
from validation.effects import bends


@pytest.fixture(scope="module")
def wave():
    rng = np.random.default_rng(0)
    x = rng.random(600)
    return pd.DataFrame({"x": x, "y": np.sin(3 * np.pi * x) + 0.4 * rng.normal(size=600)})


@pytest.fixture(scope="module")
def fit(wave, run):
    return run(qz.LinearQuantile("y ~ s(x, k=14)", wave, quantile=[0.1, 0.5]), 400, 150, 1)


def test_the_bends_have_the_prior_of_the_integrated_squared_curvature(wave):
    data = wave.assign(x=np.exp(4 * wave["x"]))
    ours = qz.LinearQuantile("y ~ s(x, k=8)", data)._regressions[0].rows.smooth_coefficient.dense
    theirs = bends(data["x"].to_numpy(), 8)
    np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-5)


@pytest.mark.parametrize("p", [0.1, 0.5])
def test_the_rate_under_normal_errors_is_its_closed_form_and_under_its_own_law_is_one(p):
    levels, ones = (np.arange(200_000) + 0.5) / 200_000, np.ones(200_000)
    expected = stats.norm.pdf(stats.norm.ppf(p)) ** 2 / (p * (1 - p))
    assert calibrated_rate(3 * stats.norm.ppf(levels), p, ones, 0) == pytest.approx(
        expected, rel=0.02
    )
    own = stats.laplace_asymmetric.ppf(levels, np.sqrt(p / (1 - p)))
    assert calibrated_rate(own, p, ones, 0) > 0.93


def test_the_curve_is_found_and_centred_and_its_bands_cover(fit, wave):
    grid = pd.DataFrame({"x": np.linspace(0.03, 0.97, 60)})
    for p in (0.1, 0.5):
        one, truth = fit.at(p), np.sin(3 * np.pi * grid["x"]) + 0.4 * stats.norm.ppf(p)
        found = one.predict(grid, robust=True)
        assert np.sqrt(np.mean((found["mean"] - truth) ** 2)) < 0.13
        assert truth.between(found["lower"], found["upper"]).mean() > 0.75
        intercept = one.summary(robust=False)["mean"].iloc[0]
        assert one.predict(robust=False)["mean"].mean() == pytest.approx(intercept)
    assert fit.at(0.5).summary().index[1:].tolist() == ["beta[s(x)]", "sigma", "smooth_sd[s(x)]"]
    assert "learning rate" in str(fit.model)


def test_beyond_the_data_it_goes_on_straight_with_a_notice(fit, wave):
    top = wave["x"].max()
    with pytest.warns(qz.DataWarning, match="straight line for 3 rows beyond"):
        found = fit.at(0.5).predict(pd.DataFrame({"x": top + np.array([-1e-5, 0, 1, 2, 3])}))[
            "mean"
        ]
    np.testing.assert_allclose(np.diff(found)[1:], (found[1] - found[0]) / 1e-5, rtol=1e-4)


def test_effects_and_plots_see_through_it(fit):
    found = fit.at(0.5).effects("x", between=(0.5, 1 / 6), robust=True).iloc[0]
    assert found["mean"] == pytest.approx(2, abs=4 * found["sd"])
    assert 0.04 < found["sd"] < 0.15
    x, y = fit.at(0.5).plot_quantiles("x").axes[0].lines[0].get_data()
    assert abs(y - np.sin(3 * np.pi * x)).mean() < 0.1


def test_criteria_prefer_it_to_a_line_and_arviz_is_refused(fit, wave, run):
    line = run(qz.LinearQuantile("y ~ x", wave), 200, 100, 1)
    ranking = qz.compare({"line": line, "curve": fit.at(0.5)})
    assert ranking.index[0] == "curve"
    assert 4 < ranking.at["curve", "p_loo"] < 25
    assert ranking.at["curve", "waic"] == pytest.approx(ranking.at["curve", "loo"], abs=1)
    with pytest.raises(qz.InputError, match="cannot allow for a learning rate"):
        fit.at(0.5).add_log_likelihood()
    with pytest.raises(ValueError, match="not supported with a smooth"):
        fit.log_marginal_likelihood()


def test_each_level_has_its_own_curve_and_height(wave, run):
    data = wave.assign(g=np.arange(600) % 2)
    data["y"] += data["g"] * (5 - np.sin(3 * np.pi * data["x"]))
    fit = run(qz.LinearQuantile("y ~ s(x, by=g)", data), 200, 150, 1)
    new = pd.DataFrame({"x": [1 / 6, 0.5] * 2, "g": [0, 0, 1, 1]})
    np.testing.assert_allclose(fit.predict(new, robust=False)["mean"], [1, -1, 5, 5], atol=0.3)
    bent, flat = fit.idata.posterior["smooth_sd"].mean(["chain", "draw"]).to_numpy()
    assert bent > 3 * flat


def test_a_tail_curve_follows_a_dip_in_a_small_sample(run):
    """At the large-sample learning rate it would cut across."""
    x = np.linspace(0, 1, 130)
    noise = 0.15 * np.random.default_rng(0).normal(size=130)
    data = pd.DataFrame({"x": x, "y": noise - np.exp(-(((x - 0.4) / 0.08) ** 2))})
    fit = run(qz.LinearQuantile("y ~ s(x, k=15)", data, quantile=0.9), 400, 200, 1)
    found = fit.predict(pd.DataFrame({"x": [0.4]}), robust=False)
    assert found["mean"].item() == pytest.approx(-0.81, abs=0.25)


def test_the_pymc_model_has_the_learning_rate(wave):
    model = qz.LinearQuantile("y ~ s(x, k=5)", wave, quantile=0.2)
    r, graph = model._regressions[0], model.to_pymc()
    point = graph.initial_point(0)
    own, more = graph.compile_fn(
        [graph.observedlogp, graph.potentiallogp],
        inputs=graph.value_vars,
        on_unused_input="ignore",
        mode="FAST_COMPILE",
    )(point)
    assert 0 < r.rate < 1
    assert own + more == pytest.approx(r.rate * own)


@pytest.mark.slow
def test_the_three_samplers_agree_under_a_learning_rate(wave, run):
    model = qz.LinearQuantile("y ~ s(x, k=7)", wave[:200], quantile=0.2)
    auto = run(model, 2000)
    assert_same_posterior(auto, run(model, 4000, sampler="gibbs"))
    assert_same_posterior(auto, run(model, 1500, 700, sampler="nuts"))
