"""What a joint fit gives, against brute force from its draws."""

import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logit

import quantilezoo as qz
from quantilezoo._numerics.design import Design
from quantilezoo.cli import main
from validation.joint import integral

NEW = pd.DataFrame({"x": [0.3, np.nan, 1.7], "z": [0, 1, 1]}, index=["a", "b", "c"])
FAR = pd.DataFrame({"x": [1.0, -1.6], "z": 0}, index=["in", "out"])
LEVELS = (np.arange(2000) + 0.5) / 2000


def curves(fit, row, levels=LEVELS):
    """One row's quantiles, as (draw, level)."""
    return (fit.at(levels).idata.posterior["beta"].to_numpy() @ [1, *row]).reshape(-1, len(levels))


def test_any_quantile_is_the_integral_of_the_spreads(fit):
    posterior, law = fit.idata.posterior.isel(chain=0, draw=7), fit.model._joint
    x = np.array([[1, 0.4, 1]])
    ratios = 1 + posterior["tilt"].to_numpy().reshape(-1, 2) @ law.features(Design.of(x))[0, 1:]
    spreads, levels = posterior["spread"].to_numpy() * ratios, [0.001, 0.33, 0.5, 0.97]
    expected = x @ posterior["median"].to_numpy() + integral(spreads, logit(levels), law.knots.taus)
    assert_allclose(curves(fit, x[0, 1:], levels)[7], expected)
    pd.testing.assert_frame_equal(fit.at(0.2).at(0.9).summary(), fit.summary().loc[0.9])
    with pytest.raises(qz.InputError, match="strictly between"):
        fit.at(1)


def test_no_draw_crosses_at_a_fitted_row(fit, fan):
    beta = fit.at(np.linspace(0.001, 0.999, 60)).idata.posterior["beta"].to_numpy()[0]
    assert (np.diff(beta, axis=1) @ np.c_[np.ones(400), fan[["x", "z"]]].T > 0).all()


def test_the_probability_below_inverts_the_quantiles(fit):
    found = fit.probability_below([2.0, 2.0, 5.5], NEW)
    assert found.index.equals(NEW.index) and found.loc["b"].isna().all()
    for name, value in (("a", 2.0), ("c", 5.5)):
        shares = (curves(fit, NEW.loc[name]) < value).mean(axis=1)
        expected = shares.mean(), shares.std(), *np.quantile(shares, [0.025, 0.975])
        assert_allclose(found.loc[name], expected, atol=5e-4)
    for wrong in ([1, 2], "high", np.nan):
        with pytest.raises(qz.InputError, match="value must be"):
            fit.probability_below(wrong, NEW)


def test_crossing_is_told_of_and_sorted(fit):
    with warnings.catch_warnings(action="error"):
        fit.predict(FAR[:1])
    told = pytest.warns(qz.DataWarning, match="could cross at 1 new row.*row 'out'")
    with told:
        assert (np.diff(fit.predict(FAR)["mean"]) >= 0).all()
        grid = np.linspace(-8, 8, 8001)
        density = fit.predictive_density(FAR[1:], grid=grid[::-1]).to_numpy()[0, ::-1]
        below = [fit.probability_below(v, FAR[1:])["mean"].item() for v in (-1, -0.5, 0)]
    quantiles = curves(fit, FAR.loc["out"])
    expected = [(quantiles < value).mean() for value in (-1, -0.5, 0)]
    assert_allclose(below, expected, atol=5e-4)
    assert_allclose(np.interp([-1, -0.5, 0], grid, density.cumsum() * 0.002), expected, atol=0.02)


def test_the_density_is_the_slope_of_that_probability(fit):
    density = fit.predictive_density(NEW)
    assert_allclose(np.trapezoid(density, density.columns), [1, np.nan, 1], atol=0.002)
    ends = [fit.probability_below(2 + step, NEW)["mean"] for step in (1e-5, -1e-5)]
    assert_allclose(fit.predictive_density(NEW, grid=[2])[2], np.subtract(*ends) / 2e-5, rtol=1e-5)


