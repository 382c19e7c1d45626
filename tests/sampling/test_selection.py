import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import quantilezoo as qz
from tests.agreement import LEAST_ESS
from validation.cases import CASES, simulate

SAMPLERS = ["auto", pytest.param("nuts", marks=pytest.mark.slow)]


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_inclusion_matches_enumeration(sampler, run):
    """Each of the four models' evidence, by quadrature over the intercept and two coefficients."""
    rng = np.random.default_rng(3)
    x = rng.normal(size=(40, 2)) + np.array([3, 0])
    y = (0.4 * (x[:, 0] - 3) + 0.15 * x[:, 1] + rng.normal(size=40) > 0).astype(int)
    prior = qz.priors.SpikeAndSlab(3, 2, c=0.003, a=2, b=3)
    data = pd.DataFrame({"y": y, "a": x[:, 0], "b": x[:, 1]})
    model = qz.Probit("y ~ a + b", data, priors={"beta": prior})
    centre = -stats.norm.ppf(((y == 0).sum() + 0.5) / 41)
    level, centred = np.linspace(-1.5, 1.5, 31), x - x.mean(axis=0)
    models, evidence = np.array(list(itertools.product([0, 1], repeat=2))), []
    for included in models:
        scales = np.sqrt(2 / 3 * np.where(included, 1, prior.c))
        first, second = (stats.t.ppf(np.arange(0.005, 1, 0.01), 6, 0, scale) for scale in scales)
        eta = (
            level[:, None, None, None]
            + first[:, None, None] * centred[:, 0]
            + second[:, None] * centred[:, 1]
        )
        likelihood = np.exp(special.log_ndtr((2 * y - 1) * eta).sum(axis=-1)).mean(axis=(1, 2))
        chance = special.beta(2 + included.sum(), 5 - included.sum())
        evidence.append(chance * likelihood @ stats.norm.pdf(level, centre, 5))
    exact = np.array(evidence) @ models / np.sum(evidence)
    found = run(model, 2000, sampler=sampler).summary().loc[["inclusion[a]", "inclusion[b]"]]
    assert found["ess_bulk"].min() > LEAST_ESS
    assert (abs(found["mean"] - exact) < 4 * found["sd"] / np.sqrt(found["ess_bulk"])).all()
    assert (exact > 0.1).all() and (exact < 0.9).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ordinal-gal", "endogenous-al-gal", "endogenous-sndp"])
def test_selection_beside_an_intercept_agrees_with_nuts(name):
    case = CASES[name]
    data = simulate(case, np.random.default_rng(0), 60)[1]
    model = case.build(data, priors=case.priors | {"beta": qz.priors.SpikeAndSlab(c=0.02)})
    table = model.compare_samplers(draws=2000, chains=2, cores=1, random_seed=1, progressbar=False)
    assert table["ess_bulk"].min() > LEAST_ESS
    assert table["disagreement"].max() < 4.5


def sparse(rows, columns):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x")
    signal = data.iloc[:, :5] @ [1.0, -1.0, 0.8, -0.8, 0.6]
    return data.assign(y=2 + signal + rng.standard_t(4, rows) / 2)


def test_five_are_found_among_more_terms_than_rows(run):
    model = qz.LinearQuantile("y ~ .", sparse(90, 100), priors={"beta": qz.priors.SpikeAndSlab()})
    chances = run(model, 300, 200, 1).idata.posterior["inclusion"].mean(["chain", "draw"])
    assert chances["term"][chances > 0.5].values.tolist() == model.terms[:6]


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "columns"), [(200, 100), (90, 130)])
def test_chains_agree_on_five_among_many(rows, columns, run):
    model = qz.LinearQuantile(
        "y ~ .", sparse(rows, columns), priors={"beta": qz.priors.SpikeAndSlab()}
    )
    chances = run(model, 1000, chains=3).idata.posterior["inclusion"].mean("draw")
    chosen = chances["term"][chances.mean("chain") > 0.5].values.tolist()
    assert chosen == ["Intercept", "x0", "x1", "x2", "x3", "x4"]
    assert float((chances.max("chain") - chances.min("chain")).max()) < 0.15


@pytest.mark.parametrize("prior", ["Lasso", "AdaptiveLasso", "NormalInverseGamma"])
def test_shrinkage_leaves_the_intercept_alone(prior, run):
    data = sparse(80, 6).eval("y = y + 1000")
    tight = getattr(qz.priors, prior)(alpha=1e4, beta=1e-2)
    fit = run(qz.LinearQuantile("y ~ .", data, priors={"beta": tight}))
    means = fit.summary(robust=False)["mean"]
    assert means["beta[Intercept]"] == pytest.approx(data["y"].median(), abs=0.3)
    assert means.filter(like="beta[x").abs().max() < 0.01


def test_inclusion_is_reported_by_quantile(run):
    priors = {"beta": qz.priors.SpikeAndSlab()}
    fit = run(qz.LinearQuantile("y ~ .", sparse(150, 7), quantile=[0.25, 0.75], priors=priors))
    chances = fit.summary(robust=False)["mean"].unstack("tau")
    assert (chances.loc["inclusion[x0]"] > 0.95).all()
    assert (chances.loc["inclusion[x6]"] < 0.5).all()
    low, high = chances.loc["inclusion[x6]", [0.25, 0.75]]
    assert f"inclusion: x6 {low:.2f} {high:.2f}" in " ".join(str(fit).split())
