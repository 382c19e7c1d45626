"""What every distribution owes to a PyMC user."""

import pickle

import cloudpickle
import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from scipy import stats

from quantilezoo import custom_dists
from quantilezoo.custom_dists import (
    AsymmetricExponentialPower,
    AsymmetricLaplace,
    GeneralizedAsymmetricLaplace,
    OrderedAsymmetricLaplace,
    OrderedGeneralizedAsymmetricLaplace,
    OrderedNormal,
    TwoPieceNormal,
)
from tests.custom_dists.evaluation import values
from tests.custom_dists.oracles import al_cdf

CONTINUOUS = {
    AsymmetricLaplace: {"sigma": 2, "quantile": 0.25},
    GeneralizedAsymmetricLaplace: {"sigma": 2, "gamma": 1.5, "quantile": 0.25},
    TwoPieceNormal: {"phi": 2, "alpha": 0.25},
    AsymmetricExponentialPower: {"phi": 2, "alpha": 0.25, "zeta_left": 0.7, "zeta_right": 3},
}
ORDERED = {
    OrderedAsymmetricLaplace: {"cutpoints": [0, 2], "sigma": 2, "quantile": 0.25},
    OrderedGeneralizedAsymmetricLaplace: {"cutpoints": [0, 2], "gamma": -0.5},
    OrderedNormal: {"cutpoints": [0, 2], "sigma": 2},
}
ALL = CONTINUOUS | ORDERED
INVALID = {"gamma": (-0.4, 3), "quantile": (0, 1), "alpha": (0, 1)}


def each(laws):
    return pytest.mark.parametrize("law", laws, ids=lambda law: law.__name__)


@pytest.mark.parametrize(
    ("law", "params"),
    [
        *((law, tuple(params.values())) for law, params in CONTINUOUS.items()),
        (GeneralizedAsymmetricLaplace, (2, -5, 0.9)),
        (GeneralizedAsymmetricLaplace, (2, 0, 0.9)),
        (AsymmetricExponentialPower, (2, 0.6, 300, 0.3)),
    ],
)
def test_draws_follow_the_cdf(backend, law, params):
    draws = pm.draw(law.dist(1, *params, size=10_000), random_seed=1)
    found = np.exp(values(law.dist, "logcdf", [(y, 1, *params) for y in draws]))
    assert stats.kstest(found, "uniform").pvalue > 1e-3


@each(CONTINUOUS)
def test_infinite_values(backend, law):
    rows = [(y, 0, *CONTINUOUS[law].values()) for y in (-np.inf, np.inf)]
    assert_array_equal(values(law.dist, "logp", rows), [-np.inf, -np.inf])
    assert_array_equal(values(law.dist, "logcdf", rows), [-np.inf, 0])
    assert_array_equal(values(law.dist, "logccdf", rows), [0, -np.inf])


@each(CONTINUOUS)
@pytest.mark.parametrize("method", ["logp", "logcdf", "logccdf"])
def test_invalid_parameters_are_refused(backend, law, method):
    for name in CONTINUOUS[law]:
        for invalid in (*INVALID.get(name, (0, -1)), np.nan):
            with pytest.raises(ParameterValueError, match=name):
                values(law.dist, method, [(1, 0, *(CONTINUOUS[law] | {name: invalid}).values())])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_invalid_shape_stops_draws_and_is_impossible_in_a_model(backend):
    with pm.Model() as model:
        GeneralizedAsymmetricLaplace("y", gamma=pm.Flat("gamma"), observed=[-1.0, 2.0])
    assert model.compile_logp()({"gamma": 1.2}) == -np.inf
    with pytest.raises(ParameterValueError, match="gamma"):
        pm.draw(GeneralizedAsymmetricLaplace.dist(gamma=pytensor.shared(1.2)))


@pytest.mark.both_stacks
@each(ALL)
def test_shapes_and_support_point(backend, law):
    location = np.array([-1.0, 1.0, 3.0])
    point = location if law in CONTINUOUS else [0, 1, 2]
    name = "phi" if "phi" in ALL[law] else "sigma"
    broadcast = law.dist(location, **ALL[law] | {name: np.ones((2, 1))})
    for rv in (broadcast, law.dist(location, **ALL[law], shape=(2, 3))):
        assert rv.type.shape == (2, 3)
        assert_array_equal(support_point(rv).eval(), [point, point])
    draws = pm.draw(broadcast, draws=20, random_seed=1)
    assert draws.shape == (20, 2, 3)
    assert (draws[:, 0] != draws[:, 1]).any()
    assert (draws[0] != draws[1:]).any()


