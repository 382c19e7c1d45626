"""`model.steps()` under `pm.sample`, in the plain and in the augmented PyMC model."""

import sys

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc.step_methods import CompoundStep

import quantilezoo as qz
from tests.agreement import standard_error
from tests.sampling.models import EVERY, model_of
from tests.selection import slow_except
from validation.cases import CASES

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
pytestmark = pytest.mark.usefixtures("small_levels")


@pytest.fixture(autouse=True)
def uncompiled():
    """PyMC only records the draws, and compiling that would take longer than sampling does."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def assert_draws_of_fit(model, run, augmented=False, sampler="auto", draws=800):
    with model.to_pymc(augmented=augmented) as graph:
        step = model.steps(sampler)
        assert isinstance(step, CompoundStep)
        assert set(step.vars) == set(graph.value_vars)
        theirs = pm.sample(draws, tune=300, chains=1, step=step, **QUIET).posterior
    ours = run(model, draws, chains=1).idata.posterior
    shared = [name for name in ours.data_vars if name in theirs and name != "cutpoints"]
    assert "beta" in shared
    for name in shared:
        pair = (each[name].to_numpy().reshape(draws, -1).T[:3] for each in (ours, theirs))
        for a, b in zip(*pair, strict=True):
            if np.ptp(a) and np.ptp(b) and not name.startswith(("stick", "inclusion")):
                error = np.hypot(standard_error(a, 20), standard_error(b, 20))
                assert abs(a.mean() - b.mean()) < 4.5 * error, name


@pytest.mark.parametrize("name", slow_except(EVERY, ["slopes-linear-al"]))
def test_the_default_steps_give_the_posterior_of_fit(name, run):
    assert_draws_of_fit(model_of(name), run)


@pytest.mark.both_stacks
@pytest.mark.parametrize("sampler", ["auto", "gibbs"])
def test_either_sampler_runs_in_the_augmented_model(sampler, run):
    assert_draws_of_fit(model_of("ordinal-al-two-fixed"), run, True, sampler)


def test_the_joint_model_and_the_remedies(engel, run):
    assert_draws_of_fit(qz.JointQuantile("foodexp ~ income", engel, quantile=0.3), run, draws=400)
    rounded = engel.assign(foodexp=engel["foodexp"].round(-2))
    with pytest.warns(qz.DataWarning, match="few values"):
        model = qz.LinearQuantile("foodexp ~ income", rounded)
    assert "heaps" in repr(model)
    assert_draws_of_fit(model, run, draws=400)


@pytest.mark.both_stacks
@pytest.mark.parametrize("start", slow_except(["fork", "spawn"], ["fork"]))
def test_a_seed_gives_the_same_draws_here_and_in_workers(start):
    if start == "fork" and sys.platform != "linux":
        pytest.skip("workers are forked only on Linux")
    model = model_of("intercepts-ordinal-al")
    options = {"tune": 50, "chains": 2, **QUIET}
    with model.to_pymc() as graph:
        here = pm.sample(50, cores=1, step=(step := model.steps()), **options)
    # A spawned worker is sent its steps as a pickle, so a forked one gets such a copy too.
    graph, step = cloudpickle.loads(cloudpickle.dumps((graph, step)))
    with graph:
        away = pm.sample(50, cores=2, step=step, mp_ctx=start, **options | {"progressbar": True})
    np.testing.assert_allclose(here.posterior["beta"], away.posterior["beta"], rtol=1e-9)
    assert here.posterior["term"].values.tolist() == model.terms
    assert 0 < float(away.sample_stats["hamiltonian_accept"].mean()) < 1


def test_initial_values_are_used_and_the_users_own_variables_are_sampled(engel):
    model = qz.LinearQuantile("foodexp ~ income", engel)
    with model.to_pymc() as graph:
        pm.Deterministic("at_1000", graph["beta"] @ np.array([1.0, 1000.0]))
        own = pm.Normal("own")
        steps = [model.steps("gibbs"), pm.Metropolis([own])]
        found = pm.sample(3, tune=0, chains=1, step=steps, initvals={"beta": [1e6, 0]}, **QUIET)
    assert found.posterior["sigma"][0, 0] > 10_000
    assert {"at_1000", "own"} <= set(found.posterior)


def test_steps_refuse_a_model_that_is_not_theirs_or_has_more_to_it(engel):
    model = qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.2, 0.8])
    with pytest.raises(ValueError, match="quantile must be one of"):
        model.to_pymc()
    with pytest.raises(qz.InputError, match="inside its own `with model"):
        model.steps()
    with model.to_pymc(quantile=0.2) as graph:
        with pytest.raises(qz.InputError, match="inside its own"):
            qz.LinearQuantile("foodexp ~ income", engel[:100], quantile=0.2).steps()
        with pytest.raises(qz.InputError, match=r"is 0.8, but the PyMC model was made for 0.2"):
            model.steps(quantile=0.8)
        with pytest.raises(qz.InputError, match="sampler"):
            model.steps("nuts")
        pm.Normal("more", graph["beta"][1], 0.01, observed=0.7)
        with pytest.raises(qz.InputError, match=r"would ignore \['more'\]"):
            model.steps()


@pytest.mark.parametrize("name", slow_except(CASES, ["ordinal-probit-two-fixed", "logit"]))
def test_the_sweep_samples_the_augmented_density(name):
    """Under its own density, the derivative of a log density has mean zero.

    A positive parameter's is taken in its logarithm. Otherwise it grows without bound towards zero,
    and is so skewed that its mean is far from normal.
    """
    assert_scores_have_mean_zero(model_of(name, 20))


@pytest.mark.parametrize(
    ("name", "sampler"),
    [("endogenous-aldp", "auto"), ("tobit-gal-spike-and-slab", "gibbs"), ("poisson", "gibbs")],
)
def test_the_steps_run_with_every_kind_of_latent_variable(name, sampler):
    model = model_of(name, 20)
    with model.to_pymc(augmented=sampler == "gibbs") as graph:
        step = model.steps(sampler)
        found = pm.sample(15, tune=15, chains=1, step=step, **QUIET).posterior
    assert set(step.vars) == set(graph.value_vars)
    for each in graph.free_RVs:
        assert np.isfinite(found[each.name]).all()
    assert (found["beta"].std("draw") > 0).all()


@pytest.mark.slow
def test_the_weighted_sweep_samples_its_augmented_density():
    assert_scores_have_mean_zero(model_of("endogenous-al", 20, weights="pw", left=None))


def assert_scores_have_mean_zero(model):
    with model.to_pymc(augmented=True) as graph:
        found = pm.sample(1600, tune=100, chains=1, step=model.gibbs_steps(), **QUIET).posterior
    logp, scores = graph.compile_logp(), []
    names = [n for n in ("beta", "sigma", "gamma", "alpha", "phi", "concentration") if n in found]
    draws = {each.name: found[each.name].to_numpy()[0, ::10] for each in graph.value_vars}
    for point in (
        dict(zip(draws, each, strict=True)) for each in zip(*draws.values(), strict=True)
    ):
        here, row = logp(point), []
        for name in names:
            plain = (logp(point | {name: point[name] + 1e-7}) - here) / 1e-7
            row.append(
                plain * point[name] + 1 if name in ("sigma", "phi", "concentration") else plain
            )
        scores.append(row)
    for column in np.array(scores).T:
        assert abs(column.mean()) < 4.5 * standard_error(column, least=30)
