import arviz as az
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import quantilezoo as qz
from quantilezoo import priors as pr


@pytest.fixture(scope="module")
def probit(mroz, run):
    return run(qz.Probit("inlf ~ educ + kidslt6", mroz), 1000)


def test_criteria_by_brute_force(probit, mroz):
    beta = probit.idata.posterior["beta"].to_numpy().reshape(-1, 3)

    def pointwise(b):
        return stats.bernoulli.logpmf(
            mroz["inlf"], stats.norm.cdf(b @ [np.ones(753), mroz["educ"], mroz["kidslt6"]])
        )

    values, found = pointwise(beta), probit.criteria()
    at_mean = pointwise(beta.mean(axis=0)).sum()
    predictive = (special.logsumexp(values, axis=0) - np.log(len(values))).sum()
    assert found["log_likelihood"] == pytest.approx(at_mean)
    assert found["dic"] == pytest.approx(-4 * values.sum(axis=1).mean() + 2 * at_mean)
    assert found["waic"] == pytest.approx(-2 * (predictive - values.var(axis=0).sum()))
    classical = smf.probit("inlf ~ educ + kidslt6", mroz).fit(disp=False)
    assert [found["aic"], found["bic"]] == pytest.approx([classical.aic, classical.bic], abs=0.05)
    np.testing.assert_allclose(
        probit.add_log_likelihood().log_likelihood["y"].values.reshape(values.shape), values
    )


@pytest.mark.both_stacks
@pytest.mark.filterwarnings("ignore")
def test_loo_is_arvizs(engel, run):
    fits = {
        name: run(qz.LinearQuantile(name, engel), 1250)
        for name in ("foodexp ~ income", "foodexp ~ 1")
    }
    for fit in fits.values():
        theirs, ours = az.loo(fit.add_log_likelihood(), pointwise=True, reff=1.0), fit.criteria()
        assert ours["loo"] == pytest.approx(
            -2 * (getattr(theirs, "elpd", None) or theirs.elpd_loo), abs=0.02
        )
        assert ours["pareto_k"] == pytest.approx(float(theirs.pareto_k.max()), abs=0.02)
    ranked = az.compare({name: fit.idata for name, fit in fits.items()})
    assert qz.compare(fits).index.tolist() == ranked.index.tolist() == list(fits)


def test_marginal_likelihood_by_quadrature(run):
    y = np.random.default_rng(0).normal(size=25)
    priors = {"beta": pr.Normal(1, 2), "sigma": pr.InverseGamma(3, 1)}
    fit = run(qz.LinearQuantile("y ~ 1", pd.DataFrame({"y": y}), quantile=0.3, priors=priors), 3000)
    mu, sigma = np.meshgrid(np.arange(-3, 3, 0.01), np.arange(0.02, 2, 0.005))
    errors = (y[:, None, None] - mu) / sigma
    logs = (np.log(0.21 / sigma) - errors * (0.3 - (errors < 0))).sum(axis=0)
    logs += stats.norm.logpdf(mu, 1, 2) + stats.invgamma.logpdf(sigma, 3)
    estimate, error = fit.log_marginal_likelihood(with_error=True)
    assert abs(estimate - special.logsumexp(logs) - np.log(0.01 * 0.005)) < 4 * error < 0.05
    assert fit.log_marginal_likelihood() == estimate


@pytest.mark.parametrize(
    ("prior", "message"), [(pr.Flat(), "undefined"), (pr.SpikeAndSlab(), "not supported")]
)
def test_marginal_likelihood_is_refused(prior, message, engel, run):
    fit = run(qz.LinearQuantile("foodexp ~ income", engel, priors={"beta": prior}), 100, 20)
    with pytest.raises(ValueError, match=message):
        fit.log_marginal_likelihood()


def test_a_dirichlet_process_has_criteria_but_no_evidence(run):
    rng = np.random.default_rng(0)
    w, v = rng.normal(size=250), rng.standard_t(2.5, 250)
    data = pd.DataFrame({"w": w, "d": w + v, "y": v + rng.normal(size=250)})
    fits = {
        name: run(qz.EndogenousQuantile("y ~ [d ~ w]", data, first_stage=name), 200, 200)
        for name in ("sn", "sndp")
    }
    table = qz.compare(fits)
    assert table.index[0] == "sndp" and np.isnan(table.loc["sndp", "aic"])
    assert table.loc["sndp", "dic"] == pytest.approx(table.loc["sndp", "waic"], abs=6)
    with pytest.raises(ValueError, match="Dirichlet"):
        fits["sndp"].log_marginal_likelihood()


def test_compare_has_a_row_for_each_quantile(probit, mroz, run):
    quantiles = run(qz.BinaryQuantile("inlf ~ educ", mroz, quantile=[0.25, 0.5]))
    table = qz.compare({"binary": quantiles, "probit": probit}, by="dic")
    assert table.index[0] == "probit" and table["difference"].iloc[0] == 0
    assert table.loc["binary at 0.25", "dic"] == quantiles.at(0.25).criteria()["dic"]


@pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
def test_compare_refuses_different_data(mroz, run):
    tobit = run(qz.TobitQuantile("hours ~ educ", mroz, error="al"), 20, 20)
    others = {
        "different rows": qz.TobitQuantile("hours ~ educ", mroz.iloc[1:]),
        "different responses$": qz.TobitQuantile("I(hours / 100) ~ educ", mroz),
        "densities": qz.LinearQuantile("hours ~ educ", mroz),
        "covers its regressor": qz.EndogenousQuantile("hours ~ [educ ~ motheduc]", mroz, left=0),
    }
    for message, model in others.items():
        with pytest.raises(ValueError, match=message.replace("$", r"\.$")):
            qz.compare({"a": tobit, "b": run(model, 20, 20)})
