"""The default figures are the ones to report, in every method and format."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantilezoo as qz
from quantilezoo.cli import main

FIGURES = ["mean", "sd", "lower", "upper"]


@pytest.fixture(scope="module")
def fit(run, engel):
    return run(qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.1, 0.9]), 200)


@pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
@pytest.mark.parametrize(
    ("kind", "formula", "design", "interval"),
    [
        (qz.LinearQuantile, "faminc ~ educ", {}, "robust"),
        (qz.BinaryQuantile, "inlf ~ educ", {}, "robust"),
        (qz.Poisson, "kidsge6 ~ educ", {}, "robust"),
        (qz.Probit, "inlf ~ educ", {}, "posterior"),
        (qz.Probit, "inlf ~ educ", {"cluster": "age"}, "robust"),
        (qz.Probit, "inlf ~ educ", {"weights": "age"}, "robust"),
        (qz.Probit, "inlf ~ educ", {"strata": "city"}, "robust"),
        (qz.Probit, "inlf ~ educ", {"time": "age"}, "robust"),
    ],
)
def test_the_default_interval(run, mroz, kind, formula, design, interval):
    fit = run(kind(formula, mroz, **design), 100, 100)
    results = (
        fit.summary,
        lambda **robust: fit.effects("educ", **robust),
        lambda **robust: fit.predict(mroz.head(2), **robust),
    )
    for result in results:
        found, same = result(), interval == "robust"
        assert found.attrs["interval"] == interval
        assert not found.filter(like="robust").size
        pd.testing.assert_frame_equal(found, result(robust=same))
        assert not found["sd"].equals(result(robust=not same)["sd"])


def test_an_overdispersed_slope_has_the_sandwich_sd(run):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=2000), "y": rng.negative_binomial(1, 0.1, 2000)})
    with pytest.warns(qz.DataWarning, match="robust intervals allow for that"):
        found = run(qz.Poisson("y ~ x", data), 2000).summary().at["beta[x]", "sd"]
    assert found == pytest.approx(np.sqrt(90) / 9 / np.sqrt(2000), rel=0.1)


@pytest.mark.parametrize("form", ["csv", "json"])
def test_files_for_programs_have_the_same_figures(fit, tmp_path, capsys, form):
    fit.save(path := str(tmp_path / "fit.nc"))
    wanted = {
        ("summary", path): fit.summary(),
        ("effects", path, "income"): fit.effects("income"),
        ("predict", path): fit.predict().stack("tau", future_stack=True),
        ("effects", path, "income", "--no-robust"): fit.effects("income", robust=False),
    }
    for command, right in wanted.items():
        assert main([*command, "--format", form]) == 0
        text = capsys.readouterr().out
        found = pd.read_csv(io.StringIO(text)) if form == "csv" else pd.DataFrame(json.loads(text))
        assert found[FIGURES].to_numpy() == pytest.approx(right[FIGURES].to_numpy())


def test_the_posterior_never_stands_in_for_a_robust_interval(run, engel):
    fit = run(qz.LinearQuantile("foodexp ~ income", engel), 10)
    for result in (fit.summary, fit.predict, lambda **robust: fit.effects("income", **robust)):
        with pytest.warns(qz.DataWarning, match="no intervals.*40 draws"):
            found = result()
        assert found[FIGURES[1:]].isna().all(axis=None)
        assert found["mean"].equals(result(robust=False)["mean"])
        with pytest.raises(qz.InputError, match="40 draws"):
            result(robust=True)
    assert "[not estimated]" in str(fit)


def test_quantiles_fitted_apart_have_no_posterior_contrast(fit):
    with pytest.raises(qz.InputError, match="robust=False"):
        fit.contrast(0.9, 0.1, robust=False)


@pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
def test_a_vague_tail_leaves_the_median_alone(run):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=300), "y": rng.standard_t(1.5, 300)})
    fit = run(qz.LinearQuantile("y ~ x", data, quantile=[0.02, 0.5, 0.98]))
    found = fit.predict(new := {"x": np.linspace(0, 1, 5)})
    assert (found["upper"][0.02] > found["upper"][0.5]).any()
    own = found.xs(0.5, axis=1, level="tau").to_numpy()
    assert own == pytest.approx(fit.at(0.5).predict(new).to_numpy())


def test_an_interval_allows_for_few_rows_near_the_quantile(run):
    """The degrees of freedom, with each location's posterior taken to be normal."""
    rng = np.random.default_rng(1)
    x, y = np.c_[np.ones(500), rng.uniform(0, 2, 500)], rng.normal(size=500)
    fit = run(qz.LinearQuantile("y ~ x", {"x": x[:, 1], "y": y}, quantile=0.9), 4000)
    beta = fit.idata.posterior["beta"].to_numpy().reshape(-1, 2)
    covariance, fitted, edge = np.cov(beta.T), x @ beta.mean(axis=0), np.array([1, 1.9])
    near = stats.norm.pdf(y, fitted, np.sqrt(np.vecdot(x @ covariance, x)))
    moves = (x @ covariance @ edge) ** 2
    noise = np.sum((moves * near) ** 2) / np.sum(moves * near) ** 2
    squares = moves * (0.9 - (y < fitted)) ** 2
    freedom = 1 / (noise + 1 / (3 * squares.sum() ** 2 / (squares @ squares) - 2))
    assert freedom < 15
    found = fit.predict({"x": [1.9]}).iloc[0]
    reach = (found["upper"] - found["mean"]) / found["sd"]
    assert reach == pytest.approx(stats.t.ppf(0.975, freedom), rel=0.04)


def test_a_shape_stays_within_its_bounds(run, anes):
    data = anes.head(200).assign(y=anes["PID"] // 3)
    fit = run(qz.OrdinalQuantile("y ~ age", data, quantile=0.25, error="gal"))
    found, posterior = fit.summary(), fit.summary(robust=False)
    for name, (low, high) in {"gamma": (-0.39312, 2.90132), "skewness": (-2, 2)}.items():
        lower, upper = posterior.loc[name, ["lower", "upper"]]
        assert low < found.at[name, "lower"] <= lower + 1e-9
        assert upper - 1e-9 <= found.at[name, "upper"] < high


def test_a_printed_fit_has_its_censoring_limit(run, mroz):
    text = str(run(qz.TobitQuantile("hours ~ educ", mroz, quantile=0.9), 100))
    assert re.search(r"\nresponse .*censored.* 0", text)


def test_a_printed_fit_is_one_table(run, mroz, monkeypatch):
    quantiles = [0.1, 0.25, 0.5, 0.75, 0.9]
    monkeypatch.setenv("COLUMNS", "80")
    fit = run(qz.LinearQuantile("log(faminc) ~ educ", mroz, quantile=quantiles, cluster="age"), 900)
    lines = str(fit).splitlines()
    assert len(lines) <= 16
    assert max(map(len, lines)) <= 80
    (slopes,) = (line for line in lines if line.startswith("educ"))
    means = fit.summary()["mean"].xs("beta[educ]", level="parameter")
    shown = [float(word) for word in slopes.split()[1:] if word[0] != "[" and word[-1] != "]"]
    assert shown == pytest.approx(means.tolist(), abs=1e-3)
    starts = [line.split()[0] for line in lines if line]
    assert {"design", "convergence"} <= set(starts)
    assert "sigma" not in starts
    assert "31 clusters; 95% robust intervals, clustered by age" in str(fit)
