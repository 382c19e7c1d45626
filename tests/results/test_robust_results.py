"""Robust predictions and effects, contrasts, the test of equal slopes, and robust draws."""

from functools import partial
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.regression.quantile_regression import QuantReg

import quantilezoo as qz
from quantilezoo.results import _information
from tests.inside import groups_of, make_idata

pytestmark = pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")

TAILS = {"quantile": [0.25, 0.75]}


@pytest.fixture(scope="module")
def data():
    rng, row = np.random.default_rng(0), np.arange(600)
    w, v, e = rng.normal(size=(3, 600))
    y = (w + v) / 2 + e
    columns = {"w": w, "x": w + v, "y": y, "g": row % 20, "kind": row % 3, "unit": row // 50}
    return pd.DataFrame(columns | {"grade": np.digitize(y, [-1, 0, 1]), "hours": y.clip(0, 2)})


@pytest.fixture(scope="module")
def quartiles(engel, run):
    return run(qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.75, 0.25, 0.5]), 2000)


def draws_of(fit, **options):
    return groups_of(fit.robust_draws(random_seed=0, **options))["posterior"]


def redrawn(fit):
    """The fit whose plain results are those of its robust draws."""
    return qz.Fit(fit.model, make_idata({"posterior": draws_of(fit)}))


def test_engels_slopes_differ_as_in_quantreg_and_a_bootstrap(quartiles):
    test = quartiles.equal_slopes()
    assert test.index.tolist() == ["beta[income]", "all"] and (test["df"] == 2).all()
    assert test.at["all", "statistic"] == pytest.approx(15.6, rel=0.25)
    assert test.at["all", "p_value"] < 0.001
    gap = quartiles.contrast(0.75, 0.25)
    assert gap.columns.tolist() == ["mean", "sd", "lower", "upper"]
    assert gap.at["beta[income]", "mean"] == pytest.approx(0.17, abs=0.018)
    assert gap.at["beta[income]", "sd"] == pytest.approx(0.036, rel=0.25)
    other = quartiles.contrast(0.25, 0.75, prob=0.5)
    np.testing.assert_allclose(other[["mean", "sd"]], gap[["mean", "sd"]] * [-1, 1])
    assert (other["upper"] - other["mean"] < 0.8 * other["sd"]).all()


def test_a_contrast_has_the_asymptotic_sd_and_the_test_is_its_square(run):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 2)), columns=["x", "y"])
    fit = run(qz.LinearQuantile("y ~ x", data, quantile=[0.4, 0.6]), 1000, 200)
    gap = fit.contrast(0.6, 0.4)
    # Fits that were independent would have a gap with 1.7 times this sd.
    exact = np.sqrt(2 * (0.24 - 0.16) / 20_000) / stats.norm.pdf(stats.norm.ppf(0.4))
    np.testing.assert_allclose(gap["sd"], exact, rtol=0.3)
    z = gap["mean"] / gap["sd"]
    assert fit.equal_slopes().at["all", "statistic"] == pytest.approx(z["beta[x]"] ** 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.IterationLimitWarning")
def test_an_effect_and_a_contrast_vary_as_in_a_bootstrap_of_clusters(run):
    rng, unit = np.random.default_rng(0), np.arange(8000) // 20
    x, e = rng.normal(size=(2, 8000)) + rng.normal(size=(2, 400))[:, unit] / 2
    y, regressors = x + x**2 + e, x[:, None] ** np.arange(3)
    data = pd.DataFrame({"x": x, "y": y, "unit": unit})
    fit = run(qz.LinearQuantile("y ~ x + I(x**2)", data, cluster="unit", **TAILS), 1500)
    found = []
    for _ in range(150):
        rows = (20 * rng.integers(400, size=(400, 1)) + np.arange(20)).ravel()
        low, high = (QuantReg(y[rows], regressors[rows]).fit(q).params for q in (0.25, 0.75))
        found.append([high[1] + high[2] * (2 * x[rows].mean() + 1), high[1] - low[1]])
    ours = fit.effects("x", robust=True).iloc[1], fit.contrast(0.75, 0.25).iloc[1]
    np.testing.assert_allclose([each["sd"] for each in ours], np.std(found, 0), rtol=0.3)


def test_near_quantiles_keep_their_monte_carlo_error(engel, run):
    fit = run(qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.5, 0.500001]), 300)
    table = fit.summary(robust=False).xs("beta[income]", level="parameter")
    error = np.sqrt((table["sd"] ** 2 / table["ess_bulk"]).sum())
    gap = fit.contrast(0.500001, 0.5).loc["beta[income]"]
    assert 0.4 * error < gap["sd"] < 0.5 * table["sd"].min()
    assert fit.equal_slopes().at["all", "p_value"] > 1e-4


