import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate

from quantilezoo.custom_dists import (
    gal_bounds,
    gal_from_p_alpha,
    gal_mean,
    gal_mgf,
    gal_skewness,
    gal_to_p_alpha,
    gal_variance,
)
from tests.custom_dists import oracles


@pytest.mark.parametrize("quantile", [1e-4, 0.01, 0.1, 0.25, 0.5, 0.9, 0.99])
def test_bounds_are_the_roots(quantile):
    assert_allclose(gal_bounds(quantile), oracles.gal_bounds(quantile), rtol=1e-11)


@pytest.mark.parametrize(("gamma", "quantile"), [(1.14, 0.25), (-0.49, 0.5), (0, 0.75)])
def test_moments_and_mgf_integrate_the_density(gamma, quantile):
    def integrand(y):
        density = float(oracles.gal_pdf(mp.mpf(y), 1, 2, gamma, quantile))
        return density * np.array([y, y**2, y**3, np.exp(0.03 * y), np.exp(-0.03 * y)])

    totals, _ = integrate.quad_vec(integrand, -600, 600, points=[-40, 1, 40], epsrel=1e-10)
    mean, second, third, *mgf = totals
    variance = second - mean**2
    skewness = (third - 3 * mean * variance - mean**3) / variance**1.5
    assert_allclose(gal_mean(1, 2, gamma, quantile), mean, rtol=1e-8)
    assert_allclose(gal_variance(2, gamma, quantile), variance, rtol=1e-8)
    assert_allclose(gal_skewness(gamma, quantile), skewness, rtol=1e-6)
    assert_allclose(gal_mgf([0.03, -0.03], 1, 2, gamma, quantile), mgf, rtol=1e-8)


@pytest.mark.parametrize(
    ("quantile", "gamma", "printed"), [(0.25, 1.14, 0.01), (0.5, -0.49, 1.31), (0.75, -1.33, 0.16)]
)
def test_published_skewness(quantile, gamma, printed):
    assert gal_skewness(gamma, quantile) == pytest.approx(printed, abs=0.005)


def test_mgf_is_infinite_outside_its_strip():
    assert gal_mgf([-0.375, 0, 0.125, 5], 0, 2, 0, 0.25).tolist() == [np.inf, 1, np.inf, np.inf]


def test_mixture_parameters():
    gammas = [-0.39, -0.1, 0, 1e-9, 2.9]
    exact = np.array([oracles.gal_p_alpha(mp.mpf(gamma), 0.25) for gamma in gammas], dtype=float)
    assert_allclose(gal_to_p_alpha(gammas, 0.25), exact.T, rtol=1e-10)


def test_arguments_broadcast_and_scalars_stay_scalars():
    sigma, gamma = np.array([[1.0], [3.0]]), np.array([-0.2, 0, 1])
    for result in (
        gal_mean(0, sigma, gamma, 0.25),
        gal_variance(sigma, gamma, 0.25),
        gal_mgf(0.01, 0, sigma, gamma, 0.25),
    ):
        assert result.shape == (2, 3)
    scalars = *gal_to_p_alpha(1, 0.25), *gal_from_p_alpha(0.5, 1), gal_mgf(0, 0, 1, 0, 0.5)
    assert all(isinstance(scalar, float) for scalar in scalars)


@pytest.mark.parametrize(
    ("function", "args", "name"),
    [
        (gal_bounds, (0,), "quantile"),
        (gal_bounds, (1.0,), "quantile"),
        (gal_bounds, (np.nan,), "quantile"),
        (gal_bounds, ([0.2, 0.5],), "quantile"),
        (gal_bounds, ("median",), "quantile"),
        (gal_mean, (np.nan, 1, 0, 0.5), "mu"),
        (gal_mean, (0, 0, 0, 0.5), "sigma"),
        (gal_variance, ([1, -1], 0, 0.5), "sigma"),
        (gal_variance, (1, [0, 1.1], 0.5), "gamma"),
        (gal_skewness, (-0.4, 0.25), "gamma"),
        (gal_to_p_alpha, (np.nan, 0.25), "gamma"),
        (gal_mgf, (np.nan, 0, 1, 0, 0.5), "t"),
        (gal_from_p_alpha, (1, 0), "p"),
        (gal_from_p_alpha, (0.5, np.inf), "alpha"),
    ],
)
def test_a_bad_argument_is_named(function, args, name):
    with pytest.raises(ValueError, match=f"^{name} must"):
        function(*args)


@settings(derandomize=True, database=None, deadline=None)
@given(quantile=st.floats(0.001, 0.999), fraction=st.floats(-0.999, 0.999))
def test_round_trip_and_reflection(quantile, fraction):
    gamma = abs(fraction) * gal_bounds(quantile)[fraction > 0]
    back = gal_from_p_alpha(*gal_to_p_alpha(gamma, quantile))
    assert_allclose(back, (gamma, quantile), rtol=1e-8, atol=1e-300)
    assert_allclose(gal_skewness(-gamma, 1 - quantile), -gal_skewness(gamma, quantile), atol=1e-8)
