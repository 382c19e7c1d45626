"""The spline law against quadrature of its definition."""

import pickle
from functools import cache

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


@cache
def compiled(backend):
    y, tau, spreads, knots = inputs = [pt.dvector() for _ in range(4)]
    law = QuantileSpline.dist(2, spreads, knots)
    logs = [method(law, y) for method in (pm.logp, pm.logcdf, pm.logccdf)]
    return pytensor.function(inputs, [*logs, pm.icdf(law, tau)])


@each_law
def test_against_quadrature(backend, spreads, knots):
    z = np.r_[-300, np.linspace(-9, 9, 31), logit(knots), 300]
    y = [quantile(each, spreads, knots) for each in z]
    density, below, above, back = compiled(backend)(y, expit(z[1:-1]), spreads, knots)
    exact = stats.logistic.logpdf(z) - np.log(np.interp(z, logit(knots), spreads))
    assert_allclose([density, below, above], [exact, *log_expit([z, -z])], rtol=1e-8)
    assert_allclose(back, y[1:-1], atol=1e-9)


def test_draws_follow_the_cdf(backend):
    draws = pm.draw(QuantileSpline.dist(2, *LAWS[1], size=5000), random_seed=1)
    assert stats.kstest(np.exp(compiled(backend)(draws, [], *LAWS[1])[1]), "uniform").pvalue > 1e-3


def test_gradients(backend):
    point, y = pt.dvector(), np.array([-40, -1, 1.9, 2.4, 7, 40])
    law = QuantileSpline.dist(point[0], point[1:], LAWS[0][1])
    total = (pm.logp(law, y) + 2 * pm.logcdf(law, y) + 3 * pm.logccdf(law, y)).sum()
    f, here = pytensor.function([point], [total, pt.grad(total, point)]), np.array([2, 0.5, 1, 2])
    differences = [(f(here + step)[0] - f(here - step)[0]) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert_allclose(f(here)[1], differences, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_ends_and_invalid_parameters(backend):
    density, below, _, back = compiled(backend)([-np.inf, np.inf], [0, 1, 2], *LAWS[0])
    assert_array_equal([density, below], [[-np.inf, -np.inf], [-np.inf, 0]])
    assert_array_equal(back, [-np.inf, np.inf, np.nan])
    for invalid in [([1, 0], [0.2, 0.6]), ([1, 1], [0.6, 0.2]), ([1, 1], [0.2, 1])]:
        with pytest.raises(ParameterValueError, match="spreads > 0"):
            compiled(backend)([0.5], [0.5], *invalid)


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
