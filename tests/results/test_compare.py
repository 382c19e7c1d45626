"""Which fits are ranked together, and the standard errors of their differences."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special

import quantilezoo as qz

pytestmark = pytest.mark.filterwarnings("error::quantilezoo.DataWarning")


@pytest.fixture(scope="module")
def data():
    x, junk, error = np.random.default_rng(0).normal(size=(3, 600))
    return pd.DataFrame({"x": x, "junk": junk, "y": 0.45 * x + error})


@pytest.fixture(scope="module")
def fits(data, run):
    return {
        name: run(qz.LinearQuantile(f"y ~ {name}", data, quantile=[0.9, 0.5]))
        for name in ("junk", "x")
    }


@pytest.fixture(scope="module")
def logits(mroz, run):
    """Their rows repeat, and in different patterns."""
    return {name: run(qz.Logit(f"inlf ~ {name}", mroz), 1000) for name in ("educ", "city")}


def test_a_continuous_response_is_ranked_within_each_quantile(fits):
    table = qz.compare(fits)
    assert table.index.tolist() == ["x at 0.5", "junk at 0.5", "x at 0.9", "junk at 0.9"]
    assert table["rank"].tolist() == [1, 2, 1, 2] and table["tau"].tolist() == [0.5, 0.5, 0.9, 0.9]
    alone = qz.compare({name: fit.at(0.9) for name, fit in fits.items()})
    np.testing.assert_array_equal(table.iloc[2:].drop(columns="tau"), alone)


def test_quantiles_with_no_rival_are_named(fits):
    with pytest.raises(ValueError, match=r"share no quantile: they are at 0.5, 0.9"):
        qz.compare({"x": fits["x"].at(0.9), "junk": fits["junk"].at(0.5)})
    with pytest.warns(qz.DataWarning, match="quantile of 'x at 0.9', so"):
        table = qz.compare({"x": fits["x"], "junk": fits["junk"].at(0.5)})
    assert table["rank"].to_dict() == {"x at 0.5": 1, "junk": 2, "x at 0.9": 1}
    assert qz.compare({"x": fits["x"].at(0.5)})["difference_se"].tolist() == [0]


def test_no_row_replaces_another(fits):
    with pytest.raises(ValueError, match=r"named 'x at 0.5'"):
        qz.compare({"x": fits["x"], "x at 0.5": fits["junk"].at(0.5)})


def test_a_change_of_both_law_and_terms_is_pointed_out(data, fits, run):
    gal = run(qz.LinearQuantile("y ~ junk", data, quantile=0.9, error="gal"))
    qz.compare({"al": fits["junk"].at(0.9), "gal": gal})
    with pytest.warns(qz.DataWarning, match="both their terms and their error law"):
        qz.compare({"al": fits["x"].at(0.9), "gal": gal})


def test_the_standard_error_is_arvizs(logits):
    loos = {k: az.loo(fit.add_log_likelihood(), pointwise=True) for k, fit in logits.items()}
    rounding = {} if az.__version__.startswith("0.") else {"round_to": "none"}
    theirs = az.compare(loos, **rounding)["dse"].astype(float)
    np.testing.assert_allclose(qz.compare(logits)["difference_se"], 2 * theirs, rtol=2e-3)


@pytest.mark.parametrize("by", ["waic", "dic", "aic", "bic"])
def test_other_standard_errors_by_brute_force(by, logits, mroz):
    shares = []
    for name, fit in logits.items():
        model = smf.logit(f"inlf ~ {name}", mroz)
        beta = fit.idata.posterior["beta"].to_numpy().reshape(-1, 2)
        values = np.array([model.loglikeobs(draw) for draw in beta])
        at_mean = model.loglikeobs(beta.mean(axis=0))
        waic = special.logsumexp(values, axis=0) - values.var(axis=0)
        shares.append({"waic": waic, "dic": 2 * values.mean(axis=0) - at_mean}.get(by, at_mean))
    expected = 2 * np.sqrt(753) * np.std(shares[0] - shares[1])
    assert qz.compare(logits, by)["difference_se"].tolist() == pytest.approx([0, expected])


def test_copies_of_a_row_in_one_cluster_are_one_observation(data, run):
    def error(frame, **options):
        models = {k: qz.LinearQuantile(f"y ~ {k}", frame, **options) for k in ("x", "junk")}
        return qz.compare({k: run(model) for k, model in models.items()}, "aic")["difference_se"]

    copies = pd.concat([data.reset_index()] * 4, ignore_index=True)
    np.testing.assert_allclose(error(copies, cluster="index"), 4 * error(data), rtol=0.05)


@pytest.mark.filterwarnings("ignore:LOO may be unreliable")
def test_rows_that_only_share_an_index_are_noticed(mroz, run):
    def fitted(frame):
        return run(qz.Logit("inlf ~ educ + nwifeinc", frame), 100)

    first = fitted(mroz)
    qz.compare(
        {"a": first, "b": fitted(mroz.assign(educ=mroz["educ"] > 12, nwifeinc=-mroz["nwifeinc"]))}
    )
    shuffled = mroz.sample(frac=1, random_state=0).sort_values("inlf", ascending=False)
    with pytest.raises(ValueError, match="in another order"):
        qz.compare({"a": first, "b": fitted(shuffled)})
    with pytest.warns(qz.DataWarning, match="other values of 'educ', 'nwifeinc'"):
        qz.compare({"a": first, "b": fitted(shuffled.reset_index(drop=True))})