def test_thinned_draws_give_the_errors_of_all_the_draws(data, run, monkeypatch):
    fit = run(qz.TobitQuantile("hours ~ x + w", data, right=2), 2000)
    thinned = fit.summary(robust=True)["sd"]
    monkeypatch.setattr(
        "quantilezoo.results._robust.influence.RowInfluence.thinning", (10**9, 0, 0)
    )
    whole = qz.Fit(fit.model, fit.idata).summary(robust=True)["sd"]
    assert not whole.equals(thinned)
    np.testing.assert_allclose(thinned, whole, rtol=0.05)


MODELS = {
    "linear": lambda d: qz.LinearQuantile("y ~ x", d.assign(x=d["x"] + 1e8), **TAILS),
    "ordinal": lambda d: qz.OrdinalProbit("grade ~ x", d, cluster="unit"),
    "endogenous": lambda d: qz.EndogenousQuantile("y ~ [x ~ w]", d, **TAILS),
    "gal": lambda d: qz.LinearQuantile("y ~ x", d, error="gal"),
    "binary": lambda d: qz.BinaryQuantile("I(y > 0) ~ x", d, **TAILS),
    "lasso": lambda d: qz.LinearQuantile("y ~ x + w", d, priors={"beta": qz.priors.Lasso()}),
}


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.slow] * (j > 2)) for j, k in enumerate(MODELS)]
)
def test_robust_figures_are_the_plain_ones_of_the_robust_draws(name, data, run):
    fit = run(MODELS[name](data), 500)
    new, other = fit.model.data[:8], redrawn(fit)
    for table in (qz.Fit.summary, lambda f, **k: f.predict(new, rearrange=False, **k)):
        found, expected = table(fit, robust=True), table(other, robust=False)
        pd.testing.assert_frame_equal(found[["mean"]], table(fit, robust=False)[["mean"]])
        np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.2)
        assert (found["lower"] < found["mean"]).all(axis=None)
        assert (found["upper"] > found["mean"]).all(axis=None)


@pytest.mark.slow
def test_probabilities_on_a_curved_ridge_have_about_their_posterior_sd(data, run):
    """The GAL law is nearly right here, so the two sds should be alike."""
    fit = run(qz.OrdinalQuantile("grade ~ x", data, error="gal", cutpoints=(0, 1)), 1500)
    for table in partial(fit.predict, data[:8]), partial(fit.effects, "x"):
        np.testing.assert_allclose(table(robust=True)["sd"], table(robust=False)["sd"], rtol=0.35)


def test_a_linear_effect_is_the_coefficient(quartiles):
    slopes = quartiles.summary(robust=True).xs("beta[income]", level="parameter")
    effects = quartiles.effects("income", 100, robust=True)
    np.testing.assert_allclose(effects, 100 * slopes[effects.columns], rtol=1e-6)
    assert quartiles.effects("income").columns.tolist() == ["mean", "sd", "lower", "upper"]


def test_rearranged_robust_intervals_are_their_own_but_reach_the_mean(quartiles):
    new = pd.DataFrame({"income": [-500, 0, 1000, np.nan]})
    own, ordered = (quartiles.predict(new, robust=True, rearrange=way) for way in (False, True))
    assert ordered.iloc[3].isna().all() and not own.equals(ordered)
    assert (np.diff(ordered["mean"][[0.25, 0.5, 0.75]][:3]) >= 0).all()
    pd.testing.assert_frame_equal(ordered["sd"], own["sd"])
    for end, further in (("lower", np.minimum), ("upper", np.maximum)):
        pd.testing.assert_frame_equal(ordered[end], further(own[end], ordered["mean"]))


def test_probabilities_stay_between_zero_and_one(data, run):
    new = pd.DataFrame({"x": [-300, -8, 0, 8, 300]})
    for model in qz.OrdinalProbit("grade ~ x", data[:80]), qz.Logit("I(y > 0) ~ x", data[:80]):
        fit = run(model, 200, 200)
        found = fit.predict(new, robust=True)
        ends = found[["lower", "upper"]]
        assert ((ends >= 0) & (ends <= 1)).all(axis=None) and found.notna().all(axis=None)
        assert (fit.effects("x", between=(-9, 9), robust=True).abs() <= 1).all(axis=None)


