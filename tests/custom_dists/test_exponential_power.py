import mpmath as mp
import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from quantilezoo.custom_dists import AsymmetricExponentialPower
from tests.custom_dists.evaluation import values, values_and_slopes
from tests.custom_dists.oracles import assert_matches

pytestmark = pytest.mark.usefixtures("backend")

AEP = AsymmetricExponentialPower.dist
SHAPES = [(0.5, 3), (1, 1), (2, 0.7)]


def exponent(y, mu, phi, alpha, left, right):
    mass, zeta = (alpha, left) if y <= mu else (1 - alpha, right)
    return abs((y - mu) / (mass * phi / mp.gamma(1 + 1 / zeta))) ** zeta


def pdf(y, mu, phi, *shapes):
    return mp.exp(-exponent(y, mu, phi, *shapes)) / phi


def tail(y, mu, phi, alpha, left, right):
    mass, zeta = (alpha, left) if y <= mu else (1 - alpha, right)
    power = exponent(y, mu, phi, alpha, left, right)
    return mass * mp.gammainc(1 / zeta, power, regularized=True)


def cdf(y, mu, *rest):
    return tail(y, mu, *rest) if y <= mu else 1 - tail(y, mu, *rest)


def test_density_and_its_gradients():
    rows = [(y, 1, 2, 0.3, *shapes) for y in (-200, 0.5, 1.01, 200) for shapes in SHAPES]
    assert_matches(AEP, "logp", pdf, rows, digits=60)


def test_gradients_at_a_zero_residual():
    result, slopes = values_and_slopes(AEP, "logp", [(1, 1, 2, 0.3, *shapes) for shapes in SHAPES])
    assert_allclose(result, -np.log(2))
    assert_allclose(slopes, [[0, -0.5, 0, 0, 0]] * len(SHAPES))


def test_cdf_integrates_the_density():
    rows = [(y, 1, 2, 0.3, *shapes) for y in (-1, 1, 2.5) for shapes in SHAPES]
    exact = [
        float(mp.quad(lambda x, row=row: pdf(x, *row[1:]), [-mp.inf, min(row[0], 1), row[0]]))
        for row in rows
    ]
    assert_allclose(np.exp(values(AEP, "logcdf", rows)), exact, rtol=1e-8)


def test_tails_on_both_sides_of_the_switch_to_a_series():
    for method, side in (("logcdf", -1), ("logccdf", 1)):
        rows = [
            (side * power ** (1 / zeta) / special.gamma(1 + 1 / zeta), 0, 2, 0.5, zeta, zeta)
            for power in (1e-20, 1e-10, 3, 499, 501, 1e5)
            for zeta in (0.1, 0.7, 2, 30)
        ]
        with mp.workdps(40):
            exact = [float(mp.log(tail(*map(mp.mpf, row)))) for row in rows]
        assert_allclose(values(AEP, method, rows), exact, rtol=1e-10)


CDF_ROWS = [(y, 1, 2, 0.3, 2, 0.7) for y in (-200, 0.5, 1)]


def test_cdf_gradients_in_location_scale_and_level():
    def build(*params):
        return AEP(*params, 2, 0.7)

    rows = [row[:4] for row in CDF_ROWS]
    assert_matches(build, "logcdf", lambda *row: cdf(*row, mp.mpf(2), mp.mpf(0.7)), rows, digits=60)


@pytest.mark.slow
@pytest.mark.xfail(
    pytensor.__version__.startswith("2."),
    reason="PyTensor 2 differentiates gammaincc in its shape to about six digits",
    raises=AssertionError,
)
def test_cdf_gradients_in_the_shapes():
    assert_matches(AEP, "logcdf", cdf, CDF_ROWS, digits=60)


@pytest.mark.parametrize("zeta", [0.6, 1, 4])
def test_symmetric_case_is_the_generalized_normal(zeta):
    ys = np.array([-2, 0.9, 1, 3])
    law = stats.gennorm(zeta, 1, 1.5 / special.gamma(1 + 1 / zeta))
    rows = [(y, 1, 3, 0.5, zeta, zeta) for y in ys]
    assert_allclose(values(AEP, "logp", rows), law.logpdf(ys), rtol=1e-10)
    assert_allclose(values(AEP, "logcdf", rows), law.logcdf(ys), atol=1e-12)
