"""A step that is used again starts afresh, and `CollapsedStep` never stands still in silence."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import quantilezoo as qz
from quantilezoo._numerics.t_mixture import TMixture
from quantilezoo.custom_steps import CollapsedStep, MarginalMetropolis
from quantilezoo.custom_steps._target import Target
from tests.agreement import standard_error
from tests.inside import start_chain

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
FEW = np.array([0.3, 1.2, 2.5, 0.9])
MANY = np.tile(FEW, 50) + 10
pytestmark = pytest.mark.filterwarnings("error::quantilezoo.ConvergenceWarning")


def normal_mean(prior_sd=20):
    with pm.Model() as model:
        data = pm.Data("data", FEW)
        pm.Normal("y", pm.Normal("mu", 0, prior_sd), 1, observed=data, shape=data.shape)
    return model


def assert_normal(draws, mean, variance):
    draws = np.atleast_2d(draws)
    for values, exact in ((draws, mean), ((draws - mean) ** 2, variance)):
        assert abs(values.mean() - exact) < 4 * standard_error(values)


def assert_posterior(draws, y):
    variance = 1 / (len(y) + 1 / 400)
    assert_normal(draws, y.sum() * variance, variance)


def chain(step, point, tune, draws, name="mu"):
    start_chain(step, np.random.default_rng(1), tune, draws)
    found = []
    for iteration in range(tune + draws):
        if iteration == tune:
            step.stop_tuning()
        point = step.step(point)[0]
        found.append(point[name])
    return np.array(found[tune:])


@pytest.mark.parametrize("kind", [CollapsedStep, MarginalMetropolis])
def test_a_step_follows_set_data(kind):
    with normal_mean() as model:
        step = kind(model["mu"], marginal=model)
        assert_posterior(chain(step, {"mu": np.array(0.0)}, 300, 2000), FEW)
        pm.set_data({"data": MANY})
        here = pm.sample(1000, tune=300, chains=2, cores=1, step=step, **QUIET).posterior["mu"]
        away = pm.sample(1000, tune=300, chains=2, cores=2, step=step, **QUIET).posterior["mu"]
    assert_posterior(here, MANY)
    np.testing.assert_array_equal(here, away)


def test_redrawing_the_data_between_steps_keeps_the_prior():
    """Geweke's test, which fails if proposals keep their densities under the earlier data."""
    rng, found = np.random.default_rng(0), []
    with normal_mean(prior_sd=0.5) as model:
        step, point = CollapsedStep(model["mu"], marginal=model), {"mu": np.array(0.0)}
        # With no data the proposal becomes the prior, which covers every posterior below.
        pm.set_data({"data": np.empty(0)})
        chain(step, point, 300, 1)
        for _ in range(2200):
            pm.set_data({"data": rng.normal(point["mu"], 1, 4)})
            point = step.step(point)[0]
            found.append(point["mu"])
    assert_normal(found, 0, 0.25)


def test_data_set_in_only_one_of_two_models_are_refused():
    marginal, sampled = normal_mean(), normal_mean()
    with sampled:
        step = CollapsedStep(sampled["mu"], marginal=marginal)
    pm.set_data({"data": MANY}, sampled)
    with pytest.raises(ValueError, match=r"\['data'\] now differ.*set_data on both"):
        chain(step, {"mu": np.array(0.0)}, 300, 1)
    pm.set_data({"data": MANY}, marginal)
    assert_posterior(chain(step, {"mu": np.array(11.0)}, 300, 2000), MANY)


class Misjudged(Target):
    """A normal law whose approximation has the given sd in place of 1."""

    def __init__(self, sd):
        self.slices = {"mu": slice(0, 1)}
        self.approximation = TMixture.of(np.ones(1), np.zeros((1, 1)), np.full((1, 1, 1), sd**2), 6)

    def log_density(self, u):
        return stats.norm.logpdf(u[:, 0])

    def coordinates(self, point):
        return np.array([point["mu"]])

    def values(self, u):
        return {"mu": u[:, 0]}


def misjudging(sd):
    with pm.Model():
        return CollapsedStep(pm.Flat("mu"), marginal=Misjudged(sd))


def test_where_no_proposal_fits_it_says_so_and_is_still_exact(monkeypatch):
    monkeypatch.setattr("quantilezoo.custom_steps._independence.improve", lambda old, _: old)
    step = misjudging(1000.0)
    with pytest.warns(qz.ConvergenceWarning, match="no proposal that fits.*random walk alone"):
        draws = chain(step, {"mu": np.array(0.0)}, 500, 800)
    assert step.tries == 0
    assert_normal(draws, 0, 1)


def test_a_chain_that_stands_still_is_refused():
    with pytest.raises(ValueError, match=r"has not moved for 100 iterations.*Tune for longer"):
        chain(misjudging(1e12), {"mu": np.array(0.0)}, 0, 250)
