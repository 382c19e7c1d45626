"""What the GAL and endogenous models are for, on the papers' own simulation designs."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import quantilezoo as qz
from quantilezoo import priors as pr
from quantilezoo.custom_dists import gal_skewness

QUARTILES = [0.25, 0.5, 0.75]


def ordinal_gal(skewed, size, run):
    rng = np.random.default_rng(0)
    x = rng.random((size, 2))
    if skewed:
        latent, cuts = 3 + x @ [-7, 5] + rng.chisquare(4, size) - 4, (0, 3, 6)
    else:
        latent, cuts = 2 + x @ [-3, 4] + rng.logistic(size=size), (0, 2, 4)
    data = pd.DataFrame(x, columns=["a", "b"]).assign(y=np.digitize(latent, cuts))
    priors = {
        "beta": pr.Normal(0, 10**0.5),
        "sigma": pr.InverseGamma(2.5, 4),
        "gamma": pr.ScaledBeta(4, 4),
    }
    model = qz.OrdinalQuantile(
        "y ~ a + b", data, quantile=QUARTILES, error="gal", cutpoints=cuts[:2], priors=priors
    )
    return run(model, 600, 600)


@pytest.mark.slow
def test_skewness_follows_symmetric_data(run):
    summary = ordinal_gal(False, 1000, run).summary(robust=False)
    skewness = summary.xs("skewness", level="parameter")["mean"]
    assert skewness.abs().max() < 0.6
    assert gal_skewness(0, 0.25) == pytest.approx(1.64, abs=0.01)


def test_skewness_follows_skewed_data(run):
    summary = ordinal_gal(True, 1000, run).summary(robust=False)
    skewness = summary.xs("skewness", level="parameter")["mean"]
    assert (skewness > [1, 1, 0]).all()
    assert gal_skewness(0, 0.75) == pytest.approx(-1.64, abs=0.01)


def test_dispersed_chains_agree_on_an_awkward_shape(run):
    """Normal errors at the median pull gamma either way, so its posterior has two modes."""
    errors = np.random.default_rng(0).normal(size=150)
    data = pd.DataFrame({"y": np.concatenate([errors, -errors])})
    fit = run(qz.LinearQuantile("y ~ 1", data, error="gal"), 1500, 1000, 4)
    positive = (fit.idata.posterior["gamma"] > 0).mean("draw")
    np.testing.assert_allclose(positive, 0.5, atol=0.1)
    with warnings.catch_warnings(action="error", category=qz.ConvergenceWarning):
        fit.check()


def test_chains_in_different_modes_are_reported(engel, run):
    fit = run(qz.LinearQuantile("foodexp ~ income", engel, error="gal"))
    fit.idata.posterior["gamma"].values[0] += 0.5
    with pytest.warns(qz.ConvergenceWarning, match="for gamma.*different modes"):
        fit.check()


def setting_one(rng, size=300, strength=1.5):
    x, v, w = rng.normal(size=size), rng.normal(size=size), rng.normal(1, 1, 2 * size)
    w = w[w > 0][:size]
    d = x + strength * w + v
    y = x + d + 0.6 * v + rng.normal(0, 0.8, size)
    return pd.DataFrame({"y": y.clip(0), "x": x, "d": d, "w": w})


@pytest.mark.slow
def test_the_control_variable_removes_the_bias(run):
    rng, found = np.random.default_rng(0), []
    for _ in range(15):
        data = setting_one(rng)
        models = (
            qz.TobitQuantile("y ~ x + d", data),
            qz.EndogenousQuantile("y ~ x + [d ~ w]", data, left=0),
        )
        tables = (run(model, 300, 200, 1).summary(robust=False) for model in models)
        found.append([table.loc["beta[d]", "mean"] - 1 for table in tables])
    plain, corrected = np.mean(found, axis=0)
    assert plain == pytest.approx(0.23, abs=0.05)
    assert corrected == pytest.approx(0, abs=0.05)


def test_the_summary_shows_the_stages_and_judges_eta(run):
    data = setting_one(np.random.default_rng(0))
    fit = run(qz.EndogenousQuantile("y ~ x + [d ~ w]", data, left=0, first_stage="aldp"), 200, 200)
    summary = fit.summary()
    assert summary.loc["eta", "note"] == "interval excludes zero"
    assert summary.index[summary["stage"] == "first"].tolist()[2:] == [
        *("first_stage_beta[w]", "alpha", "concentration", "n_clusters")
    ]
    text = " ".join(str(fit).split())
    assert text.index(" eta ") < text.index("first stage: w") < text.index("excludes zero")
    np.testing.assert_allclose(fit.idata["mixture"]["mixture_weight"].sum("component"), 1)


def test_a_weak_instrument_is_reported_with_its_f():
    data = setting_one(np.random.default_rng(0), strength=0.05)
    exact = (
        smf.ols("d ~ x + w + I(w**2)", data).fit().compare_f_test(smf.ols("d ~ x", data).fit())[0]
    )
    with pytest.warns(qz.DataWarning, match=f"weak.*F statistic is {exact:.2f}"):
        qz.EndogenousQuantile("y ~ x + [d ~ w + I(w**2)]", data, left=0)


@pytest.mark.slow
def test_nuts_warns_when_its_truncation_matters(run):
    data, priors = setting_one(np.random.default_rng(0), 40), {"concentration": pr.Gamma(400, 10)}
    model = qz.EndogenousQuantile(
        "y ~ x + [d ~ w]", data, left=0, first_stage="sndp", priors=priors
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = run(model, 100, 200, 1, sampler="nuts")
    with pytest.warns(qz.ConvergenceWarning, match="last stick"):
        fit.check()