def test_censored_predictions_stay_within_the_limits_and_say_when_they_collapse(data, run):
    fit = run(qz.TobitQuantile("hours ~ x", data, right=2, error="al"))
    with pytest.warns(qz.DataWarning, match="of 2 predictions has shrunk to a censoring limit"):
        found = fit.predict(pd.DataFrame({"x": [-5, 0, 2, 20]}), robust=True)
    assert found["lower"].tolist()[::3] == found["upper"].tolist()[::3] == [0, 2]
    assert 0 < found.at[2, "lower"] < found.at[2, "upper"] < 2
    # At a limit, the sd is that of a normal variable which is censored at its mean.
    (a, b) = fit.summary()["mean"][:2]
    edge = fit.predict({"x": [-a / b]}).iloc[0]
    sd = edge["upper"] / 2
    assert edge["sd"] == pytest.approx(sd * np.sqrt(1 / 2 - 1 / (2 * np.pi)), rel=0.15)


def test_robust_draws_go_into_arviz_with_the_covariance_across_quantiles(quartiles):
    draws, posterior = draws_of(quartiles), groups_of(quartiles.idata)["posterior"]
    assert draws["beta"].dims == posterior["beta"].dims and draws.coords.equals(posterior.coords)
    assert draws.equals(draws_of(quartiles))
    gaps = (draws["beta"].sel(tau=0.75) - draws["beta"].sel(tau=0.25)).stack(k=("chain", "draw"))
    expected = quartiles.contrast(0.75, 0.25)[["mean", "sd"]]
    np.testing.assert_allclose(np.transpose([gaps.mean("k"), gaps.std("k")]), expected, rtol=0.01)
    assert len(az.summary(quartiles.robust_draws())) == 9
    assert "tau" not in draws_of(quartiles.at(0.5)).dims


def test_robust_draws_keep_scales_positive_and_cut_points_in_order(data, run):
    few = data[:30].assign(grade=lambda d: np.digitize(d["y"], [-1, 0, 0.2, 0.7]))
    draws = draws_of(run(qz.OrdinalQuantile("grade ~ x", few, cutpoints=(0, 1)), 300))
    assert draws["sigma"].std() > draws["sigma"].mean() / 4 and (draws["sigma"] > 0).all()
    assert (draws["cutpoints"].diff("cutpoint") > 0).all()


def test_levels_have_their_contrasts_and_draws_one_by_one_too(data, run, monkeypatch):
    fit = run(qz.LinearQuantile("y ~ x + C(g)", data, quantile=[0.4, 0.6]), 1000, 200)
    exact = fit.contrast(0.6, 0.4)["sd"]
    monkeypatch.setattr(_information, "MOST_LEVELS", 10)
    fit = qz.Fit(fit.model, fit.idata)
    found = fit.contrast(0.6, 0.4)["sd"]
    np.testing.assert_allclose(found, exact, rtol=0.2)
    np.testing.assert_allclose(
        draws_of(fit)["beta"].diff("tau").std(("chain", "draw"))[0], found, rtol=0.15
    )
    with pytest.warns(qz.DataWarning, match=r"leaves out the many levels of 'C\(g\)'"):
        assert fit.equal_slopes().index.tolist() == ["beta[x]", "all"]


def test_quantiles_that_are_joined_only_on_demand_have_the_same_numbers(quartiles, monkeypatch):
    expected = quartiles.summary(robust=True), quartiles.equal_slopes()
    monkeypatch.setattr("quantilezoo.results._robust.covariance._MOST_JOINED", 1)
    fit = qz.Fit(quartiles.model, quartiles.idata)
    pd.testing.assert_frame_equal(fit.summary(robust=True), expected[0])
    pd.testing.assert_frame_equal(fit.equal_slopes(), expected[1])


def test_dummies_that_span_the_constant_are_measured_from_the_first(data, run):
    fit = run(qz.LinearQuantile("y ~ C(kind) + x", data, **TAILS))
    model = qz.LinearQuantile("y ~ 0 + C(kind) + x", data, **TAILS)
    posterior = groups_of(fit.idata)["posterior"].copy(deep=True).assign_coords(term=model.terms)
    posterior["beta"].values[..., 1:3] += posterior["beta"].values[..., :1]
    found = qz.Fit(model, make_idata({"posterior": posterior})).equal_slopes()
    assert found.index.tolist() == ["beta[C(kind)[1]]", "beta[C(kind)[2]]", "beta[x]", "all"]
    np.testing.assert_allclose(found, fit.equal_slopes(), rtol=0.05, atol=0.01)


