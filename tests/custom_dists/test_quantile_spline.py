"""The spline law against quadrature of its definition."""

import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from scipy import integrate, stats
from scipy.special import expit, log_expit, logit

from quantilezoo.custom_dists import QuantileSpline

LAWS = [
    ([0.5, 1.0, 2.0], [0.1, 0.5, 0.9]),
    ([3.0, 0.01, 5.0, 5.0, 0.2], [0.02, 0.3, 0.45, 0.8, 0.999]),
    ([1.0, 4.0], [0.6, 0.7]),
    ([2.0, 0.3], [0.1, 0.2]),
    ([1.5], [0.3]),
]
each_law = pytest.mark.parametrize(("spreads", "knots"), LAWS)


def quantile(z, spreads, knots):
    inside = [k for k in logit(knots) if min(z, 0) < k < max(z, 0)]
    line = lambda t: np.interp(t, logit(knots), spreads)  # noqa: E731
    return 2 + integrate.quad(line, 0, z, points=inside or None, epsabs=1e-13)[0]


@each_law
def test_against_quadrature(backend, spreads, knots):
    z = np.r_[-300, np.linspace(-9, 9, 31), logit(knots), 300]
    y, law = [quantile(each, spreads, knots) for each in z], QuantileSpline.dist(2, spreads, knots)
    logs = [f(law, y) for f in (pm.logp, pm.logcdf, pm.logccdf)]
    density, below, above, back = pytensor.function([], [*logs, pm.icdf(law, expit(z[1:-1]))])()
    assert_allclose(
        density, stats.logistic.logpdf(z) - np.log(np.interp(z, logit(knots), spreads)), 1e-8
    )
    assert_allclose([below, above], log_expit([z, -z]), rtol=1e-8)
    assert_allclose(back, y[1:-1], atol=1e-9)


@each_law
def test_the_density_integrates_to_the_cdf(backend, spreads, knots):
    ends = [quantile(z, spreads, knots) for z in (-2.0, 3.0)]
    y = np.linspace(*ends, 200_001)
    density = np.exp(pm.logp(QuantileSpline.dist(2, spreads, knots), y).eval())
    assert np.trapezoid(density, y) == pytest.approx(expit(3) - expit(-2), rel=2e-3)


def test_draws_follow_the_cdf(backend):
    law = QuantileSpline.dist(2, *LAWS[1], size=10_000)
    levels = np.exp(pm.logcdf(law, pm.draw(law, random_seed=1)).eval())
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("method", [pm.logp, pm.logcdf, pm.logccdf])
def test_gradients(backend, method):
    point, y = pt.dvector(), np.array([-40, -1, 1.9, 2.4, 7, 40])
    total = method(QuantileSpline.dist(point[0], point[1:], LAWS[0][1]), y).sum()
    f, here = pytensor.function([point], [total, pt.grad(total, point)]), np.array([2, 0.5, 1, 2])
    differences = [(f(here + step)[0] - f(here - step)[0]) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert_allclose(f(here)[1], differences, rtol=1e-6)


def test_the_ends(backend):
    law, ends = QuantileSpline.dist(2, *LAWS[0]), [-np.inf, np.inf]
    assert_array_equal(pm.logp(law, ends).eval(), [-np.inf, -np.inf])
    assert_array_equal(pm.logcdf(law, ends).eval(), [-np.inf, 0])
    assert_array_equal(pm.icdf(law, [0, 1, 2]).eval(), [*ends, np.nan])


@pytest.mark.parametrize(
    ("spreads", "knots"), [([1, 0], [0.2, 0.6]), ([1, 1], [0.6, 0.2]), ([1, 1], [0.2, 1])]
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_invalid_parameters_are_refused(backend, spreads, knots):
    with pytest.raises(ParameterValueError, match="spreads > 0"):
        pm.logp(QuantileSpline.dist(0, spreads, knots), 0.5).eval()


def test_shapes(backend):
    spreads = np.exp(np.random.default_rng(0).normal(size=(2, 1, 3)))
    law = QuantileSpline.dist([-1.0, 0, 1, 2], spreads, LAWS[0][1])
    assert_array_equal(support_point(law).eval(), [[-1, 0, 1, 2]] * 2)
    assert pm.draw(law, draws=5, random_seed=1).shape == (5, 2, 4)
    single = QuantileSpline.dist(2, spreads[1, 0], LAWS[0][1])
    assert pm.logp(law, 0.3).eval()[1, 3] == pytest.approx(pm.logp(single, 0.3).eval())
    assert pickle.loads(cloudpickle.dumps(type(law.owner.op))) is QuantileSpline.rv_type
    for wrong in (1.0, [1.0, 2.0]):
        with pytest.raises(ValueError, match="same length"):
            QuantileSpline.dist(0, wrong, LAWS[0][1])
