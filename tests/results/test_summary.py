import arviz as az
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.signal import lfilter

import quantilezoo as qz
from tests.inside import groups_of, make_idata
from tests.results.made_up import with_draws


@pytest.fixture(scope="module")
def fit(anes, run):
    return run(
        qz.OrdinalQuantile("selfLR ~ age + vote", anes, quantile=[0.75, 0.25], cutpoints=(0, 1))
    )


@pytest.mark.both_stacks
@pytest.mark.parametrize("shape", [(4, 500), (1, 400)])
def test_the_summary_has_numpys_and_arvizs_numbers(shape, mroz):
    """The draws mix slowly, are skewed, and have ties."""
    noise = np.random.default_rng(0).normal(size=(3, *shape))
    draws = [lfilter([1], [1, -0.9], noise[0]), np.exp(3 * noise[1]), noise[2].round()]
    fit = with_draws(qz.Probit("inlf ~ educ + age", mroz), np.stack(draws, axis=2))
    table = fit.summary(prob=0.8)
    assert table.columns.tolist() == [
        "mean",
        "sd",
        "lower",
        "upper",
        "ess_bulk",
        "r_hat",
        "inefficiency",
    ]
    for row, own in zip(table.to_numpy(), draws, strict=True):
        # A single chain's R-hat compares its halves.
        compared = own.reshape(max(2, len(own)), -1)
        ess, r_hat = (float(np.ravel(each)[0]) for each in (az.ess(own), az.rhat(compared)))
        ends = np.quantile(own, [0.1, 0.9])
        expected = [own.mean(), own.std(ddof=1), *ends, ess, r_hat, own.size / ess]
        np.testing.assert_allclose(row, expected, rtol=1e-6)


def test_at_gives_one_quantile(fit):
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
    (problem,) = qz.Fit(fit.model, make_idata(groups)).cautions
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
