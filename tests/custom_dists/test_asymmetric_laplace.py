import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.testing import R, Rplus, Unit, check_icdf, check_logcdf, check_logp
from scipy import stats

from quantilezoo.custom_dists import AsymmetricLaplace
from tests.custom_dists.evaluation import values, values_and_slopes
from tests.custom_dists.oracles import al_cdf, al_pdf, assert_matches, probability

pytestmark = pytest.mark.usefixtures("backend")

QUANTILES = (0.01, 0.25, 0.9)
UNITS = (-500, -40, -0.3, 0.3, 40, 500)
ROWS = [(1 + 2 * u, 1, 2, p) for u in UNITS for p in QUANTILES]


def scipy_law(mu, sigma, quantile):
    kappa = np.sqrt(quantile / (1 - quantile))
    return stats.laplace_asymmetric(kappa, mu, sigma / np.sqrt(quantile * (1 - quantile)))


@pytest.mark.parametrize("method", ["logp", "logcdf", "logccdf"])
def test_values_and_gradients_far_into_both_tails(method):
    assert_matches(AsymmetricLaplace.dist, method, probability(method, al_pdf, al_cdf), ROWS)


def test_pymc_domains():
    domains = {"mu": R, "sigma": Rplus, "quantile": Unit}
    check_logp(
        AsymmetricLaplace,
        R,
        domains,
        lambda value, **params: scipy_law(**params).logpdf(value),
        n_samples=30,
    )
    check_logcdf(
        AsymmetricLaplace,
        R,
        domains,
        lambda value, **params: scipy_law(**params).logcdf(value),
        n_samples=30,
    )
    check_icdf(
        AsymmetricLaplace, domains, lambda q, **params: scipy_law(**params).ppf(q), n_samples=30
    )


def test_icdf_keeps_its_accuracy_at_extreme_levels():
    levels = np.array([1e-300, 1e-12, 0.25, 1 - 1e-12])
    result = values(AsymmetricLaplace.dist, "icdf", [(level, 1, 2, 0.25) for level in levels])
    assert_allclose(result, scipy_law(1, 2, 0.25).ppf(levels), rtol=1e-12)


def test_cdf_has_a_slope_at_the_location():
    _, slopes = values_and_slopes(AsymmetricLaplace.dist, "logcdf", [(1, 1, 2, 0.25)])
    assert_allclose(slopes, [[-0.75 / 2, 0, 4]], atol=1e-14)


def test_censored_far_into_both_tails():
    def censored(*params):
        return pm.Censored.dist(AsymmetricLaplace.dist(*params), lower=0, upper=1)

    def exact(y, *params):
        if y == 0:
            return al_cdf(y, *params)
        return 1 - al_cdf(y, *params) if y == 1 else al_pdf(y, *params)

    rows = [(y, 2 * u, 2, p) for y in (0, 0.5, 1) for u in UNITS for p in QUANTILES]
    assert_matches(censored, "logp", exact, rows)


@pytest.mark.parametrize(("lower", "upper"), [(0, None), (None, 1), (0, 1)])
def test_truncated_far_into_both_tails(lower, upper):
    def truncated(*params):
        return pm.Truncated.dist(AsymmetricLaplace.dist(*params), lower=lower, upper=upper)

    def exact(y, *params):
        low = 0 if lower is None else al_cdf(lower, *params)
        high = 1 if upper is None else al_cdf(upper, *params)
        return al_pdf(y, *params) / (high - low)

    # Off centre: in the middle of (0, 1) the log-density is all but zero, so has no relative error.
    rows = [(y, 2 * u, 2, p) for y in (0.1, 0.8) for u in UNITS for p in QUANTILES]
    assert_matches(truncated, "logp", exact, rows)


def test_truncated_draws():
    law = scipy_law(1, 2, 0.25)
    rv = pm.Truncated.dist(AsymmetricLaplace.dist(1, 2, 0.25), lower=-1, upper=6, size=5000)
    levels = (law.cdf(pm.draw(rv, random_seed=1)) - law.cdf(-1)) / (law.cdf(6) - law.cdf(-1))
    assert stats.kstest(levels, "uniform").pvalue > 1e-3
