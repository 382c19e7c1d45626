"""Ordinal responses whose categories are brackets with known edges."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import quantilezoo as qz

RNG = np.random.default_rng(0)
EDGES = np.array([20_000, 30_000, 45_000, 60_000, 80_000])
X = RNG.normal(size=1500)
INCOME = 45_000 + 9_000 * X + 14_000 * RNG.normal(size=1500)
DATA = pd.DataFrame({"x": X, "band": np.searchsorted(EDGES, INCOME)})


def test_the_probit_is_interval_regression(run, tmp_path):
    ends = np.r_[-np.inf, EDGES, np.inf] / 1000

    def loss(p):
        law = stats.norm(p[0] + p[1] * X, p[2])
        return -np.log(law.cdf(ends[DATA["band"] + 1]) - law.cdf(ends[DATA["band"]])).sum()

    best = 1000 * optimize.minimize(loss, [45, 9, 14], method="Nelder-Mead").x
    fit = run(qz.OrdinalProbit("band ~ x", DATA, cutpoints=EDGES))
    table = fit.summary()
    assert table.index.tolist() == ["beta[Intercept]", "beta[x]", "sigma"]
    assert (abs(table["mean"] - best) < 0.2 * table["sd"]).all()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(qz.load(tmp_path / "fit.nc").predict(), fit.predict())


@pytest.mark.parametrize("error", ["al", pytest.param("gal", marks=pytest.mark.slow)])
def test_quantiles_are_in_the_edges_units(error, run):
    model = qz.OrdinalQuantile("band ~ x", DATA, cutpoints=EDGES, quantile=0.75, error=error)
    table = run(model).summary(robust=True).iloc[:2]
    truth = np.array([45_000 + 14_000 * stats.norm.ppf(0.75), 9_000])
    assert (abs(table["mean"] - truth) < 4 * table["sd"]).all()
    assert (table["sd"] < 800).all()


def test_a_bracket_may_be_empty():
    data = DATA[DATA["band"] != 2]
    with pytest.raises(qz.InputError, match="5 values, but 'band' has 5 categories"):
        qz.OrdinalProbit("band ~ x", data, cutpoints=EDGES)
    model = qz.OrdinalProbit("band ~ x", data, cutpoints=EDGES, categories=range(6))
    assert "2 (0 rows)" in str(model)
    assert "20000, 30000, 45000, 60000 and 80000" in str(model)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([1, 2, 4, 3, 5], "do not increase: 3 follows 4"),
        ([1, 2, 2, 3, 5], "do not increase: 2 follows 2"),
        ([1, 2, 3], "all the 5 edges"),
        ([-np.inf, *EDGES, np.inf], "open-ended"),
        (["1", "2"], "must be two rising numbers"),
    ],
)
def test_bad_edges(edges, message):
    with pytest.raises(qz.InputError, match=message) as caught:
        qz.OrdinalQuantile("band ~ x", DATA, cutpoints=edges)
    assert caught.value.argument == "cutpoints"
