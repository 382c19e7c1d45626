"""The warning of a Tobit bias comes where the slope misses its true value of 1, and only there."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import quantilezoo as qz

pytestmark = pytest.mark.filterwarnings("error:Censoring may bias")


@pytest.fixture(scope="module")
def latent():
    x, w, v, error = np.random.default_rng(0).normal(size=(4, 4000))
    return pd.DataFrame({"x": x, "w": w, "d": w + v, "y": x + error, "few": np.arange(4000) < 200})


@pytest.mark.parametrize(
    ("limits", "quantile", "advice"),
    [
        ((0, None), 0.1, "a higher"),
        ((None, 0), 0.9, "a lower"),
        ((0, 4), 0.1, "a quantile further"),
    ],
)
def test_heavy_censoring_warns_on_either_side(limits, quantile, advice, latent, run):
    data, (left, right) = latent.assign(y=latent["y"].clip(*limits)), limits
    model = qz.TobitQuantile("y ~ x", data, left=left, right=right, quantile=quantile, error="al")
    with pytest.warns(qz.DataWarning, match=rf"quantile {quantile}: .* 8\d% .*'x'.*Use {advice}"):
        assert run(model, 200).summary(robust=False).at["beta[x]", "mean"] < 0.85


@pytest.mark.parametrize(("left", "quantile"), [(0, 0.9), (-2, 0.5), (-3.3, 0.1)])
def test_light_censoring_and_distant_levels_are_quiet(left, quantile, latent, run):
    data = latent.assign(y=latent["y"].clip(left))
    fit = run(qz.TobitQuantile("y ~ x", data, left=left, quantile=quantile, error="al"), 200)
    uncensored = smf.quantreg("y ~ x", latent).fit(quantile).params["x"]
    assert fit.summary(robust=False).at["beta[x]", "mean"] == pytest.approx(uncensored, rel=0.05)


def test_a_small_group_beyond_the_limit_is_named(latent, run):
    data = latent.assign(y=(latent["y"] + 4 - 6 * latent["few"]).clip(0))
    with pytest.warns(qz.DataWarning, match=r"known of 'few[^,]*' comes"):
        run(qz.TobitQuantile("y ~ x + few", data, error="al"), 100, 100)


def test_a_censored_endogenous_model_warns_of_its_low_levels(latent, run):
    data = latent.head(1000).assign(y=lambda d: d["y"].clip(0))
    model = qz.EndogenousQuantile("y ~ x + [d ~ w]", data, left=0, quantile=[0.25, 0.9], error="al")
    with pytest.warns(qz.DataWarning, match=r"at the quantile 0.25: "):
        run(model, 100, 100)
