"""Least squares is the default first stage, and the published ones are right or refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import quantilezoo as qz
from tests.agreement import standard_error
from tests.selection import slow_except
from validation.plans import only


def schooling(rows=600):
    rng = np.random.default_rng(1)
    z, a, e = rng.normal(size=(3, rows))
    d = np.where(rng.random(rows) < 0.5, 12, np.round(12.5 + 1.5 * z + 2 * a))
    return pd.DataFrame({"d": d, "z": z, "y": 0.1 * d + 0.2 * a + 0.4 * e})


def two_steps(data, first, second, quantile):
    """The classical estimates, with the least-squares residual as one more regressor."""
    return (
        smf.quantreg(f"{second} + v", data.assign(v=smf.ols(first, data).fit().resid))
        .fit(quantile)
        .params
    )


def test_the_default_is_the_classical_control_function(run):
    data = schooling()
    fit = run(qz.EndogenousQuantile("y ~ [d ~ z]", data, quantile=0.3))
    found, first = fit.summary(), smf.ols("d ~ z", data).fit(cov_type="HC1")
    classical = two_steps(data, "d ~ z", "y ~ d", 0.3)
    assert abs(found.at["beta[d]", "mean"] - classical["d"]) < 0.5 * found.at["beta[d]", "sd"]
    assert found.at["first_stage_beta[z]", "mean"] == pytest.approx(first.params["z"], abs=0.02)
    assert found.at["first_stage_beta[z]", "sd"] == pytest.approx(first.bse["z"], rel=0.2)
    assert "given the terms and the control variable" in str(fit.model)


def test_a_flat_published_first_stage_is_refused(run):
    model = qz.EndogenousQuantile("y ~ [d ~ z]", schooling(), first_stage="al", error="al")
    with pytest.raises(qz.InputError, match=r"came out flat.*first_stage='normal'"):
        run(model, 200, 200)


@pytest.mark.slow
def test_robust_sds_agree_with_resampling_on_cards_data(shared, run):
    card, terms = pd.read_csv(shared / "data/card.csv"), "exper + expersq + black + south + smsa"
    fit = run(qz.EndogenousQuantile(f"lwage ~ {terms} + [educ ~ nearc4]", card), 2000)
    samples = (
        card.sample(frac=1, replace=True, random_state=k, ignore_index=True) for k in range(60)
    )
    slopes = [
        two_steps(k, f"educ ~ {terms} + nearc4", f"lwage ~ {terms} + educ", 0.5)["educ"]
        for k in samples
    ]
    assert fit.summary().at["beta[educ]", "sd"] == pytest.approx(np.std(slopes), rel=0.35)


def test_a_censored_endogenous_slope_is_consistent(run):
    z, v, e = np.random.default_rng(2).normal(size=(3, 6000))
    data = pd.DataFrame({"z": z, "d": z + v, "y": (z + 1.5 * v + e).clip(0)})
    found = run(
        qz.EndogenousQuantile("y ~ [d ~ z]", data, left=0, quantile=0.15), 300, 200
    ).summary()
    own = found.loc[["beta[d]", "eta", "first_stage_beta[z]"]]
    assert (abs(own["mean"] - [1, 0.5, 1]) < 3 * own["sd"]).all()
    assert (own["sd"] < 0.08).all()


@pytest.mark.parametrize("chains", slow_except([1, 2], [1]))
def test_both_modes_of_an_aep_first_stage_get_their_weight(chains, run):
    """The rows come in mirrored pairs, so alpha is as likely to be under a half as over it."""
    rng = np.random.default_rng(0)
    half = pd.DataFrame(rng.normal(size=(400, 2)), columns=["z", "e"])
    half["v"] = 0.4 * rng.standard_t(3, 400) + rng.choice([-1, 1], 400)
    data = pd.concat([half, -half], ignore_index=True).eval("d = z + v").eval("y = d + v / 2 + e")
    model = qz.EndogenousQuantile("y ~ [d ~ z]", data, first_stage="aep", error="al")
    with only("hamiltonian"):
        alpha = run(model, 800, chains=chains).idata.posterior["alpha"].to_numpy()
    assert np.mean(abs(alpha - 0.5) < 0.1) < 0.02
    assert abs(np.mean(alpha < 0.5) - 0.5) < 4 * standard_error(1.0 * (alpha < 0.5))
