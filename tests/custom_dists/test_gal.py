import math

import mpmath as mp
import numpy as np
import pymc as pm
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymc.logprob.utils import ParameterValueError
from scipy import stats

from quantilezoo.custom_dists import GeneralizedAsymmetricLaplace, gal_bounds
from tests.custom_dists import oracles
from tests.custom_dists.evaluation import values, values_and_slopes
from tests.custom_dists.oracles import assert_matches, gal_cdf, gal_gamma, gal_pdf, probability

GAL = GeneralizedAsymmetricLaplace.dist
METHODS = ("logp", "logcdf", "logccdf")


def grid(quantiles, fractions, units):
    return [
        (1 + 2 * u, 1, 2, gal_gamma(fraction, quantile), quantile)
        for quantile in quantiles
        for fraction in fractions
        for u in units
    ]


def assert_matches_quadrature(rows):
    exact = np.array([oracles.gal_by_quadrature((row[0] - 1) / 2, *row[3:]) for row in rows])
    exact[:, 0] -= math.log(2)
    for method, column in zip(METHODS, exact.T, strict=True):
        assert_allclose(values(GAL, method, rows), column, rtol=1e-8)


def test_against_quadrature(backend):
    assert_matches_quadrature(grid((0.01, 0.75), (-0.995, 0.3, 0.995), (-200, -1, 2, 200)))


@pytest.mark.slow
@pytest.mark.parametrize("quantile", [0.01, 0.1, 0.25, 0.5, 0.75, 0.99])
def test_against_quadrature_on_a_fine_grid(quantile):
    fractions = (-0.999, -0.9, -0.5, -0.05, -1e-6, 1e-6, 0.05, 0.5, 0.9, 0.999)
    units = (-200, -50, -8, -1, -1e-3, 0, 1e-3, 1, 8, 50, 200)
    assert_matches_quadrature(grid([quantile], fractions, units))


GRADIENT_ROWS = grid((0.01, 0.75), (-0.99, -0.3, 1e-9, 0.6), (-200, -0.5, 3, 200))


@pytest.mark.parametrize("method", METHODS)
def test_gradients(backend, method):
    assert_matches(GAL, method, probability(method, gal_pdf, gal_cdf), GRADIENT_ROWS, digits=140)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_gradients_on_a_fine_grid(method):
    fractions = (-0.995, -0.5, -1e-3, 0, 1e-3, 0.5, 0.995)
    rows = grid((0.01, 0.25, 0.5, 0.99), fractions, (-200, -8, -0.01, 0.01, 8, 200))
    assert_matches(GAL, method, probability(method, gal_pdf, gal_cdf), rows, digits=140)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.75])
def test_one_sided_slopes_at_zero_shape(backend, method, quantile):
    exact = probability(method, gal_pdf, gal_cdf)
    for y in (-30, -0.5, 0.5, 30):
        row = (y, 0, 1, 0, quantile)
        left, right = (oracles.log_slope(exact, row, 3, side, digits=80) for side in (-1, 1))
        assert left == pytest.approx(right * (1 - quantile) / quantile, rel=1e-12)

        shapes = (-1e-10, -1e-300, 0, 1e-300, 1e-10)
        result, slopes = values_and_slopes(GAL, method, [(y, 0, 1, g, quantile) for g in shapes])
        with mp.workdps(80):
            laplace = probability(method, oracles.al_pdf, oracles.al_cdf)
            assert_allclose(result, float(mp.log(laplace(y, 0, 1, mp.mpf(quantile)))), rtol=1e-7)
        assert_allclose(slopes[:, 2], [left, left, right, right, right], rtol=1e-6)
        others = np.delete(slopes, 2, axis=1)
        assert_allclose(others, np.broadcast_to(others[2], others.shape), rtol=1e-6)


def test_cdf_has_a_slope_at_the_location(backend):
    rows = grid((0.25, 0.9), (-0.5, -1e-13, 0, 1e-13, 0.5), [0])
    assert_matches(GAL, "logcdf", gal_cdf, rows, digits=80)


@pytest.mark.parametrize("quantile", [0.01, 0.25, 0.99])
@pytest.mark.parametrize("side", [-1, 1])
def test_shape_is_refused_just_beyond_its_bounds(backend, quantile, side):
    inside, outside = (gal_gamma(side * (1 + step), quantile) for step in (-1e-9, 1e-9))
    assert np.isfinite(values(GAL, "logp", [(1, 0, 1, inside, quantile)]))
    with pytest.raises(ParameterValueError, match="gamma"):
        values(GAL, "logp", [(1, 0, 1, outside, quantile)])


