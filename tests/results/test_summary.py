import arviz as az
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import quantilezoo as qz
from quantilezoo._compat import groups_of, make_idata
from quantilezoo.results._diagnostics import convergence_problems


@pytest.fixture(scope="module")
def fit(anes, run):
    return run(
        qz.OrdinalQuantile("selfLR ~ age + vote", anes, quantile=[0.75, 0.25], cutpoints=(0, 1))
    )


def test_rows_are_arvizs_numbers(fit):
    row = fit.summary(prob=0.8, robust=False).loc[(0.25, "beta[vote]")]
    draws = fit.idata.posterior["beta"].sel(tau=0.25, term="vote").to_numpy()
    ess, rhat = (float(np.ravel(f(draws))[0]) for f in (az.ess, az.rhat))
    expected = [
        draws.mean(),
        draws.std(ddof=1),
        *np.quantile(draws, [0.1, 0.9]),
        ess,
        rhat,
        1000 / ess,
    ]
    assert row.index.tolist() == [
        "mean",
        "sd",
        "lower",
        "upper",
        "ess_bulk",
        "r_hat",
        "inefficiency",
    ]
    np.testing.assert_allclose(row, expected, rtol=1e-6)


def test_at_gives_one_level(fit):
    one = fit.at(0.25)
    assert "tau" not in one.idata.posterior.dims
    pd.testing.assert_frame_equal(one.summary(), fit.summary().xs(0.25))
    pd.testing.assert_frame_equal(one.at(0.25).summary(), one.summary())
    with pytest.raises(ValueError, match=r"quantiles 0.75, 0.25, not 0.5"):
        fit.at(0.5)


def test_cutpoints_are_all_stored_and_the_free_ones_reported(fit):
    posterior = fit.at(0.25).idata.posterior
    cuts = posterior["cutpoints"].to_numpy()
    assert cuts.shape[-1] == 6 and (cuts[..., :2] == [0, 1]).all()
    np.testing.assert_allclose(np.log(np.diff(cuts))[..., 1:], posterior["delta"], atol=1e-12)
    assert [r for r in fit.at(0.25).summary(robust=False).index if "cut" in r] == [
        f"cutpoints[{k}]" for k in range(2, 6)
    ]


def test_the_model_prints_what_is_in_force(fit):
    for words in (
        "asymmetric Laplace",
        "fixed at 0 and 1",
        "944 used",
        "prior on sigma",
        "1 < 2 < 3",
    ):
        assert words in str(fit.model)


def test_divergences_are_reported(engel, run):
    fit = run(qz.LinearQuantile("foodexp ~ income", engel), 1000, chains=4)
    groups = groups_of(fit.idata)
    groups["posterior"].attrs["sampler"] = "nuts"
    groups["sample_stats"] = groups["sample_stats"].assign(
        diverging=groups["posterior"]["draw"] < 3
    )
    (problem,) = map(str, convergence_problems(qz.Fit(fit.model, make_idata(groups))))
    assert "3 divergences" in problem and "sampler='auto'" in problem


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(0)
    school = np.arange(1500) // 10
    x = rng.normal(size=150)[school] + rng.integers(3, size=1500)
    mean = np.exp(0.3 * x.round() + rng.normal(0, 0.8, 150)[school])
    return pd.DataFrame({"y": rng.poisson(mean), "x": x.round(), "school": school})


@pytest.mark.filterwarnings("ignore:.*overdispersed")
@pytest.mark.parametrize("cluster", [None, "school"])
def test_robust_sd_is_the_sandwich(cluster, counts, run):
    how = (
        {"cov_type": "cluster", "cov_kwds": {"groups": counts["school"]}}
        if cluster
        else {"cov_type": "HC0"}
    )
    classical = smf.poisson("y ~ x", counts).fit(disp=False, **how)
    fit = run(qz.Poisson("y ~ x", counts), 5000)
    found = fit.summary(cluster=cluster)
    np.testing.assert_allclose(found["sd"], classical.bse, rtol=0.06)
    influences = classical.model.score_obs(classical.params) @ classical.normalized_cov_params
    totals = pd.DataFrame(influences).groupby(counts["school"] if cluster else counts.index).sum()
    reach = stats.t.ppf(0.975, 3 * (totals**2).sum() ** 2 / (totals**4).sum() - 2)
    np.testing.assert_allclose(found["upper"] - found["mean"], reach * found["sd"], rtol=0.01)
    assert (found["sd"] > 1.2 * fit.summary(robust=False)["sd"]).all()


def test_robust_sd_is_the_asymptotic_one_for_a_quantile(run):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(8000, 2)), columns=["x", "y"])
    fit = run(qz.LinearQuantile("y ~ x", data, quantile=0.9), 1000)
    exact = np.sqrt(0.9 * 0.1 / 8000) / 0.17550  # the normal density at its 0.9 quantile
    np.testing.assert_allclose(fit.summary()["sd"][:2], exact, rtol=0.25)
    assert (fit.summary(robust=False)["sd"][:2] < 0.75 * exact).all()


@pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
def test_clusters_by_name_by_array_or_from_the_model(counts, run):
    data = counts.assign(
        x=counts["x"].mask(counts.index == 3), gappy=counts["school"].mask(counts.index == 9)
    )
    fit = run(qz.Poisson("y ~ x", data))
    by_name = fit.summary(cluster="school")
    for labels in (
        data["school"],
        data["school"].drop(3).to_numpy(),
        data["school"].astype(str).tolist(),
    ):
        pd.testing.assert_frame_equal(fit.summary(robust=True, cluster=labels), by_name)
    pd.testing.assert_frame_equal(
        run(qz.Poisson("y ~ x", data, cluster="school")).summary(robust=True), by_name
    )
    with pytest.raises(ValueError, match=r"'gappy' is missing in 1 .*cluster= to the model"):
        fit.summary(robust=True, cluster="gappy")
    with pytest.raises(ValueError, match="cannot go with robust=False"):
        fit.summary(robust=False, cluster="school")
