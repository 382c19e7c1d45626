"""Several clusterings, time and lonely strata, against statsmodels and formulas by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.signal import lfilter

import quantilezoo as qz

pytestmark = pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
DRAWS = {}


def counts(rng, frame, errors):
    return frame.assign(y=rng.poisson(np.exp(2 + 0.2 * frame["x"] + 0.3 * errors)))


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(1)
    firm, year = np.divmod(np.arange(3000), 50)
    x, errors = (
        (rng.normal(size=60)[firm] + rng.normal(size=50)[year] + rng.normal(size=3000)) / 2
        for _ in range(2)
    )
    return counts(rng, pd.DataFrame({"firm": firm, "year": year, "x": x}), errors)


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(2)
    x, errors = lfilter([0.6], [1, -0.8], rng.normal(size=(2, 600)))
    index = pd.period_range("1960-01", periods=600, freq="M")
    return counts(rng, pd.DataFrame({"x": x, "t": np.arange(600)}, index), 2 * errors)


def peer(data, kind, **options):
    given = {"cov_kwds": options} if options else {}
    return smf.poisson("y ~ x", data).fit(disp=0, cov_type=kind, **given).bse.to_numpy()


def sds(run, data, **design):
    """A design leaves the posterior as it is, so the same rows are sampled only once."""
    model, rows = qz.Poisson("y ~ x", data, **design), data["x"].to_numpy().tobytes()
    if rows not in DRAWS:
        DRAWS[rows] = run(model, 2000).idata
    return qz.Fit(model, DRAWS[rows]).summary()["sd"].to_numpy()


def test_two_clusterings(run, panel):
    both = peer(panel, "cluster", groups=panel[["firm", "year"]].to_numpy())
    assert (both > 1.2 * peer(panel, "cluster", groups=panel["firm"])).all()
    fit = run(qz.Poisson("y ~ x", panel, cluster=["firm", "year"]), 2000)
    summary = fit.summary()
    assert summary["sd"].to_numpy() == pytest.approx(both, rel=0.08)
    assert "clustered by firm and year" in summary.attrs["design"]
    assert fit.table().loc[["Clusters of firm", "Clusters of year"]].iloc[:, 0].tolist() == [
        "60",
        "50",
    ]
    for other in (["year", "firm"], [panel["firm"], "year"], panel[["firm", "year"]]):
        pd.testing.assert_frame_equal(fit.summary(cluster=other), summary)
    mean = np.exp(summary["mean"].iloc[0])
    assert fit.predict({"x": [0.0]})["sd"].item() == pytest.approx(mean * both[0], rel=0.08)


def test_a_clustering_within_another_changes_nothing(run, panel):
    fit = run(qz.Poisson("y ~ x", panel))
    pd.testing.assert_frame_equal(
        fit.summary(cluster=["firm", "firm:year"]), fit.summary(cluster="firm")
    )


def test_an_effect_allows_for_both_clusterings_of_the_rows(run, panel):
    """A mean count's effect is nearly a multiple of the mean response, and varies as that does."""
    fit = run(qz.Poisson("y ~ x", panel, cluster=["firm", "year"]), 2000)
    found = smf.poisson("y ~ x", panel).fit(disp=0)
    x, slope = found.model.exog, found.params["x"]
    of_slope = (found.model.score_obs(found.params) @ found.cov_params().to_numpy())[:, 1]
    own = (panel["y"] - panel["y"].mean()) / len(x) * np.expm1(slope)
    own += panel["y"].mean() * np.exp(slope) * of_slope
    variance = sum((own.groupby(panel[k]).sum() ** 2).sum() for k in ("firm", "year")) - own @ own
    assert fit.effects("x")["sd"].item() == pytest.approx(np.sqrt(variance), rel=0.1)


@pytest.mark.parametrize("lags", [0, 8])
def test_given_lags_are_newey_and_wests(run, series, lags):
    assert sds(run, series, lags=lags) == pytest.approx(peer(series, "HAC", maxlags=lags), rel=0.08)


