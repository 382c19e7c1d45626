"""`to_pymc`, `gibbs_steps`, and agreement between the samplers."""

import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytest

import quantilezoo as qz
from quantilezoo._compat import start_chain
from quantilezoo._sampling.runners import SweepRunner
from tests.agreement import LEAST_ESS, assert_same_posterior, standard_error
from tests.selection import slow_except
from validation.cases import CASES, simulate

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}


def model_of(name, size=30):
    return CASES[name].build(simulate(CASES[name], np.random.default_rng(0), size)[1])


SWEEPS = ["tobit-gal", "ordinal-probit-two-fixed", "logit", "endogenous-aldp"]
SWEEPS += ["linear-spike-and-slab", "poisson"]


@pytest.mark.parametrize("name", slow_except(CASES, SWEEPS))
def test_the_sweep_samples_the_augmented_density(name):
    """Under its own density, the derivative of a log density has mean zero.

    A positive parameter's is taken in its logarithm. Otherwise it grows without bound towards zero,
    and is so skewed that its mean is far from normal.
    """
    model = model_of(name, 20)
    with model.to_pymc(augmented=True) as graph:
        step = model.gibbs_steps()
    assert {v.name for v in step.vars} == {v.name for v in graph.value_vars}
    point = {rv.name: np.asarray(value) for rv, value in graph.rvs_to_initial_values.items()}
    logp = graph.compile_logp(mode="FAST_COMPILE")
    start_chain(step, np.random.default_rng(1), 0, 0)
    names = [n for n in ("beta", "sigma", "gamma", "alpha", "phi", "concentration") if n in point]

    def slope(name, point, here):
        plain = (logp(point | {name: point[name] + 1e-7}) - here) / 1e-7
        return plain * point[name] + 1 if name in ("sigma", "phi", "concentration") else plain

    slopes = []
    for iteration in range(2500):
        point = step.step(point)[0]
        if iteration >= 100 and iteration % 12 == 0:
            here = logp(point)
            slopes.append([slope(name, point, here) for name in names])
    for column in np.array(slopes).T:
        assert abs(column.mean()) < 4.5 * standard_error(column, least=30)


@pytest.mark.parametrize("name", CASES)
def test_steps_survive_pickling(name):
    step, point = SweepRunner(model_of(name)._regressions[0], "auto").begin(
        np.random.default_rng(0), 0
    )
    copy = pickle.loads(cloudpickle.dumps(step))
    found = []
    for each in (step, copy):
        start_chain(each, np.random.default_rng(1), 5, 5)
        found.append(each.step(point)[0]["beta"])
    np.testing.assert_array_equal(*found)


def test_pm_sample_runs_the_sweep_in_spawned_workers():
    model = model_of("ordinal-al-two-fixed")
    with model.to_pymc(augmented=True):
        options = {"tune": 50, "chains": 2, "step": model.gibbs_steps(), **QUIET}
        here = pm.sample(50, cores=1, **options)
        spawned = pm.sample(50, cores=2, mp_ctx="spawn", **options)
    np.testing.assert_array_equal(here.posterior["beta"], spawned.posterior["beta"])
    assert here.posterior["term"].values.tolist() == model.terms
    assert 0 < float(spawned.sample_stats["delta_accept"].mean()) < 1


def test_gibbs_steps_need_the_augmented_model(engel):
    model = qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.2, 0.8])
    with pytest.raises(ValueError, match="quantile must be one of"):
        model.to_pymc()
    with model.to_pymc(quantile=0.2), pytest.raises(ValueError, match="augmented=True"):
        model.gibbs_steps(quantile=0.2)


def test_default_prior_can_be_simulated(engel):
    model = qz.LinearQuantile("foodexp ~ income", engel)
    draws = pm.draw(model.to_pymc()["beta"], 4000, random_seed=1, mode="FAST_COMPILE")
    at_mean = draws @ [1, engel["income"].mean()]
    assert at_mean.std() == pytest.approx(10 * engel["foodexp"].std(ddof=0), rel=0.05)


#: Every law with every outcome that it can have.
WITH_NUTS = [
    f"{outcome}-{law}" for outcome in ("linear", "tobit", "ordinal") for law in ("al", "gal")
]
WITH_NUTS += ["ordinal-probit", "logit", "poisson"]
#: Rows and draws. NUTS mixes slowly where gamma is near zero, as the gradient has a kink there.
#: More rows keep gamma away from it, if the response is not ordinal.
FOR_NUTS = {"linear-gal": (300, 1000), "tobit-gal": (300, 1000), "ordinal-gal": (60, 1500)}


@pytest.mark.parametrize(
    "name", slow_except(WITH_NUTS, set(WITH_NUTS) - {"ordinal-gal", "tobit-gal"})
)
def test_nuts_agrees(name, run):
    size, draws = FOR_NUTS.get(name, (60, 1000))
    model = model_of(name, size)
    assert_same_posterior(run(model, 1000), run(model, draws, 300, 1, sampler="nuts"))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_three_samplers_agree(name, run):
    model = model_of(name, 60)
    nuts = run(model, 1000, 500, sampler="nuts")
    assert_same_posterior(run(model, 3000), nuts)
    assert_same_posterior(run(model, 6000, sampler="gibbs"), nuts)


def test_the_table_of_samplers():
    options = {"chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
    table = model_of("tobit-al", 60).compare_samplers(draws=1000, tune=200, **options)
    assert table.index.tolist() == ["gibbs", "auto", "nuts"]
    assert table["ess_bulk"].min() > LEAST_ESS
    assert table["disagreement"].max() < 4.5
    np.testing.assert_allclose(table["ess_per_second"], table["ess_bulk"] / table["seconds"])
