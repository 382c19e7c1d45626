"""Our Polya-Gamma law against its closed forms, and against the polyagamma package."""

import mpmath
import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

from quantilezoo._parts.laws.logistic import polya_gamma
from quantilezoo.custom_steps import PolyaGammaWeights
from quantilezoo.custom_steps._kernels.polya_gamma import _is_accepted, polya_gamma_draws

LEVEL = 1e-4
# The kernel changes its method at 3.125 and at 60, and cosh(z / 2) overflows at 1421.
TILTS = [0.0, 1e-8, 1.0, -3.1, 3.15, 8.0, 59.9, -60.1, 400.0, -2000.0, 1e8]


def draws_at(z, size=200_000):
    return polya_gamma_draws(np.random.default_rng(0), np.full(size, z))


def laplace_transform(z):
    return lambda t: mpmath.cosh(z / 2) / mpmath.cosh(mpmath.sqrt(mpmath.mpf(z) ** 2 / 4 + t / 2))


def density(weight):
    """Of PG(1, 0), by inverting the transform, which uses neither of the kernel's series."""
    with mpmath.workdps(40):
        return float(mpmath.invertlaplace(laplace_transform(0), weight))


@pytest.mark.parametrize("z", TILTS)
def test_the_moments_and_the_laplace_transform(z):
    draws, transform = draws_at(z), laplace_transform(z)
    with mpmath.workdps(60):
        slope, square = (mpmath.diff(transform, 0, n).real for n in (1, 2))
        mean, variance = float(-slope), float(square - slope**2)
        checks = [(draws, mean), ((draws - mean) ** 2, variance)]
        checks += [(np.exp(-t * draws), float(transform(t))) for t in (0.5 / mean, 8 / mean)]
    for values, exact in checks:
        assert abs(values.mean() - exact) < 4 * stats.sem(values)


@pytest.mark.parametrize("z", [0.0, -3.1, 3.15, 8.0, -60.1, 400.0])
def test_the_package_draws_from_the_same_law(z):
    package = pytest.importorskip("polyagamma")
    # Its default method returns wrong draws once |z| passes about 175.
    theirs = package.random_polyagamma(1, z, size=50_000, method="alternate", random_state=1)
    assert stats.ks_2samp(draws_at(z, 50_000), theirs).pvalue > LEVEL


@pytest.mark.parametrize("x", [0.3, 0.6, 0.64, 0.65, 1.0])
def test_a_proposal_is_accepted_with_its_exact_chance(x):
    """Under one proposal in a thousand is refused, so the draws could hide a fault here."""
    if x <= 0.64:
        proposal = 2 * stats.levy.pdf(x)
    else:
        proposal = 4 / np.pi * stats.expon.pdf(x, scale=8 / np.pi**2)
    chance = density(x / 4) / 4 / proposal
    assert chance < 1 - 1e-6
    assert _is_accepted(x, chance - 1e-12) and not _is_accepted(x, chance + 1e-12)


@pytest.mark.parametrize("prior_sd", [1.0, 5.0, 300.0])
def test_sweeps_that_redraw_the_data_keep_the_prior(prior_sd):
    """Geweke's test, on many independent logits of three rows and an intercept."""
    rng, size = np.random.default_rng(0), 20_000
    beta = rng.normal(0, prior_sd, (size, 1))
    with pm.Model():
        step = PolyaGammaWeights(pm.Flat("w", shape=(size, 3)), eta=lambda _: beta, rng=1)
    for _ in range(30):
        y = rng.random((size, 3)) < special.expit(beta)
        weights = step.step({"w": np.zeros((size, 3))})[0]["w"]
        variance = 1 / (weights.sum(axis=1, keepdims=True) + prior_sd**-2)
        beta = rng.normal(variance * (y - 0.5).sum(axis=1, keepdims=True), np.sqrt(variance))
    assert stats.kstest(beta.ravel() / prior_sd, "norm").pvalue > LEVEL


def test_no_input_makes_it_loop_for_ever():
    found = polya_gamma_draws(np.random.default_rng(0), np.array([np.nan, -np.inf, 1e200]))
    np.testing.assert_allclose(found, [np.nan, 0, 0.5e-200])


def test_the_pymc_variable_has_the_density_and_draws_from_it():
    with pm.Model():
        variable = polya_gamma("weights", 5000)
    points, grid = np.array([0.01, 0.1, 0.159, 0.16, 0.5, 3.0]), np.linspace(1e-3, 5, 5000)

    def ours(values):
        return np.exp(pm.logp(variable, np.resize(values, 5000)).eval(mode="FAST_COMPILE"))

    np.testing.assert_allclose(ours(points)[:6], [density(w) for w in points], rtol=1e-12)
    cdf = integrate.cumulative_trapezoid(ours(grid), grid, initial=0)
    draws = pm.draw(variable, random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(draws, lambda w: np.interp(w, grid, cdf)).pvalue > LEVEL
