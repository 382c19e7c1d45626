"""The laws that join two halves at a quantile: AL, the two-piece normal and AEP."""

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from quantilezoo.custom_dists import AsymmetricExponentialPower, AsymmetricLaplace, TwoPieceNormal
from tests.custom_dists import oracles
from tests.custom_dists.evaluation import values, values_and_slopes
from tests.custom_dists.oracles import aep_cdf, aep_pdf, al_cdf, al_pdf, assert_matches, probability

pytestmark = pytest.mark.usefixtures("backend")

AL, TWO_PIECE, AEP = AsymmetricLaplace.dist, TwoPieceNormal.dist, AsymmetricExponentialPower.dist
FAR = [(2 * u, 2, p) for u in (-500, -40, -0.3, 0.3, 40, 500) for p in (0.01, 0.25, 0.9)]
SHAPES = [(0.5, 3), (1, 1), (2, 0.7)]


@pytest.mark.parametrize("method", ["logp", "logcdf", "logccdf"])
def test_values_and_gradients_far_into_both_tails(method):
    assert_matches(AL, method, probability(method, al_pdf, al_cdf), [(1, *row) for row in FAR])
    rows = [(y, 1, 4, alpha) for y in (-30, 0, 1, 1.5, 30) for alpha in (0.05, 0.5, 0.8)]
    exact = probability(method, oracles.two_piece_pdf, oracles.two_piece_cdf)
    assert_matches(TWO_PIECE, method, exact, rows)


def test_aep_values_and_gradients():
    rows = [(y, 1, 2, 0.3, *shapes) for y in (-200, 0.5, 1.01, 200) for shapes in SHAPES]
    assert_matches(AEP, "logp", aep_pdf, rows, digits=60)
    rows = [(y, 1, 2, 0.3) for y in (-200, 0.5, 1)]
    assert_matches(lambda *p: AEP(*p, 2, 0.7), "logcdf", lambda *r: aep_cdf(*r, 2, 0.7), rows, 60)


@pytest.mark.slow
@pytest.mark.xfail(
    pytensor.__version__.startswith("2."),
    reason="PyTensor 2 differentiates gammaincc in its shape to about six digits",
    raises=AssertionError,
)
def test_aep_cdf_gradients_in_the_shapes():
    assert_matches(AEP, "logcdf", aep_cdf, [(y, 1, 2, 0.3, 2, 0.7) for y in (-200, 0.5, 1)], 60)


def test_gradients_at_a_zero_residual():
    _, slopes = values_and_slopes(AL, "logcdf", [(1, 1, 2, 0.25)])
    assert_allclose(slopes, [[-0.75 / 2, 0, 4]], atol=1e-14)
    result, slopes = values_and_slopes(AEP, "logp", [(1, 1, 2, 0.3, *shapes) for shapes in SHAPES])
    assert_allclose(result, -np.log(2))
    assert_allclose(slopes, [[0, -0.5, 0, 0, 0]] * len(SHAPES))


@pytest.mark.parametrize(
    ("build", "pdf", "params"),
    [
        (TWO_PIECE, oracles.two_piece_pdf, (1, 4, 0.2)),
        *((AEP, aep_pdf, (1, 2, 0.3, *shapes)) for shapes in SHAPES),
    ],
)
def test_the_cdf_integrates_the_density(build, pdf, params):
    ys = (-1, 1, 2.5)
    exact = [float(mp.quad(lambda x: pdf(x, *params), [-mp.inf, min(y, 1), y])) for y in ys]
    assert_allclose(np.exp(values(build, "logcdf", [(y, *params) for y in ys])), exact, rtol=1e-8)


@pytest.mark.parametrize(
    ("build", "params", "law"),
    [
        (AL, (1, 2, 0.2), stats.laplace_asymmetric(0.5, 1, 5)),
        (TWO_PIECE, (1, 4, 0.5), stats.norm(1, 2)),
        *(
            (
                AEP,
                (1, 3, 0.5, zeta, zeta),
                stats.gennorm(zeta, 1, 1.5 / special.gamma(1 + 1 / zeta)),
            )
            for zeta in (0.6, 1, 4)
        ),
    ],
)
def test_the_cases_that_scipy_has(build, params, law):
    ys = np.array([-2, 0.9, 1, 3])
    rows = [(y, *params) for y in ys]
    assert_allclose(values(build, "logp", rows), law.logpdf(ys), rtol=1e-10)
    assert_allclose(values(build, "logcdf", rows), law.logcdf(ys), atol=1e-12)


def test_al_icdf_is_scipys_at_extreme_probabilities():
    probabilities = np.array([0, 1e-300, 1e-12, 0.2, 1 - 1e-12, 1, 1.1])
    result = values(AL, "icdf", [(each, 1, 2, 0.2) for each in probabilities])
    assert_allclose(result, stats.laplace_asymmetric(0.5, 1, 5).ppf(probabilities), rtol=1e-12)


@pytest.mark.parametrize(("method", "side"), [("logcdf", -1), ("logccdf", 1)])
def test_aep_tails_on_both_sides_of_the_switch_to_a_series(method, side):
    rows = [
        (side * power ** (1 / zeta) / special.gamma(1 + 1 / zeta), 0, 2, 0.5, zeta, zeta)
        for power in (1e-20, 1e-10, 3, 499, 501, 1e5)
        for zeta in (0.1, 0.7, 2, 30)
    ]
    with mp.workdps(40):
        exact = [float(mp.log(oracles.aep_tail(*map(mp.mpf, row)))) for row in rows]
    assert_allclose(values(AEP, method, rows), exact, rtol=1e-10)


@pytest.mark.both_stacks
def test_censored_far_into_both_tails():
    def exact(y, *params):
        return (al_cdf, al_pdf, lambda *row: 1 - al_cdf(*row))[int(2 * y)](y, *params)

    rows = [(y, *row) for y in (0, 0.5, 1) for row in FAR]
    assert_matches(lambda *params: pm.Censored.dist(AL(*params), 0, 1), "logp", exact, rows)


@pytest.mark.parametrize(("lower", "upper"), [(0, None), (None, 1), (0, 1)])
def test_truncated_far_into_both_tails(lower, upper):
    def exact(y, *params):
        low = 0 if lower is None else al_cdf(lower, *params)
        high = 1 if upper is None else al_cdf(upper, *params)
        return al_pdf(y, *params) / (high - low)

    # Off centre: in the middle of (0, 1) the log-density is all but zero, so has no relative error.
    rows = [(y, *row) for y in (0.1, 0.8) for row in FAR]
    assert_matches(lambda *p: pm.Truncated.dist(AL(*p), lower, upper), "logp", exact, rows)


@pytest.mark.parametrize(
    ("build", "cdf"), [(AL, al_cdf), (TWO_PIECE, oracles.two_piece_cdf)], ids=["icdf", "rejection"]
)
def test_truncated_draws(build, cdf):
    draws = pm.draw(pm.Truncated.dist(build(1, 2, 0.25), -1, 6, size=2000), random_seed=1)
    low, high, *found = (float(cdf(y, 1, 2, 0.25)) for y in (-1, 6, *draws))
    assert stats.kstest(found, stats.uniform(low, high - low).cdf).pvalue > 1e-3
