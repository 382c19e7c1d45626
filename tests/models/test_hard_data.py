"""Awkward data give the right answer or a warning, and units change nothing."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import quantilezoo as qz
from tests.selection import slow_except

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def table(size=400):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(size, 4)), columns=["x", "e", "w", "v"])
    data = data.assign(year=rng.integers(1990, 2021, size), d=data["w"] + data["v"])
    data["y"] = 1 + data["x"] + 0.003 * (data["year"] - 2000) ** 2 + data["e"]
    return data.assign(
        level=np.digitize(data["y"], [0.5, 1.5, 2.5]), count=rng.poisson(np.exp(data["x"] / 2))
    )


def assert_same(first, second):
    """Two tables of estimates agree to well within their uncertainty."""
    assert (abs(first["mean"] - second["mean"]) < 0.25 * first["sd"]).all(axis=None)
    np.testing.assert_allclose(first["sd"], second["sd"], rtol=0.2)


RESPONSES = {qz.LinearQuantile: "y", qz.OrdinalQuantile: "level", qz.Poisson: "count"}


@pytest.mark.parametrize(
    ("kind", "sampler"),
    slow_except(
        product(RESPONSES, ["auto", "gibbs"]),
        [(qz.LinearQuantile, "gibbs"), (qz.OrdinalQuantile, "auto"), (qz.Poisson, "auto")],
    ),
)
def test_a_columns_units_and_origin_change_nothing(kind, sampler, run):
    data, formula = table(), f"{RESPONSES[kind]} ~ x * year + I(year**2) + I(year**3)"
    moved = data.assign(x=data["x"] * 1e7 + 1e9, year=data["year"] - 2000)
    first, second = (
        run(kind(formula, d), 2000, sampler=sampler).predict(d.head(4)) for d in (data, moved)
    )
    assert_same(first, second)


PRIORS = [None, "SpikeAndSlab", "Lasso", "AdaptiveLasso", "NormalInverseGamma"]


@pytest.mark.parametrize(
    ("prior", "unit", "origin"),
    slow_except(
        [(prior, *change) for prior in PRIORS for change in [(1e-9, 0), (1e9, 0), (1, 1e9)]],
        [(None, 1e-9, 0), (None, 1, 1e9), ("SpikeAndSlab", 1e9, 0), ("Lasso", 1e-9, 0)],
    ),
)
def test_the_responses_units_change_nothing(prior, unit, origin, run):
    data, priors = table(60), prior and {"beta": getattr(qz.priors, prior)()}
    moved = data.assign(y=data["y"] * unit + origin, x=data["x"] * 1000 + 5)
    first, second = (
        run(qz.LinearQuantile("y ~ x + w", d, priors=priors), 1500).predict(d.head(4))
        for d in (data, moved)
    )
    assert_same(
        first, pd.DataFrame({"mean": (second["mean"] - origin) / unit, "sd": second["sd"] / unit})
    )


@pytest.mark.parametrize("first_stage", slow_except(["al", "aep", "sndp"], ["al"]))
def test_endogenous_defaults_follow_the_units(first_stage, run):
    data = table(150)
    moved = data.assign(y=data["y"] * 1e4, d=data["d"] * 1e-3 + 7, w=data["w"] * 50)
    first, second = (
        run(
            qz.EndogenousQuantile("y ~ x + [d ~ w]", d, first_stage=first_stage), 1000, chains=1
        ).summary()
        for d in (data, moved)
    )
    rows = ["beta[d]", "eta", "alpha"]
    assert_same(first.loc[rows], second.loc[rows, ["mean", "sd"]].div([1e7, 1e7, 1], axis=0))


@pytest.mark.parametrize(("quantile", "sampler"), [(0.01, "auto"), (0.5, "auto"), (0.99, "gibbs")])
def test_estimates_are_the_classical_ones(quantile, sampler, run):
    data = table(2000)
    found = (
        run(qz.LinearQuantile("y ~ x", data, quantile=quantile), sampler=sampler).summary().iloc[:2]
    )
    classical = smf.quantreg("y ~ x", data).fit(q=quantile).params.to_numpy()
    assert (abs(found["mean"] - classical) < 1.5 * found["sd"]).all()


@pytest.mark.parametrize("sampler", ["auto", "gibbs"])
def test_heavy_ties(sampler, run):
    data = table().assign(y=lambda d: np.round(d["e"] / 2) + 3 * (d["x"] > 0))
    with pytest.warns(qz.DataWarning, match="'y' is heavily tied"):
        model = qz.LinearQuantile("y ~ I(x > 0)", data, error="al")
    np.testing.assert_allclose(run(model, sampler=sampler).summary()["mean"][:2], [0, 3], atol=0.02)


@pytest.mark.parametrize("error", slow_except(["al", "gal"], ["al"]))
def test_ninety_percent_censoring(error, run):
    data = table(1000).eval("y = x + e - 1.8").assign(y=lambda d: d["y"].clip(0))
    with pytest.warns(qz.DataWarning, match="can hardly inform the quantile 0.1: .* censored"):
        fit = run(qz.TobitQuantile("y ~ x", data, quantile=[0.1, 0.9], error=error))
    assert np.isfinite(fit.summary()).all(axis=None)
    assert fit.summary().loc[(0.9, "beta[x]"), "mean"] == pytest.approx(1, abs=0.3)


def test_a_wild_outlier_is_named(run):
    data = table().assign(y=lambda d: d["y"].mask(d.index == 17, 1e12))
    with pytest.warns(qz.DataWarning, match=r"outlier, 1e\+12 in row 17"):
        model = qz.LinearQuantile("y ~ x", data, error="al")
    assert np.isfinite(run(model).summary(robust=False)).all(axis=None)
    found = run(qz.LinearQuantile("y ~ x", data)).summary().iloc[:2]
    classical = smf.quantreg("y ~ x", data.assign(y=data["y"].clip(upper=1e3))).fit().params
    assert (abs(found["mean"] - classical.to_numpy()) < found["sd"] / 2).all()


@pytest.mark.parametrize("error", slow_except(["al", "gal"], ["al"]))
def test_fifteen_rows(error, run):
    with pytest.warns(
        qz.DataWarning, match="can hardly inform the quantile 0.01, 0.99: of 15 rows"
    ):
        model = qz.LinearQuantile("y ~ x", table(15), quantile=[0.01, 0.5, 0.99], error=error)
    summary = (fit := run(model, 200, 200)).summary()
    assert np.isfinite(fit.summary(robust=False)).all(axis=None)
    assert summary.loc[(0.5, "beta[x]"), "lower"] < 1 < summary.loc[(0.5, "beta[x]"), "upper"]


@pytest.mark.parametrize("lone", [-1, 1.5, 9])
def test_a_category_with_one_row(lone, run):
    data = table().assign(level=lambda d: d["level"].astype(float).mask(d.index == 0, lone))
    fit = run(qz.OrdinalQuantile("level ~ x", data), 1000, 1000)
    assert fit.summary()["r_hat"].max() < 1.03
    assert 0.0005 < fit.predict()["mean"][lone].mean() < 0.02


def test_separated_data_fit_under_a_proper_prior(run):
    with pytest.warns(qz.DataWarning, match="separated: 'x'"):
        model = qz.Probit("I(x > 0) ~ x", table(80))
    assert run(model).summary().loc["beta[x]", "lower"] > 2


def test_a_flat_prior_gives_the_likelihood(mroz, run):
    model = qz.Probit("inlf ~ educ + age", mroz, priors={"beta": qz.priors.Flat()})
    classical = smf.probit("inlf ~ educ + age", mroz).fit(disp=False)
    found = run(model, 3000, sampler="metropolis").summary()
    assert_same(
        found,
        pd.DataFrame({"mean": classical.params.values, "sd": classical.bse.values}, found.index),
    )


@pytest.mark.parametrize("prior", [None, "SpikeAndSlab", "Lasso"])
def test_huge_counts(prior, run):
    data = table().assign(
        count=lambda d: np.random.default_rng(1).poisson(1e5 * np.exp(d["x"] / 5))
    )
    model = qz.Poisson(
        "count ~ x + w", data, priors=prior and {"beta": getattr(qz.priors, prior)()}
    )
    found, classical = (
        run(model).summary().iloc[:3],
        smf.poisson("count ~ x + w", data).fit(disp=False),
    )
    assert_same(
        found,
        pd.DataFrame({"mean": classical.params.values, "sd": classical.bse.values}, found.index),
    )
    for options in ({"sampler": "gibbs"}, {"keep_latent": True}):
        with pytest.raises(ValueError, match=r"waiting time for every event.*sampler='auto'"):
            model.fit(**options)


def test_overdispersion_is_reported():
    data = table().assign(wide=np.random.default_rng(1).negative_binomial(1, 0.2, 400))
    with pytest.warns(qz.DataWarning, match="'wide' is overdispersed"):
        qz.Poisson("wide ~ x", data)


def test_a_prior_by_term_leaves_the_others_their_default(run):
    data = table().eval("y = 1000 * y")
    prior = qz.priors.Normal({"w": 7}, {"w": 0.01})
    means = run(qz.LinearQuantile("y ~ x + w", data, priors={"beta": prior})).summary()["mean"]
    assert means["beta[w]"] == pytest.approx(7, abs=0.01)
    assert means["beta[x]"] == pytest.approx(1000, rel=0.2)
