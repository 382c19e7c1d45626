"""The default finds the truth where the published model does not, and says how."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import quantilezoo as qz
from quantilezoo.priors import Flat, InverseGamma
from tests.agreement import standard_error
from tests.selection import slow_except


def line(rows, seed=0):
    x, e = np.random.default_rng(seed).normal(size=(2, rows))
    return pd.DataFrame({"x": x, "y": x + e})


def with_outlier():
    data = line(300)
    data.loc[(data["y"] - data["x"]).idxmax(), "y"] = 1e6
    return data


def rounded(rows=400):
    rng = np.random.default_rng(1)
    x = rng.integers(2, size=rows)
    return pd.DataFrame({"x": x, "y": np.round(0.4 * x + 4 * rng.normal(size=rows))})


def floored(rows=600):
    return (data := line(rows)).assign(y=data["y"].clip(0))


MODELS = {
    "learning rate": lambda **more: qz.LinearQuantile(
        "y ~ x", with_outlier(), quantile=0.8, **more
    ),
    "heaps": lambda **more: qz.LinearQuantile("y ~ x", rounded(), quantile=0.4, **more),
    "rows kept": lambda **more: qz.TobitQuantile("y ~ x", floored(), quantile=0.4, **more),
}


def test_clean_data_get_the_published_model_exactly(run):
    auto, published = (
        qz.LinearQuantile("y ~ x", line(200), quantile=0.2, error=e) for e in ("auto", "al")
    )
    assert str(auto) == str(published)
    assert (
        run(auto, 50, 50)
        .idata.posterior["beta"]
        .equals(run(published, 50, 50).idata.posterior["beta"])
    )


@pytest.mark.parametrize("remedy", MODELS)
def test_the_printed_model_names_the_remedy(remedy):
    named = {name for name in MODELS if f"\n  {name} " in str(MODELS[remedy]())}
    assert named == {remedy}


def quadrature(model, remedy, centre, sds):
    """The means and sds of the intercept and the slope, with sigma integrated out."""
    r, (x, y) = model._regressions[0], model.data[["x", "y"]].to_numpy(float).T
    a, b = np.meshgrid(*(centre[k] + sds[k] * np.linspace(-7, 7, 71) for k in (0, 1)))
    errors, p = y - a[..., None] - b[..., None] * x, r.law.quantile
    if remedy == "heaps":
        errors = errors[..., None] + np.outer(r.rows.half, np.linspace(-0.95, 0.95, 20))
    losses = np.maximum(p * errors, (p - 1) * errors).reshape(*a.shape, len(y), -1).mean(axis=-1)
    powers = r.rate * np.broadcast_to(r.kept(r.rows), len(y)).round()
    logs = -(2 + powers.sum()) * np.log(1 + losses @ powers)
    weights = np.exp(logs - logs.max())
    means = [np.average(each, weights=weights) for each in (a, b)]
    return means, [
        np.sqrt(np.average((k - m) ** 2, weights=weights))
        for k, m in zip((a, b), means, strict=True)
    ]


@pytest.mark.parametrize(
    ("remedy", "sampler"),
    slow_except(
        [(r, s) for r in MODELS for s in ("auto", "gibbs", "nuts") if (r, s) != ("heaps", "gibbs")],
        [("learning rate", "auto"), ("heaps", "auto"), ("rows kept", "gibbs")],
    ),
)
def test_each_sampler_has_the_remedied_posterior(remedy, sampler, run):
    model = MODELS[remedy](priors={"beta": Flat(), "sigma": InverseGamma(2, 1)})
    beta = run(model, 1500, sampler=sampler).idata.posterior["beta"].to_numpy()
    means, sds = quadrature(model, remedy, beta.mean(axis=(0, 1)), beta.std(axis=(0, 1)))
    for k in (0, 1):
        assert abs(beta[..., k].mean() - means[k]) < 4 * standard_error(beta[..., k])
        squares = (beta[..., k] - means[k]) ** 2
        assert abs(squares.mean() - sds[k] ** 2) < 4 * standard_error(squares)


@pytest.mark.parametrize("remedy", MODELS)
def test_the_pymc_model_has_the_remedied_density(remedy):
    model = MODELS[remedy](priors={"beta": Flat()}, weights=None)
    points = [
        {"beta": np.array(b), "sigma_log__": np.array(s)}
        for b, s in [([0, 1.0], 8.0), ([0.3, 0.7], 8.1)]
    ]
    theirs = np.diff(
        [*map(model.to_pymc().compile_logp(jacobian=False, mode="FAST_COMPILE"), points)]
    )
    r = model._regressions[0].tempered()
    draws = {"beta": np.array([k["beta"] for k in points]), "sigma": np.exp([8.0, 8.1])}
    assert theirs == pytest.approx(np.diff(r.log_likelihood(draws, r.rows) + r.log_prior(draws)))


def test_pymc_predicts_a_censored_response(run):
    fit = run(MODELS["rows kept"](), 20, 50, 1)
    with pytensor.config.change_flags(mode="FAST_COMPILE"), fit.model.to_pymc():
        drawn = pm.sample_posterior_predictive(fit.idata, progressbar=False, random_seed=1)
    assert drawn.posterior_predictive["y"].min() == 0


@pytest.mark.parametrize("remedy", MODELS)
def test_a_remedy_survives_saving_and_pickling(remedy, run, tmp_path):
    fit = run(MODELS[remedy](), 50, 50, 1)
    fit.save(tmp_path / "fit.nc")
    for again in (qz.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert str(again.model) == str(fit.model)
        pd.testing.assert_frame_equal(again.summary(), fit.summary())
        pd.testing.assert_frame_equal(again.effects("x"), fit.effects("x"))


@pytest.mark.parametrize("kind", [qz.LinearQuantile, qz.JointQuantile])
def test_a_wild_value_counts_only_by_its_side(kind, run):
    wild, tame = (
        run(kind("y ~ x", d, quantile=0.9)).summary().iloc[:2] for d in (with_outlier(), line(300))
    )
    assert (abs(wild["mean"] - tame["mean"]) < 0.5 * tame["sd"]).all()
    assert wild["sd"].to_numpy() == pytest.approx(tame["sd"], rel=0.35)


def test_a_small_group_may_vary_far_more_than_the_rest():
    data = line(1000).assign(rare=np.arange(1000) < 15)
    data["y"] *= np.where(data["rare"], 300, 1)
    assert "far values" not in str(qz.JointQuantile("y ~ rare", data))


def test_long_tails_do_not_flatten_group_effects(run):
    rng, g = np.random.default_rng(2), np.arange(60).repeat(25)
    effects = stats.zscore(rng.normal(size=60))
    data = pd.DataFrame({"g": g, "y": effects[g] + np.exp(2.25 * rng.normal(size=len(g)))})
    found = run(qz.LinearQuantile("y ~ (1 | g)", data), 300, 200).summary()
    assert found.at["group_sd[1|g]", "mean"] == pytest.approx(1, abs=0.25)


def test_a_light_group_gets_its_own_quantile(run):
    data = line(1200).assign(x=np.repeat([0, 1], [800, 400]))
    sd = np.sqrt(2 * 0.09 / 400) / stats.norm.pdf(stats.norm.ppf(0.1))  # That of its own quantile.
    fit = run(qz.LinearQuantile("y ~ x", data, quantile=0.1, weights=np.where(data["x"], 0.003, 1)))
    assert fit.predict({"x": [1]})["mean"].item() == pytest.approx(
        data["y"][800:].quantile(0.1), abs=sd
    )


def test_a_far_regressor_leaves_the_curve(run, tmp_path):
    rng = np.random.default_rng(3)
    x = rng.uniform(0, 2, 500)
    data = pd.DataFrame({"x": np.r_[-1e7, x[1:]], "y": np.sin(3 * x) + 0.3 * rng.normal(size=500)})
    fit, new = run(qz.LinearQuantile("y ~ s(x)", data), 200, 200), {"x": [0.5, 1.0, 1.5]}
    assert "far regressors" in str(fit.model)
    assert fit.predict(new)["mean"].to_numpy() == pytest.approx(np.sin([1.5, 3, 4.5]), abs=0.15)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(qz.load(tmp_path / "fit.nc").predict(new), fit.predict(new))


def test_a_censored_smooth_has_a_learning_rate():
    assert "learning rate" in str(qz.TobitQuantile("y ~ s(x)", floored(), quantile=0.9))


def test_an_empty_far_bracket_changes_nothing(run):
    data, edges = line(300), [-1.5, -0.5, 0.5, 1.5, 5]
    data["y"] = np.digitize(data["y"], edges)
    near, far = (
        run(
            qz.OrdinalProbit("y ~ x", data, cutpoints=own, categories=range(len(own) + 1))
        ).summary()
        for own in (edges, [*edges, 1e4])
    )
    assert (abs(near["mean"] - far["mean"]) < 0.3 * near["sd"]).all()


@pytest.mark.parametrize("limits", ["left", "right", "by row"])
def test_a_censored_slope_is_consistent(limits, run):
    data = line(8000, seed=4).assign(cap=np.random.default_rng(5).uniform(-1, 1, 8000))
    given, p = {
        "left": ({"left": 0}, 0.2),
        "right": ({"left": None, "right": 0}, 0.8),
        "by row": ({"left": None, "right": "cap"}, 0.8),
    }[limits]
    data["y"] = data["y"].clip(
        given["left"], data["cap"] if limits == "by row" else given.get("right")
    )
    slope = (
        run(qz.TobitQuantile("y ~ x", data, quantile=p, **given), 300, 200).summary().loc["beta[x]"]
    )
    assert abs(slope["mean"] - 1) < 3 * slope["sd"] < 0.3


def mixed(remedy):
    """A model's class and data, and two quantiles that need the remedy to different degrees."""
    if remedy == "heaps":
        data = rounded().assign(y=lambda d: d["y"].where(d["y"] < 2, d["y"] + line(400)["x"] ** 2))
        return qz.LinearQuantile, data, [0.3, 0.9]
    if remedy == "rows kept":
        return qz.TobitQuantile, (data := line(600)).assign(y=(data["y"] + 2.5).clip(0)), [0.1, 0.9]
    data = line(400).assign(y=lambda d: d["y"].mask(d.index == 0, 1000))
    return qz.LinearQuantile, data, [0.9, 0.05]


