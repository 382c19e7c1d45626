"""Under sampling weights there is a weighted LOO, and every other criterion is refused."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantilezoo as qz

pytestmark = pytest.mark.filterwarnings("ignore:'y' is overdispersed")
GRID = np.linspace(-2, 3, 4001)[:, None]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, number = rng.normal(size=120), np.arange(120)
    columns = {"x": x, "y": rng.poisson(np.exp(0.5 + 0.6 * x)), "w": rng.choice([1, 2, 9], 120)}
    return pd.DataFrame(columns | {"unit": number // 5, "zone": number // 40})


@pytest.fixture(scope="module")
def level(data, run):
    priors = {"beta": qz.priors.Normal(0, 10)}
    return run(qz.Poisson("y ~ 1", data, weights="w", priors=priors), 4000)


@pytest.fixture(scope="module")
def slope(data, run):
    return run(qz.Poisson("y ~ x", data, weights=data["w"] * 7))


def left_out(y, w):
    """Each row's log density under the weighted posterior of the others, by quadrature."""
    each = stats.poisson.logpmf(y, np.exp(GRID))
    others = (each @ w)[:, None] - each * w + stats.norm.logpdf(GRID, 0, 10)
    others = np.exp(others - others.max(axis=0))
    return np.log((others * np.exp(each)).sum(axis=0) / others.sum(axis=0))


def test_the_weighted_loo_is_that_of_refitting_without_each_row(data, level):
    w = (data["w"] / data["w"].mean()).to_numpy()
    exact, found = left_out(data["y"].to_numpy(), w), level.criteria()
    assert list(found.index) == ["weighted_loo", "weighted_loo_se", "p_loo", "pareto_k"]
    # Ratios without the weights would be off by more than 3.
    assert found["weighted_loo"] == pytest.approx(-2 * w @ exact, abs=0.8)
    error = 2 * np.sqrt(120) * (w * (exact - w @ exact / 120)).std(ddof=1)
    assert found["weighted_loo_se"] == pytest.approx(error, rel=0.02)


def test_its_error_follows_the_design_and_counts_units_outside_a_domain(data, run):
    data = data.assign(w=data["w"] * (data["unit"] % 4 > 0))
    fit = run(qz.Poisson("y ~ 1", data, weights="w", strata="zone", cluster="unit"), 2000)
    inside = data[data["w"] > 0]
    w = inside["w"] / inside["w"].mean()
    exact = left_out(inside["y"].to_numpy(), w.to_numpy())
    data["part"] = w * (exact - np.average(exact, weights=w))
    variance = 8 * data.groupby(["zone", "unit"])["part"].sum().groupby("zone").var().sum()
    assert fit.criteria()["weighted_loo_se"] == pytest.approx(2 * variance**0.5, rel=0.05)


def test_the_rest_is_refused_by_name(level, slope):
    calls = {"marginal likelihood": level.log_marginal_likelihood}
    calls["log_likelihood group"] = level.add_log_likelihood
    for by in ("aic", "bic", "dic", "waic"):
        calls[by] = lambda by=by: qz.compare({"a": level, "b": slope}, by)
    for name, call in calls.items():
        with pytest.raises(qz.InputError, match=f"{name}.* under sampling weights.*weighted LOO"):
            call()


def test_fits_are_ranked_only_under_the_same_weights(data, level, slope, run):
    table = qz.compare({"level": level, "slope": slope})
    assert list(table.index) == ["slope", "level"] and "loo" not in table
    assert table.at["level", "difference"] == pytest.approx(np.ptp(table["weighted_loo"]))
    for weights in (None, data["w"] + 1):
        other = run(qz.Poisson("y ~ x", data, weights=weights), 50)
        with pytest.raises(qz.InputError, match="different sampling weights"):
            qz.compare({"a": level, "b": other})


def test_frequencies_count_as_repeated_rows(data, run):
    fit = run(qz.Poisson("y ~ x", data, frequencies="w"))
    repeated = run(qz.Poisson("y ~ x", data.loc[data.index.repeat(data["w"])]))
    table = qz.compare({"frequencies": fit, "repeated": repeated}, "bic")
    assert table["difference"].max() < 0.5
    with pytest.raises(qz.InputError, match="different frequencies"):
        qz.compare({"a": fit, "b": run(qz.Poisson("y ~ x", data), 50)})


@pytest.mark.parametrize("heavy", [False, True])
def test_the_warning_of_censoring_weighs_the_rows(heavy, run):
    rng = np.random.default_rng(0)
    x = rng.uniform(-0.2, 1, 600)
    y = np.maximum(5 * x + 0.3 * rng.normal(size=600), 0)
    weights = np.where(x < 0, 10 if heavy else 0.1, 1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        run(
            qz.TobitQuantile("y ~ x", pd.DataFrame({"x": x, "y": y}), weights=weights, error="al"),
            100,
        )
    said = [str(each.message) for each in caught if "Censoring may bias" in str(each.message)]
    assert len(said) == heavy
    if heavy:
        share = int(said[0].partition("% of")[0].split()[-1])
        assert share == pytest.approx(100 * np.average(x < 0, weights=weights), abs=12)
