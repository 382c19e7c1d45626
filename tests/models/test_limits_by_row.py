"""Limits that differ from row to row, and a column that marks the censored rows."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats

import quantilezoo as qz
from quantilezoo.results._plots.error_density import _uncensored
from tests.agreement import assert_same_posterior

RNG = np.random.default_rng(0)
X, W, NOISE = RNG.normal(size=(3, 300))
CAP = RNG.choice([1.5, 2.5, np.inf], 300)
LATENT = 1 + X + NOISE
DATA = pd.DataFrame({"x": X, "w": W, "d": W + NOISE / 2 + RNG.normal(size=300), "cap": CAP})
DATA = DATA.assign(y=np.minimum(LATENT, CAP), cut=1 * (LATENT > CAP), g=np.arange(300) % 25)


def tobit(data=DATA, formula="y ~ x", **arguments):
    return qz.TobitQuantile(formula, data, **{"left": None, "error": "al"} | arguments)


@pytest.fixture(scope="module")
def fit(run):
    return run(tobit(right="cap", quantile=[0.25, 0.5, 0.75]))


def test_the_likelihood_is_scipys():
    data = DATA.assign(cut=np.where(X < -1, -1, DATA["cut"]))
    r = tobit(data, censored="cut", quantile=0.3)._regressions[0]
    law = stats.laplace_asymmetric(np.sqrt(0.3 / 0.7), 0.8 + 1.1 * X, 0.4 / np.sqrt(0.3 * 0.7))
    sides = [data["cut"] > 0, data["cut"] < 0]
    expected = np.select(
        sides, [law.logsf(data["y"]), law.logcdf(data["y"])], law.logpdf(data["y"])
    )
    draws = {"beta": np.array([[0.8, 1.1]]), "sigma": np.array([0.4])}
    np.testing.assert_allclose(r.pointwise(draws, r.rows)[0], expected, rtol=1e-10)


@pytest.mark.parametrize(
    "arguments",
    [
        {"right": CAP},
        {"censored": "cut"},
        {"censored": DATA["cut"] == 1},
        {"censored": DATA["cut"].map({0: "none", 1: "Right"})},
        {"censored": "cut", "right": "cap"},
    ],
)
def test_every_way_of_saying_it_gives_the_same_draws(arguments, run):
    ours, theirs = (run(tobit(**each), 50, 50, 1) for each in ({"right": "cap"}, arguments))
    np.testing.assert_allclose(ours.idata.posterior["beta"], theirs.idata.posterior["beta"])


@pytest.mark.parametrize(
    ("kind", "formula", "more"),
    [
        (qz.TobitQuantile, "y ~ x", {"weights": np.exp(W / 3)}),
        pytest.param(qz.TobitQuantile, "y ~ x + (1 | g)", {}, marks=pytest.mark.slow),
        pytest.param(qz.TobitQuantile, "y ~ x", {"error": "gal"}, marks=pytest.mark.slow),
        pytest.param(qz.EndogenousQuantile, "y ~ x + [d ~ w]", {}, marks=pytest.mark.slow),
    ],
)
def test_a_constant_column_is_a_number(kind, formula, more, run):
    data = DATA.assign(y=np.clip(LATENT, 0, 2.5), low=0, high=2.5)
    limits = {"left": 0, "right": 2.5}, {"left": "low", "right": "high"}
    fits = [
        run(kind(formula, data, **each, **{"error": "al"} | more), 700, chains=1) for each in limits
    ]
    assert_same_posterior(*fits)


def test_the_counts_are_printed():
    text, count = str(tobit(censored="cut")), DATA["cut"].sum()
    assert f"{300 - count} exact rows, {count} right-censored" in text


def test_the_default_limit_gives_way_to_marks():
    assert (DATA["y"] < 0).any()
    assert "left" not in str(qz.TobitQuantile("y ~ x", DATA, censored="cut"))
    with pytest.raises(qz.InputError, match="beyond its censoring limit left=0"):
        qz.TobitQuantile("y ~ x", DATA, censored="cut", left=0)


def test_a_dot_leaves_the_limits_out():
    model = tobit(DATA[["y", "x", "cap", "cut"]], "y ~ .", right="cap", censored="cut")
    assert (model.terms, model.predictors) == (["Intercept", "x"], ["x"])
    assert model.limit_columns == ["cap"]


def test_a_limit_in_another_precision_still_censors():
    data = DATA.assign(cap=CAP + 0.1, y=np.minimum(LATENT, CAP + 0.1).astype("float32"))
    r = tobit(data, right="cap")._regressions[0]
    np.testing.assert_array_equal(r.outcome.sides(r.rows.seen), LATENT > CAP + 0.1)


@pytest.mark.parametrize(
    ("changes", "arguments", "message", "row"),
    [
        ({"cap": 0.5}, {"right": "cap"}, "beyond its censoring limit 0.5, which right", 2),
        ({"cut": 2}, {"censored": "cut"}, "unknown code 2 in row 0", 0),
        ({"cut": "yes"}, {"censored": "cut"}, "unknown code 'yes'", 0),
        ({"cap": "high"}, {"right": "cap"}, "must be numbers, not 'high'", 0),
        ({"cap": -np.inf}, {"right": "cap"}, "or inf for no limit", 0),
        ({"low": 9}, {"left": "low", "right": 8}, "left does not lie below right", 0),
        ({"cut": -DATA["cut"]}, {"right": "cap", "censored": "cut"}, "on the other side", ...),
        ({"cut": 1}, {"censored": "cut"}, "wholly censored", None),
        ({}, {"right": "cpa"}, "right must name a column.*no column 'cpa'", None),
        ({}, {"censored": [0, 1]}, "one value for each of the 300 rows", None),
        ({}, {"right": np.nan}, "one number, a column's name or None", None),
    ],
)
def test_bad_input(changes, arguments, message, row):
    with pytest.raises(qz.InputError, match=message) as caught:
        tobit(DATA.assign(**changes), **arguments)
    assert caught.value.row == (DATA["cut"].idxmax() if row is ... else row)


def test_idle_and_missing_limits_are_told_of():
    with pytest.warns(qz.DataWarning, match=r"No row is censored at right \('cap'\)"):
        tobit(DATA.assign(cap=99.0), right="cap")
    with pytest.warns(qz.DataWarning, match=r"Dropped \d+ of 300 rows .*\(cap: "):
        tobit(DATA.replace(np.inf, np.nan), right="cap")


def test_predictions_stop_at_each_rows_limit(fit):
    new = pd.DataFrame({"x": 3.0, "cap": [1.5, 2.5, np.inf]})
    beta = fit.idata.posterior["beta"].sel(tau=0.5).mean(["chain", "draw"]).to_numpy()
    with pytest.warns(qz.DataWarning, match="shrunk to a censoring limit"):
        found = fit.at(0.5).predict(new, robust=True)
    np.testing.assert_allclose(found["mean"], [1.5, 2.5, beta @ [1, 3]])
    assert (found["upper"] <= new["cap"]).all()
    with pytest.warns(qz.DataWarning, match="no limit on the right"):
        np.testing.assert_allclose(fit.at(0.5).predict(new[["x"]])["mean"], beta @ [1, 3])
    density = fit.predictive_density(new, grid=[2, 3])
    np.testing.assert_array_equal(density > 0, [[0, 0], [1, 0], [1, 1]])


def test_effects_and_draws_keep_each_rows_limit(fit):
    one = fit.at(0.5)
    beta = one.idata.posterior["beta"].to_numpy().reshape(-1, 2)
    before, after = (np.minimum(beta[:, :1] + beta[:, 1:] * x, CAP) for x in (X, X + 1))
    assert one.effects("x", robust=True)["mean"].item() == pytest.approx((after - before).mean())
    ours = one.add_posterior_predictive(0).posterior_predictive["y"].to_numpy()
    graph = one.model.to_pymc(quantile=0.5)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        found = pm.sample_posterior_predictive(one.idata, graph, random_seed=0, progressbar=False)
    for draws in (ours, found.posterior_predictive["y"].to_numpy()):
        assert (draws <= CAP).all()
        assert (draws == CAP).mean() == pytest.approx(DATA["cut"].mean(), abs=0.03)


@pytest.mark.parametrize("arguments", [{"right": "cap"}, {"censored": "cut"}])
def test_the_histogram_of_errors_allows_for_the_hidden_rows(arguments):
    rng = np.random.default_rng(1)
    errors, cap = rng.normal(size=20_000), rng.uniform(-1, 4, 20_000)
    data = pd.DataFrame({"y": np.minimum(errors, cap), "cap": cap, "cut": errors > cap})
    r = tobit(data, "y ~ 1", **arguments)._regressions[0]
    seen, weights = _uncensored(r.outcome, r.rows, np.zeros(20_000))
    assert weights[seen > 1].sum() == pytest.approx(stats.norm.sf(1), abs=0.01)


def test_a_saved_fit_keeps_them(run, tmp_path):
    fit = run(tobit(right=CAP, censored="cut"), 40, 20)
    fit.save(tmp_path / "fit.nc")
    loaded = qz.load(tmp_path / "fit.nc")
    assert str(loaded.model) == str(fit.model)
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())
    pd.testing.assert_series_equal(loaded.criteria(), fit.criteria())
