"""The laws in mpmath, written from their definitions with no care for rounding or overflow."""

from functools import cache

import mpmath as mp
import numpy as np
from numpy.testing import assert_allclose

from tests.custom_dists.evaluation import values_and_slopes

# Enough to take a difference quotient of 1 - F where that is as small as exp(-500).
DIGITS = 300


def al_pdf(y, mu, sigma, p):
    u = (y - mu) / sigma
    return p * (1 - p) / sigma * mp.exp(-u * (p - (u < 0)))


def al_cdf(y, mu, sigma, p):
    u = (y - mu) / sigma
    return p * mp.exp((1 - p) * u) if u <= 0 else 1 - (1 - p) * mp.exp(-p * u)


def normal_cdf(y, mu, sigma):
    return mp.ncdf(y, mu, sigma)


def two_piece_pdf(y, mu, phi, alpha):
    height = 4 * alpha * (1 - alpha) / mp.sqrt(2 * mp.pi * phi)
    return height * mp.exp(-((y - mu) ** 2) / (2 * phi) * 4 * (alpha - (y <= mu)) ** 2)


def two_piece_cdf(y, mu, phi, alpha):
    if y <= mu:
        return 2 * alpha * mp.ncdf(y, mu, mp.sqrt(phi) / (2 * (1 - alpha)))
    return 1 - 2 * (1 - alpha) * mp.ncdf(-y, -mu, mp.sqrt(phi) / (2 * alpha))


def _aep_half(y, mu, phi, alpha, left, right):
    mass, zeta = (alpha, mp.mpf(left)) if y <= mu else (1 - alpha, mp.mpf(right))
    return mass, zeta, abs((y - mu) / (mass * phi / mp.gamma(1 + 1 / zeta))) ** zeta


def aep_pdf(y, mu, phi, *shapes):
    return mp.exp(-_aep_half(y, mu, phi, *shapes)[2]) / phi


def aep_tail(*row):
    mass, zeta, exponent = _aep_half(*row)
    return mass * mp.gammainc(1 / zeta, exponent, regularized=True)


def aep_cdf(y, mu, *rest):
    return aep_tail(y, mu, *rest) if y <= mu else 1 - aep_tail(y, mu, *rest)


def g(gamma):
    return 2 * mp.ncdf(-abs(gamma)) * mp.exp(gamma**2 / 2)


@cache
def gal_bounds(quantile):
    def root(height):
        return float(mp.findroot(lambda x: g(x) - height, (0, 1 / height), solver="illinois"))

    with mp.workdps(30):
        return -root(1 - mp.mpf(quantile)), root(mp.mpf(quantile))


def gal_gamma(fraction, quantile):
    """The shape that lies `fraction` of the way from zero to a bound."""
    return abs(fraction) * gal_bounds(quantile)[fraction > 0]


def gal_p_alpha(gamma, quantile):
    p = (gamma < 0) + (quantile - (gamma < 0)) / g(gamma)
    return p, abs(gamma) / ((gamma > 0) - p)


def gal_by_quadrature(u, gamma, quantile):
    """log f, log F and log(1 - F), by integrating the AL law over the half-normal."""
    with mp.workdps(20):
        u, gamma, quantile = map(mp.mpf, (u, gamma, quantile))
        p, alpha = gal_p_alpha(gamma, quantile)
        # The integrand has a corner where u = alpha s, and can peak there, at zero or in between.
        corner = max(u / alpha, 0)
        peak = min(corner, abs(alpha) * (p if alpha > 0 else 1 - p))
        width = 1 / (1 + abs(gamma) + peak)
        around = [peak + step for step in (-6, -width, 0, width, 6 * width, 3, 14)]
        knots = sorted({mp.mpf(0), min(corner, peak + 14), *(max(s, 0) for s in around)})

        def mix(law):
            def integrand(s):
                return mp.exp(-s * s / 2) * law(u - alpha * s)

            # mpmath's tolerance is absolute, so bring the integrand to order one.
            height = max(map(integrand, knots))
            area = mp.quad(lambda s: integrand(s) / height, knots, method="gauss-legendre")
            return mp.sqrt(2 / mp.pi) * height * area

        density = mix(lambda x: al_pdf(x, 0, 1, p))
        if u <= 0:
            below = mix(lambda x: al_cdf(x, 0, 1, p))
            logs = mp.log(below), mp.log1p(-below)
        else:
            above = mix(lambda x: al_cdf(-x, 0, 1, 1 - p))
            logs = mp.log1p(-above), mp.log(above)
        return [float(x) for x in (mp.log(density), *logs)]


def _gal_terms(u, gamma, quantile):
    p, alpha = gal_p_alpha(gamma, quantile)
    s, c = max(u, 0) / alpha, alpha * p
    first = 2 * mp.exp((1 - p) * u + gamma**2 / 2) * mp.ncdf(-gamma - s)
    second = 2 * mp.exp(c**2 / 2 - c * s) * (mp.ncdf(s - c) - mp.ncdf(-c))
    return p, s, first, second


def gal_pdf(y, mu, sigma, gamma, quantile):
    if gamma == 0:
        return al_pdf(y, mu, sigma, quantile)
    if gamma < 0:
        return gal_pdf(-y, -mu, sigma, -gamma, 1 - quantile)
    p, _, first, second = _gal_terms((y - mu) / sigma, gamma, quantile)
    return p * (1 - p) * (first + second) / sigma


def gal_cdf(y, mu, sigma, gamma, quantile):
    if gamma == 0:
        return al_cdf(y, mu, sigma, quantile)
    if gamma < 0:
        return 1 - gal_cdf(-y, -mu, sigma, -gamma, 1 - quantile)
    p, s, first, second = _gal_terms((y - mu) / sigma, gamma, quantile)
    return p * first + mp.erf(s / mp.sqrt(2)) - (1 - p) * second


def probability(method, pdf, cdf):
    """The function whose logarithm `pm.<method>` is."""
    return {"logp": pdf, "logcdf": cdf, "logccdf": lambda *args: 1 - cdf(*args)}[method]


def log_slope(function, row, index, side=1, digits=DIGITS):
    """One-sided derivative of log(function) in its argument number `index`."""
    with mp.workdps(digits):
        here = [mp.mpf(float(x)) for x in row]
        there = list(here)
        step = side * mp.mpf("1e-25")
        there[index] += step
        return float(mp.log(function(*there) / function(*here)) / step)


def assert_matches(build, method, function, rows, digits=DIGITS):
    """Compare `pm.<method>` with log(function): its value, and its slope in every parameter."""
    with mp.workdps(digits):
        exact = [float(mp.log(function(*(mp.mpf(float(x)) for x in row)))) for row in rows]
    exact_slopes = [
        [log_slope(function, row, index, digits=digits) for index in range(1, len(row))]
        for row in rows
    ]
    result, slopes = values_and_slopes(build, method, rows)
    assert np.isfinite(result).all()
    assert np.isfinite(slopes).all()
    assert_allclose(result, exact, rtol=1e-8)
    assert_allclose(slopes, exact_slopes, rtol=1e-6, atol=1e-9)
