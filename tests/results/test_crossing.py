"""Predicted quantiles neither cross nor lose any of their uncertainty."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantilezoo as qz

LEVELS = [0.5, 0.45, 0.55, 0.1, 0.9, 0.4, 0.6]


@pytest.fixture(scope="module")
def fit(engel, run):
    return run(qz.LinearQuantile("foodexp ~ income", engel, quantile=LEVELS), 200)


def ordered_and_alone(fit, data):
    """Both as (statistic, row, rising level), checked for what must always hold."""
    levels, table = sorted(LEVELS), fit.predict(data)
    ordered = np.stack([table[name][levels] for name in ("mean", "sd", "lower", "upper")])
    alone = np.stack([fit.at(level).predict(data).T for level in levels], axis=2)
    assert (np.diff(ordered[[0, 2, 3]]) >= 0).all()
    np.testing.assert_allclose(ordered[0], np.sort(alone[0]))
    assert (ordered[[1, 3]] >= alone[[1, 3]] - 1e-9).all() and (ordered[2] <= alone[2] + 1e-9).all()
    return ordered, alone


def test_only_what_crosses_is_changed(fit):
    ordered, alone = ordered_and_alone(fit, pd.DataFrame({"income": [-3000.0, 0, 1000, 2000]}))
    crossed = (np.diff(alone[[0, 2, 3]]) < 0).any(axis=(0, 2))
    assert crossed.any() and not crossed.all()
    np.testing.assert_allclose(ordered[:, ~crossed], alone[:, ~crossed])


@pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
def test_limits_hold(engel, run):
    data = engel.assign(foodexp=engel["foodexp"].clip(400, 900))
    model = qz.TobitQuantile("foodexp ~ income", data, left=400, right=900, quantile=LEVELS)
    ordered, _ = ordered_and_alone(run(model, 100), engel)
    assert ordered[[0, 2, 3]].min() == 400 and ordered[[0, 2, 3]].max() == 900


def test_the_plots_bands_are_no_narrower(fit):
    def heights(each, number):
        band = each.plot_quantiles("income").axes[0].collections[number]
        x, y = band.get_paths()[0].vertices.T
        return pd.Series(y).groupby(x).agg(np.ptp)

    assert (heights(fit, 3) >= heights(fit.at(0.5), 0) - 1e-9).all()


def test_the_density_is_no_narrower_than_the_predicted_quantiles(fit):
    rows, grid = pd.DataFrame({"income": [0.0, 1000]}), np.linspace(-1000, 2000, 60_001)
    cdfs = fit.predictive_density(rows, grid=grid).cumsum(axis=1).to_numpy() * 0.05
    for cdf, ends in zip(cdfs, fit.predict(rows)["mean"][[0.1, 0.9]].to_numpy(), strict=True):
        assert np.diff(np.interp(ends, grid, cdf)) < 0.801


def test_quantiles_that_nearly_tie_make_no_spike_in_the_density(run):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 4)), columns=list("yabc"))
    model = qz.LinearQuantile("y ~ a + b + c", data, quantile=np.arange(1, 20) / 20)
    density = run(model, 400, 200, 1).predictive_density(grid=np.linspace(-4, 4, 801))
    assert density.max(axis=None) < 3 * stats.norm.pdf(0)