def test_the_likelihood_is_that_density_and_ranks_against_others(fit, fan, run):
    idata = fit.at(0.9).add_log_likelihood()
    assert idata.log_likelihood["y"].dims == ("chain", "draw", "row")
    own = np.exp(idata.log_likelihood["y"][..., 5]).mean()
    assert fit.predictive_density(fan[5:6], grid=fan["y"][5:6]).iat[0, 0] == pytest.approx(own)
    other = run(qz.LinearQuantile("y ~ x + z", fan, quantile=[0.25, 0.5]))
    table = qz.compare({"al": other, "joint": fit})
    assert table.index.tolist() == ["joint", "al at 0.5", "al at 0.25"]
    assert table.at["joint", "loo"] == fit.criteria()["loo"]
    assert np.isnan(fit.criteria()["aic"])


def test_predictive_draws_follow_each_rows_law(fit, fan):
    ours = fit.at(0.2).add_posterior_predictive(1).posterior_predictive["y"].to_numpy()
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        few, graph = fit.idata.sel(draw=slice(40)), fit.model.to_pymc()
        theirs = pm.sample_posterior_predictive(few, graph, random_seed=1, progressbar=False)
    for value in (0.0, 4.0):
        expected = fit.probability_below(value)["mean"].to_numpy()
        for draws in (ours, theirs.posterior_predictive["y"].to_numpy()):
            for rows in (fan["x"] < 1, fan["x"] > 1):
                assert (draws[..., rows] < value).mean() == pytest.approx(
                    expected[rows].mean(), abs=0.012
                )


def test_contrasts_and_equal_slopes(fit):
    gaps = np.diff(fit.at([0.15, 0.85]).idata.posterior["beta"], axis=2).reshape(-1, 3)
    table = fit.contrast(0.85, 0.15)
    assert_allclose(table[["mean", "sd"]].T, [gaps.mean(axis=0), gaps.std(axis=0, ddof=1)])
    assert_allclose(fit.contrast(0.85, 0.15, robust=True)["sd"], table["sd"], rtol=0.3)
    two = fit.at([0.15, 0.85]).equal_slopes()
    assert_allclose(two["statistic"][:2], (table["mean"] / table["sd"])[1:] ** 2, rtol=0.01)
    for tests in (
        fit.equal_slopes(),
        fit.at(np.arange(1, 20) / 20).equal_slopes(cluster=np.arange(400)),
    ):
        assert tests.at["beta[x]", "p_value"] < 0.01 < tests.at["beta[z]", "p_value"]
    assert tests.at["beta[x]", "df"] == len(fit.model._joint.knots)


def test_a_contrast_of_few_draws_is_the_posteriors_and_cannot_be_robust(fan, run):
    fit = run(qz.JointQuantile("y ~ x + z", fan, knots=25), 100, 100, 1)
    with warnings.catch_warnings(action="error"):
        table = fit.contrast(0.9, 0.1)
    assert table.columns.tolist() == ["mean", "sd", "lower", "upper"]
    assert table.attrs["interval"] == "posterior"
    beta = fit.idata.posterior["beta"]
    assert_allclose(table["mean"], (beta.sel(tau=0.9) - beta.sel(tau=0.1)).mean(["chain", "draw"]))
    with pytest.raises(ValueError, match="draws or more"):
        fit.contrast(0.9, 0.1, cluster=fan["g"])