@pytest.mark.slow
def test_censored(backend):
    def censored(*params):
        return pm.Censored.dist(GAL(*params), lower=0, upper=1)

    def exact(y, *params):
        return gal_cdf(y, *params) if y == 0 else 1 - gal_cdf(y, *params)

    rows = [(y, mu, 1, gamma, 0.25) for y in (0, 1) for mu in (-200, 200) for gamma in (-0.2, 1)]
    assert_matches(censored, "logp", exact, rows, digits=140)


def test_the_inverse_cdf_far_into_both_tails(backend):
    rows = [
        (each, 1, 2, gal_gamma(fraction, quantile), quantile)
        for quantile in (0.01, 0.5, 0.9)
        for fraction in (-0.999999, -0.5, -1e-9, 0, 1e-13, 0.05, 0.995)
        for each in (1e-300, 1e-20, 0.3, quantile * 0.999, quantile * 1.001, 0.97, 1 - 1e-15)
    ]
    for y, (each, *params) in zip(values(GAL, "icdf", rows), rows, strict=True):
        # The oracle takes a left tail from 1 if gamma is negative, and so needs all those digits.
        with mp.workdps(40 - int(math.log10(each))):
            found = gal_cdf(*map(mp.mpf, (y, *params)))
            log_tail = float(mp.log(found if each < 0.5 else 1 - found))
        assert_allclose(log_tail, math.log(min(each, 1 - each)), rtol=1e-8)


def test_the_inverse_cdf_at_the_ends_and_the_location(backend):
    for gamma in (-0.3, 0, 2):
        found = values(GAL, "icdf", [(each, 1, 2, gamma, 0.25) for each in (0, 0.25, 1, -1, 2)])
        assert_allclose(found, [-np.inf, 1, np.inf, np.nan, np.nan], rtol=1e-12)


def test_the_inverse_cdf_has_the_implicit_functions_gradient(backend):
    rows = [(each, 1, 2, g, 0.25) for each in (1e-90, 0.1, 0.6, 1 - 1e-9) for g in (-0.3, 0.5, 2.8)]
    for y, slopes, row in zip(*values_and_slopes(GAL, "icdf", rows), rows, strict=True):
        in_y, *others = (oracles.log_slope(gal_cdf, (y, *row[1:]), i, digits=140) for i in range(5))
        assert_allclose(slopes, -np.array(others) / in_y, rtol=1e-6)


@pytest.mark.both_stacks
def test_truncated_draws_where_rejection_would_fail(backend):
    """The intervals hold less than 1e-12 of the probability."""
    gamma, lower, upper = [1, -0.3], [60, -np.inf], [np.inf, -100]
    rv = pm.Truncated.dist(GAL(0, 1, gamma, 0.25), lower, upper, size=(300, 2))
    for draws, *row in zip(pm.draw(rv, random_seed=1).T, gamma, lower, upper, strict=True):
        with mp.workdps(80):
            ends = np.clip(row[1:], -1e4, 1e4)
            low, high, *found = (gal_cdf(mp.mpf(y), 0, 1, row[0], 0.25) for y in (*ends, *draws))
            shares = [float((each - low) / (high - low)) for each in found]
        assert stats.kstest(shares, "uniform").pvalue > 1e-3


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(quantile=st.floats(0.01, 0.99), fraction=st.floats(-0.999, 0.999), u=st.floats(-1e4, 1e4))
def test_properties(backend, quantile, fraction, u):
    gamma = abs(fraction) * gal_bounds(quantile)[fraction > 0]
    rows = [(y, 0, 1, gamma, quantile) for y in (0, u, u + 0.5)]
    results = [values_and_slopes(GAL, method, rows) for method in METHODS]
    assert all(np.isfinite(part).all() for result in results for part in result)
    (_, _), (logcdf, _), (logccdf, _) = results
    assert math.exp(logcdf[0]) == pytest.approx(quantile, rel=1e-12)
    assert logcdf[1] <= logcdf[2]
    assert logccdf[1] >= logccdf[2]
    assert_allclose(np.exp(logcdf) + np.exp(logccdf), 1, rtol=1e-12)
