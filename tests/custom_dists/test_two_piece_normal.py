import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from quantilezoo.custom_dists import TwoPieceNormal
from tests.custom_dists.evaluation import values
from tests.custom_dists.oracles import assert_matches, probability

pytestmark = pytest.mark.usefixtures("backend")


def pdf(y, mu, phi, alpha):
    height = 4 * alpha * (1 - alpha) / mp.sqrt(2 * mp.pi * phi)
    return height * mp.exp(-((y - mu) ** 2) / (2 * phi) * 4 * (alpha - (y <= mu)) ** 2)


def cdf(y, mu, phi, alpha):
    if y <= mu:
        return 2 * alpha * mp.ncdf(y, mu, mp.sqrt(phi) / (2 * (1 - alpha)))
    return 1 - 2 * (1 - alpha) * mp.ncdf(-y, -mu, mp.sqrt(phi) / (2 * alpha))


@pytest.mark.parametrize("method", ["logp", "logcdf", "logccdf"])
def test_values_and_gradients_including_a_zero_residual(method):
    rows = [(y, 1, 4, alpha) for y in (-30, 0, 1, 1.5, 30) for alpha in (0.05, 0.5, 0.8)]
    assert_matches(TwoPieceNormal.dist, method, probability(method, pdf, cdf), rows)


def test_cdf_integrates_the_density():
    exact = [float(mp.quad(lambda x: pdf(x, 1, 4, 0.2), [-mp.inf, 1, y])) for y in (-1, 5)]
    result = values(TwoPieceNormal.dist, "logcdf", [(y, 1, 4, 0.2) for y in (-1, 5)])
    assert_allclose(np.exp(result), exact, rtol=1e-10)


def test_is_normal_with_variance_phi_at_the_median():
    ys = np.array([-400, -1, 1, 6])
    rows = [(y, 1, 4, 0.5) for y in ys]
    assert_allclose(values(TwoPieceNormal.dist, "logp", rows), stats.norm(1, 2).logpdf(ys))
    assert_allclose(values(TwoPieceNormal.dist, "logcdf", rows), stats.norm(1, 2).logcdf(ys))