def test_few_clusters_adjust_the_test_and_too_few_leave_none(data, run):
    fit = run(qz.LinearQuantile("y ~ x + w + C(kind)", data, quantile=[0.2, 0.5, 0.8]), 300)
    statistic, df, p_value = fit.equal_slopes(cluster="unit").loc["all"]
    assert df == 8 and p_value == pytest.approx(stats.f.sf(statistic * 4 / 11, 8, 4))
    with pytest.warns(qz.DataWarning, match="for 'all'.*the design's 5 degrees of freedom"):
        found = fit.equal_slopes(cluster=data["unit"] // 2)
    assert found["p_value"].isna().tolist() == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda d: qz.LinearQuantile("y ~ x", d), "has only 0.5. Give the model a list"),
        (lambda d: qz.OrdinalProbit("grade ~ x", d), "normal errors has none"),
        (lambda d: qz.BinaryQuantile("I(y > 0) ~ x", d, **TAILS), "scale is fixed at 1"),
        (lambda d: qz.OrdinalQuantile("grade ~ x", d, **TAILS), "scale is fixed at 1"),
    ],
)
def test_quantiles_that_cannot_be_compared_are_refused(build, message, data, run):
    fit = run(build(data[:100]), 20, 20)
    for action in (fit.equal_slopes, lambda: fit.contrast(0.75, 0.25)):
        with pytest.raises(qz.InputError, match=message):
            action()


def test_other_requests_that_mean_nothing_are_refused(quartiles, data, run):
    for formula, message in (("y ~ 0 + x", "needs an intercept"), ("y ~ 1", "needs a slope")):
        with pytest.raises(qz.InputError, match=message):
            run(qz.LinearQuantile(formula, data, **TAILS), 20, 20).equal_slopes()
    for pair, message in (((0.5, 0.5), "two different"), ((0.9, 0.5), "not 0.9")):
        with pytest.raises(qz.InputError, match=message):
            quartiles.contrast(*pair)
    with pytest.raises(qz.InputError, match="cannot go with robust=False"):
        quartiles.predict(robust=False, cluster=np.arange(235) % 20)
    for action in (quartiles.equal_slopes, partial(quartiles.contrast, 0.75, 0.25)):
        with pytest.raises(qz.InputError, match="cannot take robust=False"):
            action(robust=False)
    fit = run(qz.OrdinalQuantile("grade ~ x", data[:100], cutpoints=(0, 1), **TAILS), 50, 50)
    with pytest.warns(qz.DataWarning, match="weak evidence in an ordinal model"):
        fit.equal_slopes()


@pytest.mark.filterwarnings("ignore::quantilezoo.ConvergenceWarning")
@pytest.mark.parametrize("name", ["endogenous", "ordinal", "counts"])
def test_the_first_formats_fits_have_robust_results(name):
    """Their few draws are repeated, to make enough."""
    fit = qz.load(Path(__file__).with_name("saved") / f"format-1-{name}.nc")
    groups = {k: v for k, v in groups_of(fit.idata).items() if k in ("posterior", "mixture")}
    draws = np.tile(np.arange(groups["posterior"].sizes["draw"]), 8)
    longer = {
        k: v.isel(draw=draws).assign_coords(draw=range(len(draws))) for k, v in groups.items()
    }
    fit = qz.Fit(fit.model, make_idata(longer))
    found = fit.predict(robust=True).dropna()
    assert len(found) and (found["lower"] <= found["upper"]).all(axis=None)
    assert np.isfinite(draws_of(fit)["beta"]).all()


@pytest.mark.filterwarnings("always")
def test_effects_and_predictions_warn_of_the_few_clusters_that_they_rest_on(data, run, recwarn):
    fit = run(qz.LinearQuantile("y ~ x + C(g)", data, cluster="g"), 200, 100)
    recwarn.clear()
    fit.effects("x", robust=True)
    assert not [each for each in recwarn if "too narrow" in str(each.message)]
    for options in ({}, {"between": (0, 1)}):
        with pytest.warns(qz.DataWarning, match=r"beta\[C\(g\).*too narrow"):
            fit.effects("g", robust=True, **options)
    with pytest.warns(qz.DataWarning, match=r"beta\[C\(g\).*too narrow"):
        fit.predict(data[:2], robust=True)
