"""Results with many levels, where the first is not bounded or the model has a first stage."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

import quantilezoo as qz
from tests.inside import groups_of, make_idata, with_dummies

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("small_levels"),
]


@pytest.fixture(scope="module")
def data():
    rng, g = np.random.default_rng(0), np.arange(360) % 24
    w, v, e = rng.normal(size=(3, 360))
    y = w + v + np.sin(g) + e
    responses = {"event": (y > 0) * (g > 0), "visits": rng.poisson(np.exp(1 + y / 4)) * (g > 0)}
    return pd.DataFrame({"g": g, "w": w, "x": w + v, "y": y} | responses)


def with_first_level_lowered(fit, most):
    """In each draw by its own amount, as only the prior would resist. The other levels stay."""
    groups = groups_of(fit.idata)
    beta = groups["posterior"]["beta"]
    way = [term.startswith("C(g)") - (term == "Intercept") for term in fit.model.terms]
    moves = np.random.default_rng(0).uniform(0, most, (*beta.shape[:2], 1)) * way
    posterior = groups["posterior"].assign(beta=beta + moves)
    return qz.Fit(fit.model, make_idata(groups | {"posterior": posterior}))


def test_binned_effects_hold_against_a_first_level_that_is_not_bounded(data, run, monkeypatch):
    fit = with_first_level_lowered(run(qz.Probit("event ~ x + C(g)", data), 100, 100), 50)
    exact = pd.concat([fit.effects("g", between=(0, level)) for level in (2, 5, 11)])
    monkeypatch.setattr("quantilezoo.results._estimands.effects._MOST_CELLS", 0)
    with pytest.warns(qz.DataWarning, match="40 bins"):
        binned = fit.effects("g").loc[exact.index]
    assert (binned - exact).abs().div(exact["sd"], axis=0).max(axis=None) < 0.02


def test_effects_on_counts_hold_where_the_first_levels_mean_underflows(data, run):
    fit = with_first_level_lowered(run(qz.Poisson("visits ~ x + C(g)", data), 100, 100), 2000)
    every, one = (fit.effects("g", between=pair, robust=False) for pair in (None, (0, 7)))
    np.testing.assert_allclose(every.loc[["0 to 7"]], one)


def test_comparisons_with_a_reference_that_is_not_bounded_keep_the_posteriors_sd(data, run):
    fit = with_first_level_lowered(run(qz.Poisson("visits ~ x + C(g)", data), 200, 100), 50)
    robust, plain = (fit.summary(robust=way)["sd"].drop("beta[x]") for way in (True, False))
    assert (robust > 0.999 * plain).all()
    # Any other level's mean is known well, in the robust draws too.
    beta = fit.robust_draws(random_seed=0).posterior["beta"]
    assert beta.sel(term="Intercept").std() > 0.9 * plain["beta[Intercept]"]
    assert beta.sel(term=["Intercept", "C(g)[T.3]"]).sum("term").std() < 1
    assert fit.predict({"x": [0.0], "g": [3]}).eval("sd / mean").item() < 1


@pytest.mark.parametrize("formula", ["y ~ C(g) + [x ~ w]", "y ~ w + [x ~ C(g)]"])
def test_an_endogenous_fit_is_plotted_as_with_dummies(formula, data, run, monkeypatch):
    fit = run(qz.EndogenousQuantile(formula, data), 50, 50, sampler="gibbs")
    curve = fit.plot_quantiles("x").axes[0].lines[0].get_ydata()
    with_dummies(monkeypatch)
    dense = qz.Fit(qz.EndogenousQuantile(formula, data), fit.idata)
    np.testing.assert_allclose(curve, dense.plot_quantiles("x").axes[0].lines[0].get_ydata())
    plt.close("all")


def test_the_notice_says_what_is_wrong_with_a_level_and_what_follows(data):
    with pytest.warns(qz.DataWarning, match="same end of the scale of 'event'.*Choose another"):
        qz.Probit("event ~ x + C(g)", data)
    with pytest.warns(qz.DataWarning, match=r"\('0'\).*no bearing on the other terms"):
        qz.Probit("event ~ x + C(g, Treatment(1))", data)