def test_rows_of_one_period_are_added_up(run, panel):
    right = peer(panel, "hac-groupsum", time=panel["year"].to_numpy(), maxlags=2)
    shuffled = panel.sample(frac=1, random_state=0)
    assert sds(run, shuffled, time="year", lags=2) == pytest.approx(right, rel=0.1)


def test_clusters_and_time_together(run, panel):
    pd.testing.assert_series_equal(
        pd.Series(sds(run, panel, cluster="firm", time="year", lags=0)),
        pd.Series(sds(run, panel, cluster=["firm", "year"])),
    )


def test_a_time_index_is_the_time_and_row_order_is_not(run, series):
    found = sds(run, series)
    assert (peer(series, "HAC", maxlags=30) > 1.3 * peer(series, "HC0")).all()
    assert found == pytest.approx(peer(series, "HAC", maxlags=30), rel=0.15)
    plain = series.reset_index(drop=True)
    assert sds(run, plain) == pytest.approx(peer(series, "HC0"), rel=0.08)
    months = [f"{each.year}m{each.month}" for each in series.index]
    same = [
        (series.to_timestamp(), {}),
        (series.set_axis(series.to_timestamp().index.date), {}),
        (plain, {"time": "t"}),
        (plain, {"time": months}),
        (plain, {"time": series.index.strftime("%Y-%m-%d")}),
        (series.rename_axis("month"), {"time": "month"}),
    ]
    for data, design in same:
        assert sds(run, data, **design) == pytest.approx(found)


def test_clusters_take_the_place_of_a_time_index(run, series):
    data = series.assign(g=np.arange(600) % 40)
    model = qz.Poisson("y ~ x", data, cluster="g")
    assert "time" not in str(model)
    pd.testing.assert_frame_equal(
        run(qz.Poisson("y ~ x", data)).summary(cluster="g"), run(model).summary()
    )


def test_each_quantile_has_its_own_lags_whatever_was_asked_first(run, series):
    model = qz.LinearQuantile("x ~ y", series, quantile=[0.1, 0.5])
    alone, fit = run(model).at(0.1).summary(), run(model)
    assert np.isfinite(fit.contrast(0.5, 0.1)).all(axis=None)
    pd.testing.assert_frame_equal(fit.summary().xs(0.1), alone)


def test_a_short_panel_still_has_lags(run, panel):
    short = panel[panel["year"] < 16]
    assert sds(run, short, time="year") == pytest.approx(sds(run, short, time="year", lags=3))


def test_time_is_kept_beside_clusters_of_as_many_periods(run, series):
    """Windows reach across the end of a cluster."""
    data = series.assign(year=series["t"] // 12)
    found = sds(run, data, cluster="year", time="t", lags=11)
    assert (
        found > 0.999 * np.maximum(sds(run, data, cluster="year"), sds(run, data, lags=11))
    ).all()


def test_a_panel_by_date_is_no_surer_than_independent_rows(run):
    men = qz.datasets.load("wagepan")
    dated = men.set_axis(pd.to_datetime(men["year"].astype(str)))
    with pytest.warns(qz.DataWarning, match="dates repeat"):
        model = qz.Poisson("union ~ black", dated)
    plain = smf.poisson("union ~ black", men).fit(disp=0, cov_type="HC0").bse["black"]
    assert run(model, 2000).summary().at["beta[black]", "sd"] > 0.92 * plain


def test_levels_of_the_index_serve_as_columns(run, panel):
    indexed, right = panel.set_index(["firm", "year"]), sds(run, panel, cluster=["firm", "year"])
    for cluster in (["firm", "year", "firm:year"], indexed.index):
        assert sds(run, indexed, cluster=cluster) == pytest.approx(right)


def test_fits_with_other_lags_are_not_compared(run, series):
    fits = {lags: run(qz.Poisson("y ~ x", series, lags=lags), 100) for lags in (0, 8)}
    with pytest.raises(qz.InputError, match="periods or lags"):
        qz.compare(fits)


def test_errors_too_persistent_for_the_periods(run):
    walks = np.random.default_rng(0).normal(size=(80, 2)).cumsum(axis=0)
    data = pd.DataFrame(walks, pd.period_range("2000Q1", periods=80, freq="Q"), ["x", "y"])
    with pytest.warns(qz.DataWarning, match="so persistent"):
        run(qz.LinearQuantile("y ~ x", data)).summary()


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"lags": 2}, "lags needs time="),
        ({"time": "year", "lags": 25}, "24 at most"),
        ({"time": "year", "lags": -1}, "lags must be a whole number"),
        ({"time": ["spring", "autumn"] * 1500}, "'spring' in row 0, whose place in time"),
        ({"time": np.ones(3000)}, "Two periods"),
        ({"time": "year", "strata": "firm"}, "strata cannot go with time"),
        ({"cluster": ["firm", "year"], "strata": "firm"}, "several clusterings"),
        ({"cluster": ["firm", "yeer"]}, "Did you mean 'year'"),
        ({"cluster": []}, "cluster is empty"),
        ({"cluster": ["firm"] * 5}, "at most 4"),
        ({"lonely": "adjust"}, "lonely needs strata="),
        ({"lonely": "remove", "strata": "firm"}, "lonely must be one of"),
    ],
)
def test_bad_designs(panel, design, message):
    with pytest.raises(qz.InputError, match=message):
        qz.Poisson("y ~ x", panel, **design)