def test_every_exported_distribution_is_tested_here():
    exported = {name for name in custom_dists.__all__ if name[0].isupper()}
    # The spline's parameters are vectors, so its own file tests all this.
    assert exported == {law.__name__ for law in ALL} | {"QuantileSpline"}


@pytest.mark.both_stacks
@each(ALL)
def test_pymc_knows_the_operator_and_pickle_finds_it_by_name(law):
    operator = law.dist(0, **ALL[law]).owner.op
    assert isinstance(operator, law)
    assert isinstance(operator, pm.Continuous if law in CONTINUOUS else pm.Discrete)
    assert pickle.loads(cloudpickle.dumps(type(operator))) is law.rv_type
    assert pickle.loads(pickle.dumps(type(operator))) is law.rv_type


def test_one_tensor_can_serve_as_two_parameters(backend):
    zeta = pytensor.shared(2.0)
    rv = AsymmetricExponentialPower.dist(0, np.sqrt(2 * np.pi), 0.5, zeta, zeta, size=5000)
    assert stats.kstest(pm.draw(rv, random_seed=1), "norm").pvalue > 1e-3


def test_round_constants_are_not_taken_in_single_precision(backend):
    result = pm.logcdf(AsymmetricLaplace.dist(0, 3, 0.25), -1).eval()
    assert_allclose(result, np.log(0.25) - 0.25, rtol=1e-14)


@pytest.mark.both_stacks
@each([AsymmetricExponentialPower, OrderedAsymmetricLaplace])
def test_in_a_model_with_dims_and_data(backend, law):
    with pm.Model(coords={"row": range(4)}) as model:
        x = pm.Data("x", [-1.0, 0.0, 1.0, 2.0], dims="row")
        params = {name: pm.Data(name, np.array(v, dtype=float)) for name, v in ALL[law].items()}
        law("y", pm.Normal("slope") * x, **params, observed=[0, 1, 1, 2], dims="row")
    model = cloudpickle.loads(cloudpickle.dumps(model))
    function = model.compile_fn([model.logp(), model.dlogp()])
    (below, _), (_, slope), (above, _) = (function({"slope": 0.3 + h}) for h in (-1e-6, 0, 1e-6))
    assert_allclose(slope, (above - below) / 2e-6, rtol=1e-6)
    assert law.__name__ in model.str_repr()

    model.set_data("x", np.zeros(6), coords={"row": range(6)})
    assert pm.draw(model["y"], random_seed=1).shape == (6,)


@pytest.mark.both_stacks
def test_tobit_likelihood_on_the_default_backend():
    with pm.Model() as model:
        latent = AsymmetricLaplace.dist(pm.Flat("mu"), 1, 0.75)
        pm.Censored("y", latent, lower=-500, upper=500, observed=[-500.0, 500.0])
    logp, slope = model.compile_fn([model.logp(), model.dlogp()])({"mu": 0.0})
    with mp.workdps(200):
        exact = mp.log(al_cdf(-500, 0, 1, 0.75) * (1 - al_cdf(500, 0, 1, 0.75)))
    assert_allclose(logp, float(exact), rtol=1e-12)
    assert_allclose(slope, 0.75 - 0.25, rtol=1e-12)


@pytest.mark.slow
@each(ALL)
def test_nuts_recovers_the_parameters(law):
    x = np.random.default_rng(1).normal(size=500)
    y = pm.draw(law.dist(1.5 * x, **ALL[law]), random_seed=2)
    truth = {"slope": 1.5}
    with pm.Model():
        params = dict(ALL[law])
        if "gamma" in params:
            truth["gamma"] = params["gamma"]
            bounds = custom_dists.gal_bounds(params.get("quantile", 0.5))
            params["gamma"] = pm.Uniform("gamma", *bounds)
        law("y", pm.Normal("slope", 0, 5) * x, **params, observed=y)
        idata = pm.sample(
            400, tune=400, chains=1, random_seed=3, progressbar=False, nuts_sampler="pymc"
        )
        predicted = pm.sample_posterior_predictive(idata, random_seed=4, progressbar=False)
    assert predicted.posterior_predictive["y"].shape == (1, 400, 500)
    for name, value in truth.items():
        draws = idata.posterior[name].values
        assert abs(draws.mean() - value) < 4 * draws.std() < 2
