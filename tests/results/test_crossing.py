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


def ordered_and_alone(fit, data, robust):
    """Both as (statistic, row, rising level), checked for what must always hold."""
    levels, table = sorted(LEVELS), fit.predict(data, robust=robust)
    ordered = np.stack([table[name][levels] for name in ("mean", "sd", "lower", "upper")])
    alone = np.stack([fit.at(level).predict(data, robust=robust).T for level in levels], axis=2)
    np.testing.assert_allclose(ordered[0], np.sort(alone[0]))
    np.testing.assert_allclose(ordered[1], alone[1], atol=1e-9)
    moved = np.where(np.sort(alone[0]) == alone[0], np.nan, ordered[0])
    np.testing.assert_allclose(ordered[2], np.fmin(alone[2], moved))
    np.testing.assert_allclose(ordered[3], np.fmax(alone[3], moved))
    return ordered, alone


@pytest.mark.parametrize("robust", [True, False])
def test_only_what_crosses_is_changed(robust, fit):
    rows = pd.DataFrame({"income": [-3000.0, 0, 1000, 2000]})
    ordered, alone = ordered_and_alone(fit, rows, robust)
    crossed = (np.diff(alone[0]) < 0).any(axis=1)
    assert crossed.any() and not crossed.all()
    np.testing.assert_allclose(ordered[:, ~crossed], alone[:, ~crossed])


@pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
@pytest.mark.parametrize("robust", [True, False])
def test_limits_hold(robust, engel, run):
    data = engel.assign(foodexp=engel["foodexp"].clip(400, 900))
    model = qz.TobitQuantile("foodexp ~ income", data, left=400, right=900, quantile=LEVELS)
    ordered, _ = ordered_and_alone(run(model, 100), engel, robust)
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
    deciles = fit.predict(rows, robust=False)["mean"][[0.1, 0.9]].to_numpy()
    for cdf, ends in zip(cdfs, deciles, strict=True):
        assert np.diff(np.interp(ends, grid, cdf)) < 0.801


def test_quantiles_that_nearly_tie_make_no_spike_in_the_density(run):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 4)), columns=list("yabc"))
    model = qz.LinearQuantile("y ~ a + b + c", data, quantile=np.arange(1, 20) / 20)
    density = run(model, 400, 200, 1).predictive_density(grid=np.linspace(-4, 4, 801))
    assert density.max(axis=None) < 3 * stats.norm.pdf(0)