@pytest.fixture(scope="module")
def survey():
    """Ten strata of four units, and two far strata of one."""
    rng, unit = np.random.default_rng(3), np.arange(42).repeat(20)
    stratum = np.where(unit < 40, unit // 4, unit)
    mean = np.exp(2 + 0.2 * rng.normal(size=42)[unit] + 0.6 * (stratum % 2) + 0.7 * (unit >= 40))
    return pd.DataFrame({"unit": unit, "stratum": stratum, "y": rng.poisson(mean)})


def sd_of_log_mean(data, lone):
    """Taylor linearisation, with `lone` times the square of a lonely unit's total."""
    shares = (data["y"] / data["y"].mean() - 1) / data["y"].count()
    totals = shares.groupby([data["stratum"], data["unit"]]).sum().groupby(level=0)
    return np.sqrt((totals.var() * totals.size()).fillna(lone * totals.sum() ** 2).sum())


def intercept_sd(run, data, **design):
    model = qz.Poisson("y ~ 1", data, cluster="unit", strata="stratum", **design)
    return run(model, 4000).summary()["sd"].item()


def test_lonely_strata(run, survey):
    with pytest.raises(qz.InputError, match=r"strata 40, 41 .*lonely='certainty'.*lonely='adjust'"):
        qz.Poisson("y ~ 1", survey, cluster="unit", strata="stratum")
    assert sd_of_log_mean(survey, 1) > 1.4 * sd_of_log_mean(survey, 0)
    for lonely, lone in {"certainty": 0, "adjust": 1}.items():
        found = intercept_sd(run, survey, lonely=lonely)
        assert found == pytest.approx(sd_of_log_mean(survey, lone), rel=0.08)
    with pytest.raises(qz.InputError, match="Every stratum"):
        qz.Poisson("y ~ 1", survey, cluster="unit", strata="unit", lonely="adjust")


def test_incomplete_rows_keep_their_units(run, survey):
    data = survey[survey["unit"] < 40]
    # Empty units matter where the strata differ.
    data = data.assign(y=(data["y"] + 20 * (data["stratum"] % 2)).where(data["unit"] % 4 < 2))
    right = sd_of_log_mean(data, 0)
    assert right > 1.3 * sd_of_log_mean(data.dropna(), 0)
    assert intercept_sd(run, data) == pytest.approx(right, rel=0.08)


def test_labels_that_start_afresh_in_each_stratum(run, survey):
    data = survey[survey["unit"] < 40]
    afresh = data.assign(unit=data["unit"] % 4)
    assert intercept_sd(run, afresh) == pytest.approx(intercept_sd(run, data))


@pytest.mark.parametrize("clusters", [6, 40])
def test_clusters_that_cut_across_strata(clusters):
    rng, school = np.random.default_rng(4), np.arange(clusters).repeat(24)
    data = pd.DataFrame({"school": school, "grade": np.tile(np.arange(8), 3 * clusters)})
    data["y"] = rng.normal(size=clusters)[school] + 0.3 * rng.normal(size=len(data))
    with pytest.raises(qz.InputError, match=r"leave out strata=.*cluster='grade:school'"):
        qz.LinearQuantile("y ~ 1", data, cluster="school", strata="grade")
    model = qz.LinearQuantile("y ~ 1", data, cluster="grade:school", strata="grade")
    assert f"{8 * clusters} clusters in 8 strata" in str(model)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_first_stage_f_follows_the_clusters(weighted):
    rng, g = np.random.default_rng(5), np.arange(40).repeat(15)
    data = pd.DataFrame(rng.normal(size=(40, 3))[g], columns=["z", "v", "d"]).assign(g=g)
    data = data.assign(x=rng.normal(size=600), w=rng.uniform(1, 1 + 3 * weighted, 600))
    data["d"] += 0.4 * data["z"] + rng.normal(size=600)
    data["y"] = data["d"] + rng.normal(size=600)
    for instruments, share in {"z": 1, "z + v": 38 / 39}.items():
        stage = smf.wls(f"d ~ x + {instruments}", data, weights=data["w"])
        found = stage.fit(cov_type="cluster", cov_kwds={"groups": g})
        right = share * found.f_test(instruments.replace(" +", ",")).fvalue
        design = {"cluster": "g", "weights": "w" if weighted else None}
        model = qz.EndogenousQuantile(f"y ~ x + [d ~ {instruments}]", data, **design)
        assert model.first_stage_f == pytest.approx(right)


def test_the_first_stage_f_follows_time(series):
    data = series.assign(d=series["y"] + 0.0, y=series["y"] + np.cos(series["t"]))
    options = {"maxlags": 6, "use_correction": True}
    right = smf.ols("d ~ x", data).fit(cov_type="HAC", cov_kwds=options).tvalues["x"] ** 2
    found = qz.EndogenousQuantile("y ~ [d ~ x]", data, lags=6).first_stage_f
    assert found == pytest.approx(right, rel=0.02)


def test_loo_leaves_out_whole_clusters(run):
    rng, g = np.random.default_rng(6), np.arange(40).repeat(20)
    data = pd.DataFrame(rng.normal(size=(40, 4))[g], columns=["x", "a", "b", "c"]).assign(g=g)
    data = counts(rng, data, rng.normal(size=40)[g])
    formulas, fits, right = {"true": "y ~ x", "noise": "y ~ x + a + b + c"}, {}, {}
    for name, formula in formulas.items():
        fits[name] = run(qz.Poisson(formula, data, cluster="g" if name == "true" else None), 2000)
        whole = smf.poisson(formula, data)
        refits = (smf.poisson(formula, data[g != k]).fit(disp=0).params for k in range(40))
        right[name] = -2 * sum(whole.loglikeobs(b)[g == k].sum() for k, b in enumerate(refits))
    table = qz.compare(fits)
    for name, fit in fits.items():
        optimism = right[name] + 2 * fit.criteria()["log_likelihood"]
        assert table.at[name, "loo"] == pytest.approx(right[name], abs=0.1 * optimism)
    assert fits["true"].criteria()["loo"] == pytest.approx(table.at["true", "loo"])
    assert fits["noise"].criteria()["loo"] < table.at["true", "loo"] < table.at["noise", "loo"]
    assert all(qz.compare(fits, by).index[0] == "true" for by in ("aic", "bic", "dic", "waic"))
    with pytest.raises(qz.InputError, match="takes the rows as independent"):
        fits["true"].log_marginal_likelihood()
    fits["noise"] = run(qz.Poisson("y ~ a", data, cluster=np.arange(800) % 30))
    with pytest.raises(qz.InputError, match="different clusters"):
        qz.compare(fits)
