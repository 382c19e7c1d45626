"""What ArviZ is given of a fit at several quantiles."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import quantilezoo as qz
from tests.inside import groups_of, make_idata

GROUPS = ("log_likelihood", "posterior_predictive")


@pytest.fixture(scope="module")
def fit(engel, run):
    fit = run(qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.9, 0.4]), 200)
    for group in GROUPS:
        with pytest.warns(qz.DataWarning, match=rf"idata.{group} holds the quantile 0.4 alone"):
            assert getattr(fit, f"add_{group}")() is fit.idata
    return fit


def assert_holds(idata, quantile, fit, engel):
    posterior = fit.idata.posterior.sel(tau=quantile)
    location = posterior["beta"].to_numpy() @ [np.ones(235), engel["income"]]
    scale = posterior["sigma"].to_numpy()[..., None] / np.sqrt(quantile * (1 - quantile))
    law = stats.laplace_asymmetric(np.sqrt(quantile / (1 - quantile)), location, scale)
    np.testing.assert_allclose(idata.log_likelihood["y"], law.logpdf(engel["foodexp"]))
    simulated = idata.posterior_predictive["y"].to_numpy()
    assert np.mean(simulated < location) == pytest.approx(quantile, abs=0.01)


@pytest.mark.both_stacks
def test_arviz_sees_one_quantile_at_a_time(fit, engel):
    assert_holds(fit.idata, 0.4, fit, engel)
    for quantile in (0.4, 0.9):
        idata = fit.at(quantile).idata
        assert_holds(idata, quantile, fit, engel)
        assert set(groups_of(idata)) == {"posterior", "sample_stats", "observed_data", *GROUPS}
    assert az.loo(fit.idata).n_data_points == 235
    (getattr(az, "plot_ppc_dist", None) or az.plot_ppc)(fit.idata)


def test_a_quantile_may_be_chosen_by_its_own_coordinate(fit):
    tau = fit.idata.posterior["tau"][0]
    for quantile in tau, tau.to_numpy(), tau.to_numpy()[()]:
        assert fit.at(quantile).summary().equals(fit.summary().loc[float(tau)])
    with pytest.raises(qz.InputError, match="not median"):
        fit.at("median")


def test_another_quantile_is_never_paired_with_the_one_shown(fit):
    with pytest.raises(KeyError, match="tau"):
        fit.idata.sel(tau=0.9)


def test_groups_with_a_tau_dimension_are_laid_out_afresh(fit, engel, tmp_path):
    """The first release made and saved such groups."""
    groups = groups_of(fit.idata)
    old = {name: groups[name] for name in ("posterior", "sample_stats", "observed_data")}
    old |= {name: groups[f"{name}_by_tau"] for name in GROUPS}
    bare = qz.Fit(fit.model, make_idata({"posterior": groups["posterior"]}))
    bare.idata = make_idata(old)
    for each in (bare, fit):
        each.save(tmp_path / "fit.nc")
        with pytest.warns(qz.DataWarning, match="one quantile at a time"):
            loaded = qz.load(tmp_path / "fit.nc")
        assert_holds(loaded.idata, 0.4, fit, engel)
        assert_holds(loaded.at(0.9).idata, 0.9, fit, engel)


@pytest.mark.filterwarnings("error::quantilezoo.DataWarning")
def test_a_list_of_one_quantile_needs_no_warning(engel, run):
    fit = run(qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.3]), 20, 20)
    values = fit.add_log_likelihood().log_likelihood["y"]
    assert values.dims == ("chain", "draw", "row")
    xr.testing.assert_equal(values, fit.at(0.3).idata.log_likelihood["y"])
