from functools import cache

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymc.logprob.utils import ParameterValueError
from scipy import stats

from quantilezoo.custom_dists import (
    OrderedAsymmetricLaplace,
    OrderedGeneralizedAsymmetricLaplace,
    OrderedNormal,
)
from tests.custom_dists.evaluation import values
from tests.custom_dists.oracles import al_cdf, assert_matches, gal_cdf, normal_cdf

pytestmark = pytest.mark.usefixtures("backend")

# The latent cdf, sets of its parameters after the location, and a location far in a tail.
LAWS = {
    OrderedAsymmetricLaplace: (al_cdf, [(1, 0.1), (2, 0.75)], 200),
    OrderedGeneralizedAsymmetricLaplace: (
        gal_cdf,
        [(1, 2, 0.25), (2, -0.5, 0.5), (1, 0, 0.3)],
        200,
    ),
    OrderedNormal: (normal_cdf, [(1,), (2,)], 18),
}
each_law = pytest.mark.parametrize("law", LAWS, ids=lambda law: law.__name__)


@cache
def with_two_cutpoints(law):
    return lambda eta, low, high, *error: law.dist(eta, pt.stack([low, high], axis=-1), *error)


def cumulative(law, eta, cutpoints, error):
    return [0, *(LAWS[law][0](mp.mpf(cut), eta, *error) for cut in cutpoints), 1]


def probabilities(law, eta, cutpoints, error):
    return np.diff(np.array(cumulative(law, eta, cutpoints, error), dtype=float))


@each_law
def test_values_and_gradients_far_into_both_tails(law):
    def exact(y, eta, low, high, *error):
        bounds = cumulative(law, eta, (low, high), error)
        return bounds[int(y) + 1] - bounds[int(y)]

    _, errors, far = LAWS[law]
    etas = (-far, 0, 0.4, 1.5, far)
    rows = [(y, eta, 0, 1.5, *error) for y in range(3) for eta in etas for error in errors]
    assert_matches(with_two_cutpoints(law), "logp", exact, rows, digits=140)


def test_probit_beyond_the_underflow_of_the_normal_cdf():
    def exact(y, eta, low, high, sigma):
        side = 1 if eta > 0 else -1
        return abs(mp.ncdf(side * (high - eta) / sigma) - mp.ncdf(side * (low - eta) / sigma))

    rows = [(1, eta, 0, 1.5, 1) for eta in (-500, -45, 45, 500)]
    assert_matches(with_two_cutpoints(OrderedNormal), "logp", exact, rows)


@each_law
def test_every_category_and_those_out_of_range(law):
    error, y, cuts = LAWS[law][1][0], pt.lvector(), pt.dvector()
    logs = [method(law.dist(0.2, cuts, *error), y) for method in (pm.logp, pm.logcdf, pm.logccdf)]
    function = pytensor.function([y, cuts], logs)
    for cutpoints in ([0.5], [-1, 0, 0.1, 3]):
        mass, below, above = np.exp(function(np.arange(-2, len(cutpoints) + 3), cutpoints))
        exact = np.pad(probabilities(law, 0.2, cutpoints, error), 2)
        assert_allclose(mass, exact, rtol=1e-10)
        assert_allclose(below, exact.cumsum(), rtol=1e-10)
        assert_allclose(above, 1 - exact.cumsum(), atol=1e-14)


def test_cutpoints_broadcast_against_eta_and_the_value():
    cutpoints = np.array([[[0.0, 1.0]], [[-1.0, 3.0]]])
    eta = np.array([-1.0, 0.5, 2.0])
    rv = OrderedAsymmetricLaplace.dist(eta, cutpoints, 2, 0.3)
    result = np.exp(pm.logp(rv, np.arange(3)[:, None, None]).eval())
    exact = [
        [probabilities(OrderedAsymmetricLaplace, e, cuts[0], (2, 0.3)) for e in eta]
        for cuts in cutpoints
    ]
    assert_allclose(result, np.moveaxis(exact, -1, 0), rtol=1e-12)
    assert pm.draw(rv).shape == (2, 3)


@each_law
def test_draws_follow_the_probabilities(law):
    cutpoints, error = [-1, 0.5, 2], LAWS[law][1][0]
    draws = pm.draw(law.dist(0.3, cutpoints, *error, size=20_000), random_seed=1)
    expected = draws.size * probabilities(law, 0.3, cutpoints, error)
    assert draws.dtype == np.int64
    assert stats.chisquare(np.bincount(draws), expected).pvalue > 1e-3


@pytest.mark.parametrize(
    "params",
    [(*cuts, 1, 0, 0.5) for cuts in [(1, 0), (1, 1), (0, np.nan)]]
    + [(0, 1, *error) for error in [(-1, 0, 0.5), (1, 1.1, 0.5), (1, 0, 1)]],
)
def test_invalid_cutpoints_and_latent_parameters_are_refused(params):
    with pytest.raises(ParameterValueError, match=r"cutpoints increasing.*gamma"):
        values(with_two_cutpoints(OrderedGeneralizedAsymmetricLaplace), "logp", [(0, 0, *params)])


@pytest.mark.parametrize("cutpoints", [0.0, []])
def test_cutpoints_need_an_axis_and_an_entry(cutpoints):
    with pytest.raises(ValueError, match="cutpoints"):
        OrderedAsymmetricLaplace.dist(0, cutpoints)


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(eta=st.floats(-1e3, 1e3), gap=st.floats(1e-6, 50), gamma=st.floats(-0.39, 2.9))
def test_probabilities_are_positive_and_sum_to_one(eta, gap, gamma):
    build = with_two_cutpoints(OrderedGeneralizedAsymmetricLaplace)
    logp = values(build, "logp", [(y, eta, 0, gap, 1, gamma, 0.25) for y in range(3)])
    assert np.isfinite(logp).all()
    assert np.exp(logp).sum() == pytest.approx(1, rel=1e-12)
