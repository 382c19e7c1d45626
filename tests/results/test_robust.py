"""Robust standard deviations where a few rows or clusters determine a term."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import quantilezoo as qz
from quantilezoo.results._robust import influence, jackknife, leverage
from tests.inside import groups_of, make_idata

pytestmark = pytest.mark.filterwarnings("ignore:.*rests on so few rows")


@pytest.fixture(scope="module")
def data():
    rng, row = np.random.default_rng(0), np.arange(400)
    x, w, v, e = rng.normal(size=(4, 400))
    columns = {"x": x, "w": w, "d": w + v, "y": x + e, "one": 1 * (row == 7), "state": row // 20}
    return pd.DataFrame(columns).assign(ohio=lambda d: 1 * (d["state"] == 3))


def quiet_summary(fit, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return fit.summary(robust=True, **options)


def test_one_row_has_the_spread_of_one_error(data, run):
    table = run(qz.LinearQuantile("y ~ x + one", data), 2000).summary(robust=True)
    # The Laplace law that fits N(0, 1) best has the same mean absolute value.
    assert table.at["beta[one]", "sd"] == pytest.approx(2 / np.sqrt(np.pi), rel=0.2)
    assert table.at["beta[x]", "sd"] == pytest.approx(np.sqrt(np.pi / 2 / 400), rel=0.2)


@pytest.mark.parametrize(
    "build",
    [
        lambda d: qz.LinearQuantile("y ~ x + one", d, error="gal"),
        lambda d: qz.TobitQuantile(
            "y ~ x + one", d.assign(y=d["y"].clip(upper=3)), left=None, right=3
        ),
        lambda d: qz.LinearQuantile(
            "y ~ x + one",
            d.assign(y=d["y"] + 30 * d["one"]),
            priors={"beta": qz.priors.AdaptiveLasso()},
        ),
        lambda d: qz.EndogenousQuantile("y ~ x + one + [d ~ w]", d, first_stage="sn"),
        lambda d: qz.OrdinalProbit(
            "y ~ x + one", d.assign(y=np.digitize(d["y"] * (1 - d["one"]), [-1, 1]))
        ),
    ],
    ids=["gal", "tobit", "lasso", "endogenous", "ordinal"],
)
def test_a_row_that_determines_a_term_leaves_it_the_posteriors_sd(build, data, run):
    fit = run(build(data), 1000)
    ratios = (fit.summary(robust=True)["sd"] / fit.summary(robust=False)["sd"]).filter(like="[one]")
    assert len(ratios) and ratios.between(0.8, 1.3).all()


@pytest.mark.filterwarnings("ignore:.*overdispersed")
@pytest.mark.parametrize("size", [1, 4])
def test_counts_follow_the_closed_form(size, run):
    """With Poisson's information, the hidden variance is the dispersion times sum(V I V I V)."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.negative_binomial(25, 1 / 3, 300), "few": np.arange(300) < size})
    classical = smf.poisson("y ~ few", data).fit(disp=False)
    x, mean, v = classical.model.exog, classical.predict(), classical.cov_params().to_numpy()
    pulls, leverages = x @ v, mean * np.einsum("ij,jk,ik->i", x, v, x)
    pearson = np.square(classical.resid_pearson).sum() / 298
    exact = np.sqrt(((data["y"] - mean) ** 2 + pearson * mean * leverages) @ pulls**2)
    found = run(qz.Poisson("y ~ few", data), 3000).summary(robust=True)
    np.testing.assert_allclose(found["sd"], exact, rtol=0.1)