def test_robust_intervals_see_rows_that_are_copies(fan, run):
    """Four copies halve the posterior's sd, if the knots are too few for the prior to matter."""
    copies = fan.loc[np.arange(150).repeat(4)].assign(g=np.arange(600) // 4)
    fit = run(qz.JointQuantile("y ~ x", copies, cluster="g", knots=3))
    new = NEW.dropna()
    for table in fit.summary, partial(fit.probability_below, 1, new), partial(fit.predict, new):
        assert 1.5 < np.median(table()["sd"] / table(robust=False)["sd"]) < 2.5
    draws = fit.robust_draws(random_seed=1).posterior["beta"]
    assert_allclose(draws.std(["chain", "draw"]).to_numpy().ravel(), fit.summary()["sd"], rtol=0.05)
    assert "robust" in repr(fit)


def test_limits_bound_what_is_predicted(fan, run):
    data = fan.assign(y=fan["y"].clip(1, 5))
    fit = run(qz.JointQuantile("y ~ x", data, left=1, right=5), 200, 200)
    means = [fit.probability_below(value)["mean"].mean() for value in (0.9, 1, 5, 5.1)]
    assert_allclose(means, [0, (data["y"] == 1).mean(), (data["y"] < 5).mean(), 1], atol=0.03)
    assert fit.predict()["mean"].to_numpy().min() == 1
    assert np.ptp(fit.add_posterior_predictive(0).posterior_predictive["y"].to_numpy()) == 4
    # Censored rows make no spike in the histogram of the rows' PIT values.
    (histogram,) = fit.plot_fitted_levels([]).axes[0].patches
    counts = 400 * histogram.get_data().values / len(histogram.get_data().values)
    assert stats.chisquare(counts).pvalue > 0.01


def test_group_effects(fan, run, tmp_path):
    effects = np.random.default_rng(1).normal(0, 2, 25)
    fit = run(
        qz.JointQuantile("y ~ x + (1 | g)", fan.assign(y=fan["y"] + effects[fan["g"]])), 200, 200
    )
    assert np.corrcoef(fit.group_effects()["mean"], effects)[0, 1] > 0.9
    assert repr(fit).count("sd of 1|g") == 1
    assert_allclose(fit.summary(robust=True)["sd"], fit.summary()["sd"], rtol=0.5)
    wide, narrow = (
        fit.predictive_density({"x": [1.0]}, groups=g).to_numpy().max() for g in ("new", "zero")
    )
    assert wide < 0.8 * narrow
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(qz.load(tmp_path / "fit.nc").predict(), fit.predict())
    assert fit.plot_group_effects().axes[0].get_title() == "1|g"


def test_a_saved_fit_gives_any_quantile_and_keeps_its_layout(fit, tmp_path, monkeypatch):
    fit.at(0.3).save(tmp_path / "fit.nc")
    monkeypatch.setattr("quantilezoo._parts.laws.joint.spline.layout_of", None)
    loaded = qz.load(tmp_path / "fit.nc")
    assert str(loaded.model) == str(fit.model)
    pd.testing.assert_frame_equal(loaded.at(0.77).summary(), fit.at(0.77).summary())
    pd.testing.assert_frame_equal(loaded.probability_below(1, NEW), fit.probability_below(1, NEW))


def test_the_plots(fit, fan, run):
    curve = fit.plot_coefficients("x").axes[0].lines[0]
    assert len(curve.get_xdata()) > 40
    expected = fit.at(0.34).summary().at["beta[x]", "mean"]
    assert np.interp(0.34, *curve.get_data()) == pytest.approx(expected)

    def strays(fit):
        shares = [line.get_ydata() for line in fit.plot_fitted_levels("x").axes[1].lines[1::2]]
        return abs(shares - np.array([[0.1], [0.5], [0.9]])).max()

    bent = run(qz.JointQuantile("I(y + 6 * (x - 1) ** 2) ~ x", fan), 100, 200)
    assert strays(fit) < 0.25 < strays(bent)
    plt.close("all")


def test_other_fits_say_what_they_lack(fit, fan, run):
    other = run(qz.LinearQuantile("y ~ x", fan), 20, 20)
    for ask in (lambda: other.probability_below(0), other.plot_fitted_levels):
        with pytest.raises(qz.InputError, match="only a fit of JointQuantile"):
            ask()
    with pytest.raises(qz.InputError, match="plot_fitted_levels"):
        fit.plot_error_density()
    with pytest.raises(qz.InputError, match="Use criteria"):
        fit.log_marginal_likelihood()


def test_the_command_line(tmp_path, capsys):
    saved, page = str(tmp_path / "fit.nc"), tmp_path / "fit.html"
    flags = ["--draws=100", "--tune=100", "--cores=1", "--knots=5", f"--report={page}"]
    assert main(["fit", "joint", "dataset:engel", "foodexp ~ income", "--save", saved, *flags]) == 0
    assert "JointQuantile" in capsys.readouterr().out
    assert "with 5 knots" in page.read_text("utf-8")
    assert "fitted cdf values" in page.read_text("utf-8")
    assert main(["summary", saved, "--quantile", "0.33", "--format=csv"]) == 0
    assert capsys.readouterr().out.count("beta[income]") == 1
