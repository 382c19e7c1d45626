"""Smooths, group effects and large factors may change the joint model's spread."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantilezoo as qz
from tests.selection import slow_except

_SDS = np.tile([1.0, 3.0], 30)


@pytest.fixture(scope="module")
def table():
    rng, g = np.random.default_rng(0), np.arange(60).repeat(25)
    x = rng.normal(size=len(g))
    return pd.DataFrame({"g": g, "x": x, "y": x + g % 3 + _SDS[g] * rng.normal(size=len(g))})


@pytest.fixture(scope="module", params=slow_except(["C(g)", "(1 | g)"], ["(1 | g)"]))
def fit(request, table, run):
    return run(
        qz.JointQuantile(f"y ~ x + {request.param}", table, quantile=[0.1, 0.9]), 300, 200, 1
    )


def test_each_level_has_its_own_spread(fit):
    levels = np.arange(60)
    found, truth = (
        fit.at(0.9).predict({"g": levels, "x": 0 * levels}),
        levels % 3 + stats.norm.ppf(0.9) * _SDS,
    )
    assert ((found["lower"] < truth) & (truth < found["upper"])).sum() >= 52
    robust = fit.at(0.9).predict({"g": levels, "x": 0 * levels}, robust=True)
    assert np.median(robust["sd"] / found["sd"]) == pytest.approx(1, abs=0.3)


def test_every_result_has_the_same_quantiles(fit, tmp_path):
    new = pd.DataFrame({"g": [0, 1], "x": [0.5, 0.5]})
    quantiles = fit.predict(new)["mean"]
    assert fit.probability_below(quantiles[0.9].to_numpy(), new)[
        "mean"
    ].to_numpy() == pytest.approx(0.9, abs=0.03)
    effect = (
        fit.effects("g", between=(0, 1))["mean"].to_numpy() if "C(g)" in fit.model.formula else None
    )
    assert effect is None or effect == pytest.approx(quantiles.diff().iloc[1], abs=0.1)
    drawn = fit.add_posterior_predictive(1).posterior_predictive["y"].to_numpy()[0]
    assert drawn[:, :50].std(axis=0).reshape(2, -1).mean(axis=1) == pytest.approx([1, 3], rel=0.35)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(qz.load(tmp_path / "fit.nc").predict(new), fit.predict(new))


def test_a_large_factors_coefficients_have_its_spreads(table, run):
    fit = run(qz.JointQuantile("y ~ C(g)", table, quantile=0.9), 50, 100, 1)
    beta, predicted = fit.summary()["mean"], fit.predict({"g": [0, 1]})["mean"]
    assert predicted.to_numpy() == pytest.approx(
        beta[["beta[Intercept]", "beta[C(g)[T.1]]"]].cumsum()
    )


def test_a_new_group_may_have_any_spread(table, run):
    fit = run(qz.JointQuantile("y ~ x + (1 | g)", table, quantile=[0.5, 0.99]), 300, 100, 1)
    sds = fit.predict({"x": [0.0], "g": [99]}, groups="new")["sd"]
    assert sds[0.99].item() > 2 * sds[0.5].item()


def test_even_spreads_get_no_effects(table):
    even = table.assign(y=table["x"] + np.random.default_rng(1).normal(size=len(table)))
    assert "scale effects" not in str(qz.JointQuantile("y ~ s(x) + (1 | g)", even))


def test_the_motorcycle_quantiles_follow_the_spread(shared, run):
    data = pd.read_csv(shared / "data/mcycle.csv")
    fit = run(qz.JointQuantile("accel ~ s(times, k=20)", data, quantile=[0.1, 0.9]), 300, 300, 1)
    quantiles = fit.predict({"times": [8, 30]})["mean"]
    before, after = quantiles[0.9] - quantiles[0.1]
    assert before < 10
    assert 50 < after < 120