@pytest.mark.parametrize("remedy", MODELS)
def test_each_quantile_has_its_own_remedies(remedy, run, tmp_path):
    kind, data, quantiles = mixed(remedy)
    fit = run(kind("y ~ x", data, quantile=quantiles), 200, 100)
    assert remedy in str(fit.model)
    fit.save(tmp_path / "fit.nc")
    loaded = qz.load(tmp_path / "fit.nc")
    for p in quantiles:
        alone = run(kind("y ~ x", data, quantile=p), 200, 100).summary().iloc[:2, :2]
        for together in (fit, loaded):
            np.testing.assert_allclose(together.summary().loc[p].iloc[:2, :2], alone, rtol=0.05)


def test_a_hidden_quantile_is_refused_with_those_that_are_not(mroz):
    with pytest.raises(
        qz.InputError, match=r"quantile 0\.1 .*tell the quantiles 0\.\d+ to 0\.95\. JointQuantile"
    ):
        qz.TobitQuantile("hours ~ educ + exper", mroz, quantile=[0.1, 0.75])
    with pytest.raises(qz.InputError, match=r"cannot tell every term\. The term .kidslt6."):
        qz.TobitQuantile("hours ~ educ + kidslt6", mroz)


def test_a_quantile_on_a_heap_is_that_of_the_unrounded_values(run):
    data = rounded(20_000)
    slope = run(qz.LinearQuantile("y ~ x", data, quantile=0.3), 300, 200).summary().loc["beta[x]"]
    expected = 4 * np.sqrt(0.21 * 4 / 20_000) / stats.norm.pdf(stats.norm.ppf(0.3))
    assert slope["sd"] == pytest.approx(expected, rel=0.2)
    assert abs(slope["mean"] - 0.4) < 3 * expected
    assert smf.quantreg("y ~ x", data).fit(0.3).params["x"].round(2) % 1 == 0


def test_a_point_mass_is_refused_and_few_values_are_warned_of():
    with pytest.raises(qz.InputError, match=r"is 0 in \d+% .*left=0.*error='al'"):
        qz.LinearQuantile("y ~ x", floored(), quantile=0.25)
    with pytest.warns(qz.DataWarning, match=r"few values.*OrdinalQuantile"):
        qz.LinearQuantile("y ~ x", (data := rounded()).assign(y=data["y"].clip(-2, 2)))


def test_what_a_remedy_rules_out_is_refused_by_name(run):
    with pytest.raises(qz.InputError, match=r"sampler='gibbs' needs.*error='al'"):
        MODELS["heaps"]().fit(sampler="gibbs")
    for remedy, model in MODELS.items():
        fit = run(model(), 100, 50)
        for result in (
            fit.add_log_likelihood,
            fit.log_marginal_likelihood,
            *[fit.criteria] * (remedy == "rows kept"),
        ):
            with pytest.raises(qz.InputError, match="error='al'"):
                result()
