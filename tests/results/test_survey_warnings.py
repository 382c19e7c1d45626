"""Weights and designs under which a robust interval misleads, and their harmless neighbours."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantilezoo as qz


@pytest.fixture(scope="module")
def sample():
    rng, row = np.random.default_rng(0), np.arange(600)
    data = pd.DataFrame({"x": rng.normal(size=600), "group": 1 * (row < 100), "unit": row // 10})
    return data.assign(y=data["x"] + rng.normal(size=600))


def said_by(method, *arguments):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        method(*arguments, robust=True)
    return " ".join(str(each.message) for each in seen if each.category is qz.DataWarning)


@pytest.mark.parametrize(("weight", "warns"), [(0.02, True), (0.5, False)])
def test_a_group_with_little_weight_has_a_biased_estimate(weight, warns, sample, run):
    weights = np.where(sample["group"], weight, 1)
    fit = run(
        qz.LinearQuantile("y ~ x + group", sample, quantile=0.1, weights=weights, error="al"), 1500
    )
    for said in said_by(fit.summary), said_by(fit.effects, "group"):
        assert ("'beta[group]' at quantile 0.1 may be biased" in said) == warns
    assert not said_by(fit.effects, "x")


def test_a_few_rows_with_most_of_the_weight(sample, run):
    weights = np.where(np.arange(600) < 15, 200, 1)
    fit = run(qz.LinearQuantile("y ~ x", sample, weights=weights))
    assert "the 600 rows are worth about 21 equal ones" in said_by(fit.summary)


def test_clusters_that_span_strata_are_refused(sample):
    with pytest.raises(qz.InputError, match=r"'unit'\) recur under several"):
        qz.LinearQuantile("y ~ x", sample, strata=np.arange(600) // 205, cluster="unit")


@pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
def test_a_domain_has_the_degrees_of_freedom_of_its_own_clusters(sample, run):
    model = qz.LinearQuantile("y ~ x", sample, weights=sample["unit"] < 4, cluster="unit")
    table = run(model).summary(robust=True)
    reach = (table["upper"] - table["mean"]) / table["sd"]
    np.testing.assert_allclose(reach, stats.t.ppf(0.975, 3))
