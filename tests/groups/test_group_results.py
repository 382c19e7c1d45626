"""What a fit with group effects gives: tables, predictions, intervals, files and commands."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special

import quantilezoo as qz
from quantilezoo import cli
from quantilezoo._parts.laws.normal import NormalErrors
from quantilezoo._sampling import lengthening
from tests.selection import slow_except

pytestmark = pytest.mark.filterwarnings("ignore:LOO may be unreliable")
_FORMULA = "y ~ x + rich + (1 + x | school) + (1 | school:room)"


@pytest.fixture(scope="module")
def fit(pupils, run):
    return run(qz.LinearQuantile(_FORMULA, pupils, quantile=[0.25, 0.5]), 600, 200, 1)


def panel(groups, size, seed=0):
    rng, g = np.random.default_rng(seed), np.arange(groups).repeat(size)
    data = pd.DataFrame(
        {"g": g, "h": np.tile(np.arange(size), groups), "x": rng.normal(size=len(g))}
    )
    data["b"], data["c"] = rng.normal(size=groups)[g], rng.normal(size=size)[data["h"]]
    return data.assign(
        u=rng.normal(size=groups)[g], v=rng.normal(size=size)[data["h"]], e=rng.normal(size=len(g))
    )


def test_the_table_has_each_levels_draws_and_the_summary_leaves_them_out(fit):
    table = fit.group_effects(robust=False).loc[0.5]
    draws = fit.idata.posterior["group_effect"].sel(tau=0.5)
    assert table.index.unique("term").tolist() == ["1|school", "x|school", "1|school:room"]
    assert table.at[("x|school", "q"), "mean"] == pytest.approx(
        float(draws.sel(group_level="x|school[q]").mean())
    )
    assert table.at[("1|school:room", "q:2"), "rows"] == 8
    assert (
        not fit.summary(robust=False).index.get_level_values(1).str.startswith("group_effect").any()
    )


def test_predictions_are_the_sums_of_the_draws(fit):
    one = fit.at(0.5)
    draws = {name: values.to_numpy()[0] for name, values in one.idata.posterior.items()}
    effect = one.idata.posterior["group_effect"].isel(chain=0).to_pandas()
    new = pd.DataFrame({"x": 2.0, "rich": 1.0, "school": ["q", "q", "unseen"], "room": [1, 7, 1]})
    common = draws["beta"] @ [1, 2, 1]
    school = common + effect["1|school[q]"] + 2 * effect["x|school[q]"]
    fitted = one.predict(new[:1], robust=False).iloc[0]
    assert fitted["sd"] == pytest.approx((school + effect["1|school:room[q:1]"]).std())
    zero = one.predict(new[["x", "rich"]], groups="zero", robust=False)
    np.testing.assert_allclose(zero["mean"], common.mean())

    found, (a, b, c), rho = (
        one.predict(new, groups="new", robust=False),
        draws["group_sd"].T,
        draws["group_correlation"][:, 0],
    )
    pd.testing.assert_series_equal(found.iloc[0], fitted)
    variances = (
        school.var() + np.mean(c**2),
        common.var() + np.mean(a**2 + 4 * b**2 + 4 * rho * a * b + c**2),
    )
    np.testing.assert_allclose(found["sd"][1:], np.sqrt(variances), rtol=0.15)
    np.testing.assert_allclose(found["mean"][1:], [school.mean(), common.mean()], atol=0.1)
    pd.testing.assert_series_equal(
        one.predict(new[["x", "rich"]], groups="new", robust=False).iloc[2], found.iloc[2]
    )


def test_what_cannot_be_predicted_is_named(fit, pupils, engel, run):
    with pytest.raises(ValueError, match=r"'school' has the level 'z' in row 0 .*groups='new'"):
        fit.predict(pupils[:2].assign(school="z"))
    with pytest.raises(ValueError, match="'room' was fitted as numbers, and is now text"):
        fit.predict(pupils[:2].astype({"room": str}), groups="new")
    with pytest.raises(ValueError, match="groups must be one of"):
        fit.predict(groups="none")
    with pytest.raises(ValueError, match=r"only says which group.*group_effects"):
        fit.effects("school")
    with pytest.raises(ValueError, match="has no group effects"):
        run(qz.LinearQuantile("foodexp ~ income", engel), 10, 10, 1).group_effects()
    assert fit.predict(pupils[:2].assign(school=[None, "q"]))["mean"].isna().all(
        axis=1
    ).tolist() == [True, False]


def test_a_new_groups_probability_is_the_average_over_its_effects(run):
    data = panel(60, 12).eval("y = 1 + 2 * u + e > 0")
    fit = run(qz.Probit("y ~ 1 + (1 | g)", data), 2000, 200, 1)
    beta, sd = (fit.idata.posterior[name].to_numpy().ravel() for name in ("beta", "group_sd"))
    found = fit.predict(pd.DataFrame({"g": [-1]}), groups="new")["mean"].item()
    assert found == pytest.approx(special.ndtr(beta / np.hypot(1, sd)).mean(), abs=0.015)


def test_an_effect_holds_each_rows_own_slope_and_a_changed_value_keeps_its_group(fit, pupils, run):
    one = fit.at(0.5)
    expected = one.summary(robust=False).at["beta[x]", "mean"]
    expected += one.group_effects(robust=False).loc["x|school", "mean"].mean()
    assert one.effects("x", robust=False)["mean"].item() == pytest.approx(expected)
    both = run(qz.LinearQuantile("y ~ room + (1 | room)", pupils), 50, 50, 1)
    assert both.effects("room", robust=False)["mean"].item() == pytest.approx(
        both.summary(robust=False).at["beta[room]", "mean"]
    )


def test_robust_sds_are_those_of_clustered_least_squares_where_the_groups_scales_differ(run):
    """With normal errors and equal groups, the estimates are those of least squares."""
    data = panel(150, 10).eval("y = x + b + u * (0.2 + abs(b)) + e * (0.3 + abs(x))")
    data["x"] -= data.groupby("g")["x"].transform("mean")
    fit = run(qz.Model("y ~ x + b + (1 | g)", data, NormalErrors()), 3000, 200, 1)
    peer = smf.ols("y ~ x + b", data).fit(cov_type="cluster", cov_kwds={"groups": data["g"]})
    table = fit.summary(robust=True)[:3]
    np.testing.assert_allclose(table["sd"], peer.bse, rtol=0.12)
    assert (table["sd"] / fit.summary(robust=False)["sd"][:3])[1:].min() > 1.25
    row = fit.predict(data[:1], groups="zero", robust=True)["sd"].item()
    assert row == pytest.approx(peer.get_prediction(data[:1]).se_mean.item(), rel=0.12)


@pytest.mark.parametrize(
    ("term", "cluster"), slow_except([(" + (1 | h)", None), ("", "h")], [(" + (1 | h)", None)])
)
def test_crossed_groupings_agree_with_two_way_clustering(run, term, cluster):
    data = panel(50, 40).eval("y = b + c + u + v + e")
    formula = "y ~ b + c + (1 | g)" + term
    fit = run(qz.Model(formula, data, NormalErrors()), 1200, 200, 1)
    peer = smf.ols("y ~ b + c", data).fit(
        cov_type="cluster", cov_kwds={"groups": data[["g", "h"]].to_numpy()}
    )
    found = fit.summary(robust=True, cluster=cluster)["sd"][:3]
    np.testing.assert_allclose(found, peer.bse, rtol=0.25)


def test_a_dummy_for_one_group_is_not_known_better_than_that_groups_effect(run):
    data = panel(40, 10).eval("y = u + e").eval("first = g == 0")
    fit = run(qz.LinearQuantile("y ~ first + (1 | g)", data), 1500, 200, 1)
    robust, plain = (fit.summary(robust=way)["sd"].iloc[1] for way in (True, False))
    assert robust == pytest.approx(plain, rel=0.35)


def test_every_robust_result_is_there_and_within_its_bounds(fit):
    table = fit.summary(robust=True).loc[0.25]
    assert table["sd"].gt(0).all()
    spreads = table[table.index.str.startswith("group_")]
    plain = fit.summary(robust=False).loc[0.25].loc[spreads.index]
    assert (spreads["lower"] <= plain["lower"] + 1e-9).all()
    assert (spreads["lower"] > [0, 0, 0, -1]).all()
    ratios = fit.group_effects(robust=True)["sd"] / fit.group_effects(robust=False)["sd"]
    assert ratios.between(0.5, 3).all()
    assert fit.contrast(0.5, 0.25)["sd"].notna().all()
    assert fit.equal_slopes()["p_value"].between(0, 1).all()
    assert (fit.robust_draws(random_seed=1).posterior["group_sd"] > 0).all()


def test_few_groups_are_warned_of(pupils, run):
    fit = run(qz.LinearQuantile("y ~ x + (1 | room)", pupils), 100, 100, 1)
    with pytest.warns(qz.DataWarning, match="only 3 levels of 'room'"):
        fit.summary(robust=True)


def test_criteria_say_that_they_leave_out_a_row(fit):
    for table in (
        fit.criteria(),
        fit.at(0.5).criteria(),
        qz.compare({"a": fit.at(0.5), "b": fit.at(0.5)}),
    ):
        assert "leaving out a row" in str(table)
        assert "leave out one row" in " ".join(qz.results.as_text(table).split())
    assert fit.criteria()[["aic", "bic"]].isna().all(axis=None)


def test_the_plots_show_the_levels_in_order_and_say_what_they_hold(fit, tmp_path):
    figure = fit.at(0.5).plot_group_effects(["1|school", "1|school:room"], robust=False)
    means = (
        fit.at(0.5).group_effects(robust=False).loc["1|school", "mean"].sort_values(ascending=False)
    )
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == means.index.tolist()
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xdata(), means)
    assert "36 levels" in figure.axes[1].get_ylabel()
    with pytest.raises(ValueError, match="terms must be among"):
        fit.plot_group_effects("school")
    fit.at(0.5).report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "Group effects" in page
    assert "could not be shown" not in page


def test_a_model_of_every_part_opens_whole(pupils, run, tmp_path):
    formula = "y ~ s(log(w), by=sex, k=4) + (1 + center(x) || school) + [d ~ s(w, k=4)]"
    fit = run(qz.EndogenousQuantile(formula, pupils), 150, 30, 1)
    fit.save(tmp_path / "fit.nc")
    loaded = qz.load(tmp_path / "fit.nc")
    assert str(loaded.model) == str(fit.model)
    for groups in ("fitted", "new", "zero"):
        pd.testing.assert_frame_equal(
            *(each.predict(pupils[:9], groups=groups, robust=True) for each in (fit, loaded))
        )


def test_many_effects_keep_fewer_draws_and_say_so(pupils, run, monkeypatch, tmp_path):
    model = qz.LinearQuantile("y ~ x + (1 | school)", pupils, quantile=[0.3, 0.5])
    whole = run(model, 500, 60)
    monkeypatch.setattr(lengthening, "_MOST_EFFECT_DRAWS", 4000)
    with pytest.warns(qz.DataWarning, match="12 group effects keep one draw in 3"):
        run(model, 500, 60).save(tmp_path / "fit.nc")
    fit = qz.load(tmp_path / "fit.nc")
    assert "group_effect" not in fit.idata.posterior
    kept = whole.idata.posterior["group_effect"].isel(draw=slice(None, None, 3))
    np.testing.assert_array_equal(fit.idata["group_effects"]["group_effect"], kept)
    pd.testing.assert_frame_equal(fit.summary(robust=False), whole.summary(robust=False))
    assert "12 group effects keep one draw in 3" in " ".join(str(fit.at(0.5)).split())
    for get in (qz.Fit.predict, qz.Fit.group_effects, qz.Fit.summary):
        np.testing.assert_allclose(
            *(get(each.at(0.5), robust=True)["sd"] for each in (fit, whole)), rtol=0.35
        )
    assert fit.at(0.5).add_log_likelihood().log_likelihood.sizes["draw"] == 167


def test_overdispersion_within_groups_is_warned_of_after_the_fit(pupils, run):
    counts = np.random.default_rng(0).poisson(np.exp(2 + pupils["u"] / 2))
    with warnings.catch_warnings(action="error", category=qz.DataWarning):
        run(qz.Poisson("y ~ (1 | school)", pupils.assign(y=counts)), 100, 100, 1)
    with pytest.warns(qz.DataWarning, match="overdispersed"):
        run(qz.Poisson("y ~ (1 | school)", pupils.assign(y=4 * counts)), 100, 100, 1)


def test_the_command_line(pupils, tmp_path, capsys):
    def main(*words):
        assert cli.main([*map(str, words)]) == 0
        return capsys.readouterr().out

    data, new, saved = (tmp_path / name for name in ("data.csv", "new.csv", "fit.nc"))
    pupils.assign(school="=" + pupils["school"]).to_csv(data, index=False)
    pupils[["x", "w", "sex"]][:2].to_csv(new, index=False)
    short = "--draws", 60, "--tune", 60, "--chains", 1, "--cores", 1, "--no-progress"
    formula = "y ~ s(w, by=sex, k=4) + (x | school)"
    assert "sd of x|school" in main(
        "fit", "linear", data, formula, *short, "--prior", "group_sd=HalfNormal(3)", "--save", saved
    )
    table = pd.read_csv(io.StringIO(main("groups", saved, "--format", "csv")))
    assert table.loc[0, ["term", "level", "rows"]].tolist() == ["1|school", "'=a", 24]
    assert "1|school" in main("groups", saved)
    for groups in ("zero", "new"):
        found = pd.read_csv(
            io.StringIO(main("predict", saved, new, "--groups", groups, "--format", "csv"))
        )
        np.testing.assert_allclose(
            found["sd"], qz.load(saved).predict(pupils[["x", "w", "sex"]][:2], groups=groups)["sd"]
        )