@pytest.mark.parametrize("quantile", [0.2, 0.5])
def test_a_clusters_own_effect_has_its_rows_variance_and_a_warning(quantile, run):
    """The errors are an exact normal sample in each cluster, so the density is not a guess."""
    errors = stats.norm.ppf(np.arange(0.5, 200) / 200)
    data = pd.DataFrame({"y": np.tile(errors, 10), "state": np.arange(2000) // 200})
    fit = run(qz.LinearQuantile("y ~ C(state)", data, quantile=quantile, cluster="state"), 1500)
    with pytest.warns(qz.DataWarning, match=r"'beta\[C\(state\)\[T.1\]\]'.*clusters of 'state'"):
        found = fit.summary(robust=True)["sd"].filter(like="state")
    exact = np.sqrt(2 * quantile * (1 - quantile) / 200) / stats.norm.pdf(stats.norm.ppf(quantile))
    np.testing.assert_allclose(found, exact, rtol=0.2)


def test_only_terms_and_clusters_that_are_too_few_are_named(data, run):
    fit = run(qz.LinearQuantile("y ~ x + ohio", data, quantile=[0.1, 0.5]))
    with pytest.warns(qz.DataWarning, match=r"intervals of 'beta\[ohio\]' may be") as seen:
        fit.summary(robust=True, cluster="state")
    assert len(seen) == 1
    quiet_summary(fit, cluster=np.arange(400) % 40)
    with pytest.warns(qz.DataWarning, match="only 4 clusters,") as seen:
        fit.summary(robust=True, cluster=np.arange(400) % 4)
    assert len(seen) == 1


def test_a_group_with_no_row_beyond_the_quantile_is_named(data, run):
    model = qz.LinearQuantile(
        "y ~ x + few", data.assign(few=1 * (data.index < 5)), quantile=[0.5, 0.9]
    )
    fit = run(model, 100)
    quiet_summary(fit.at(0.5))
    with pytest.warns(qz.DataWarning, match=r"of 'beta\[few\]' are rough at the quantile 0.9:"):
        fit.summary(robust=True)


def test_a_cluster_with_most_rows_does_not_hide_the_scales_error(data, run):
    fit = run(qz.LinearQuantile("y ~ 1", data), 1000)
    with pytest.warns(qz.DataWarning, match="Intercept"):
        found = fit.summary(robust=True, cluster=np.minimum(np.arange(400), 12))
    # The scale is half the mean absolute error.
    exact = np.sqrt(2 * (1 - 2 / np.pi) / 400) / 2
    assert found.at["sigma", "sd"] == pytest.approx(exact, rel=0.2)


def test_tiles_do_not_change_the_covariance(data, run, monkeypatch):
    fit = run(qz.EndogenousQuantile("y ~ x + [d ~ w]", data, quantile=[0.4, 0.6]), 100, 100)
    clusters = np.random.default_rng(0).permutation(np.sqrt(np.arange(400)).astype(int))

    def tables():
        fresh = qz.Fit(fit.model, fit.idata)
        return [fresh.contrast(0.6, 0.4, cluster=codes) for codes in (None, clusters)]

    whole = tables()
    monkeypatch.setattr(jackknife, "CELLS", 1500)
    monkeypatch.setattr(leverage, "CELLS", 1500)
    monkeypatch.setattr(influence, "_MOST_KEPT", 0)
    np.testing.assert_allclose(tables(), whole, rtol=1e-9)


def test_a_distant_origin_costs_no_digits(data, run):
    near, far = (
        run(qz.LinearQuantile("y ~ x + one", data.assign(x=data["x"] + shift)), 2000).summary(
            robust=True
        )["sd"][1:]
        for shift in (0, 1e8)
    )
    np.testing.assert_allclose(far, near, rtol=0.15)


def test_an_interval_that_could_not_be_estimated_says_so(data, run):
    fit = run(qz.EndogenousQuantile("y ~ x + [d ~ w]", data), 100)
    groups = groups_of(fit.idata)
    groups["posterior"] = groups["posterior"].assign(eta=0 * groups["posterior"]["eta"] + 0.5)
    stuck = qz.Fit(fit.model, make_idata(groups))
    with pytest.warns(qz.ConvergenceWarning, match="'eta' at quantile 0.5 could not.*more draws"):
        overview = qz.results.Overview(stuck)
    table = overview.table
    assert table.loc["eta", ["sd", "lower", "upper"]].isna().all()
    assert table.at["eta", "note"] == "interval could not be estimated"
    text = " ".join(str(overview).split())
    assert "more draws" in text and "zero" not in text and "evidence" not in text
    panels = stuck.plot_coefficients(["x", "eta"], robust=True).axes
    assert [len(panel.texts) for panel in panels] == [0, 1]


@pytest.mark.slow
def test_a_dummy_of_two_rows_is_covered(run):
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        data = pd.DataFrame({"y": rng.normal(size=200), "two": np.arange(200) < 2})
        row = run(qz.LinearQuantile("y ~ two", data), 1000, 200, 1).summary(robust=True).iloc[1]
        covered.append(row["lower"] < 0 < row["upper"])
    assert np.mean(covered) >= 0.9
