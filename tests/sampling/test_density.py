"""Every kind of model: its density against PyMC's, and each step's view against that density.

No public function shows a step's conditional, so these tests reach inside.
"""

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import quantilezoo as qz
from quantilezoo._parts.coefficient_priors.base import CoefficientPrior
from quantilezoo._parts.density import as_draws
from quantilezoo._sampling.hyperparameters import HyperparameterSlice
from quantilezoo._sampling.runners import StepRunner
from quantilezoo._sampling.target import Posterior
from quantilezoo.custom_steps import LevelSlice, WhitenedHamiltonian
from quantilezoo.custom_steps.internal import IndicatorJumps
from quantilezoo.priors import MvNormal, Normal
from tests.inside import start_chain
from tests.sampling.models import EVERY, data_of, model_of
from tests.selection import slow_except
from validation.cases import WITH_EFFECTS, WITH_FACTORS, simulate
from validation.plans import only

pytestmark = pytest.mark.usefixtures("small_levels")

#: Their density needs no latent variable.
PLAIN = [name for name in EVERY if not name.endswith(("dp", "slab"))]
#: Between them these have every law, outcome, first stage, prior and kind of term.
COVERING = [
    *("tobit-gal", "tobit-al-by-row", "ordinal-gal", "ordinal-probit-two-fixed", "endogenous-aep"),
    *(
        "logit-normal-inverse-gamma",
        "factor-endogenous-al",
        "factor-probit-lasso",
        "nested-poisson",
    ),
    *("slopes-endogenous-sn", "crossed-linear-al", "slopes-two-ordinal-probit", "smooth-tobit-al"),
    *("intercepts-endogenous-normal", "factors-ordinal-al"),
]
HELD = ["factor-endogenous-sndp", "intercepts-spike-and-slab", "factor-linear-spike-and-slab"]


def scattered(posterior, count):
    centre, spread = posterior._centre_and_sd()
    return centre + 2 * spread * np.random.default_rng(1).normal(size=(count, len(centre)))


def log_density(r, point):
    draws = as_draws({name: point[name] for name in r.parameters})
    return float((r.log_prior(draws) + r.log_likelihood(draws, r.rows))[0])


@pytest.mark.parametrize("name", slow_except(PLAIN, COVERING))
def test_the_density_is_the_pymc_models_and_the_coordinates_have_their_jacobian(name):
    posterior = Posterior(r := (model := model_of(name))._regressions[0])
    draws, jacobian = posterior.decode(u := scattered(posterior, 1))
    point = {name: values[0] for name, values in draws.items()}
    logp = remove_value_transforms(model.to_pymc()).compile_logp(mode="FAST_COMPILE")
    assert log_density(r, point) == pytest.approx(logp(point), rel=1e-9)
    np.testing.assert_allclose(posterior.encode(draws), u, atol=1e-8)
    steps = 1e-5 * np.eye(u.shape[1])
    plus, minus = (np.column_stack([*posterior.decode(u + s)[0].values()]) for s in (steps, -steps))
    assert jacobian[0] == pytest.approx(np.linalg.slogdet((plus - minus) / 2e-5)[1], abs=1e-5)


@pytest.mark.parametrize("name", ["linear-al", "tobit-gal", "ordinal-gal", "logit", "poisson"])
def test_the_likelihood_is_finite_far_out(name):
    posterior = Posterior(r := model_of(name)._regressions[0])
    draws = posterior.values(scattered(posterior, 2))
    draws["beta"][:, 0] = [-500, 500]
    assert np.isfinite(r.pointwise(draws, r.rows)).all()


@pytest.mark.parametrize("name", ["tobit-al", "ordinal-al", "endogenous-sn"])
def test_each_rows_likelihood_has_its_weight_as_a_power(name):
    data = data_of(name, 200).round({"x1": 0, "x2": 0})
    model, plain = EVERY[name].build(data, weights="pw"), EVERY[name].build(data).to_pymc()
    posterior, plain = Posterior(r := model._regressions[0]), remove_value_transforms(plain)
    draws = posterior.values(scattered(posterior, 1))
    point = {name: values[0] for name, values in draws.items()}
    by_row = plain.compile_logp(plain.observed_RVs, sum=False, mode="FAST_COMPILE")(point)
    prior = plain.compile_logp(plain.free_RVs, mode="FAST_COMPILE")(point)
    expected = prior + sum(by_row) @ (data["pw"] / data["pw"].mean())
    ours = r.log_prior(draws) + r.log_likelihood(draws, r.distinct[0])
    graph = remove_value_transforms(model.to_pymc()).compile_logp(mode="FAST_COMPILE")(point)
    assert [ours[0], graph] == pytest.approx([expected] * 2, rel=1e-9)
    if name == "ordinal-al":  # Rows that differ only in their weight are counted once.
        assert len(r.distinct[0]) == len(data[["x1", "x2", "y"]].drop_duplicates())


def test_the_effects_prior_is_scipys_normal_in_both_stages():
    case = WITH_EFFECTS["slopes-endogenous-sn"]
    truth, data = simulate(case, np.random.default_rng(0))
    graph, names = case.build(data).to_pymc(), ["first_stage_group_effect", "group_effect"]
    matrix, sds = np.eye(4), np.append(truth["first_stage_group_sd"], truth["group_sd"])
    matrix[np.triu_indices(4, 1)] = matrix.T[np.triu_indices(4, 1)] = truth["group_correlation"]
    effects = np.append(*(truth[name] for name in names)).reshape(4, -1).T
    expected = stats.multivariate_normal(np.zeros(4), matrix * np.outer(sds, sds)).logpdf(effects)
    plain = remove_value_transforms(graph)
    logp = plain.compile_logp([plain[name] for name in names], mode="FAST_COMPILE")
    assert logp({each.name: truth[each.name] for each in plain.free_RVs}) == pytest.approx(
        expected.sum()
    )

    wanted = [
        graph[name] for name in ("group_correlation", "first_stage_group_sd", "group_sd", *names)
    ]
    pairs, *rest = pm.draw(wanted, 1500, random_seed=1, mode="FAST_COMPILE")
    ratios = np.hstack(rest[2:]).reshape(1500, 4, -1) / np.hstack(rest[:2])[..., None]
    products = (ratios[:, 0] * ratios[:, 1]).mean(axis=1)
    assert np.polyfit(pairs[:, 0], products, 1)[0] == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(np.square(ratios).mean(axis=(0, 2)), 1, atol=0.06)
    # Under LKJ(2) on four variables, each correlation has the variance 1 / (2 eta + 3).
    np.testing.assert_allclose(pairs.var(axis=0), 1 / 7, atol=0.025)


def tuned(model, plan):
    r, rng = model._regressions[0].tempered(), np.random.default_rng(1)
    with only(plan):
        step, point = StepRunner(r, "auto").begin(rng, 0)
    start_chain(step, rng, 30, 0)
    for _ in range(30):
        point = step.step(point)[0]
    return r, step.running[0].steps(), point, rng


def conditional(r, point):
    """`log_density`, but with a shrinkage prior's variances and a mixture's scales held."""
    found, draws = 0.0, as_draws(point)
    if "variances" in point:
        prior = CoefficientPrior.of(r)
        sds = np.sqrt(point["variances"]) * prior.units
        sds *= (
            np.where(point["inclusion"][prior.terms], 1, prior.c**0.5)
            if "inclusion" in point
            else 1
        )
        found += stats.norm.logpdf(point["beta"][prior.terms], 0, sds).sum()
        found -= prior.log_density(draws["beta"], np)[0]
    if "scales" not in point:
        return found + log_density(r, point)
    stage, location = r.likelihoods[1], r.location(draws)
    law = stage.distribution(0.0, point["scales"], point).dist()
    first = pm.logp(law, stage.errors(point, r.rows)).eval(mode="FAST_COMPILE").sum()
    return (
        found
        + first
        + r.log_prior(draws)[0]
        + r.outcome.log_prob(r.rows.seen, location, draws).sum()
    )


def assert_steps_see_the_posterior(model, plan):
    r, steps, point, rng = tuned(model, plan)
    here = conditional(r, point)
    for step in steps:
        if isinstance(step, LevelSlice):
            given = step.levels.around(point)
            levels, shifts = np.arange(len(step.widths)), 0.3 * rng.normal(size=len(step.widths))
            change = (
                given.log_densities(levels, shifts) - given.log_densities(levels, 0 * shifts)
            ).sum()
            change += given.remainder(shifts) if given.remainder else 0.0
            there = point | given.values(shifts)
            assert change == pytest.approx(conditional(r, there) - here, abs=1e-6)
        if isinstance(step, WhitenedHamiltonian):
            patch = step.surface.around(point, step.metric._replace(), 1e-9)
            move = 0.3 * rng.normal(size=patch.size)
            start, (end, gradient) = (
                patch.log_density(0 * move, True)[0],
                patch.log_density(move, True),
            )
            there = point | patch.values(move)
            jacobians = [
                sum(
                    np.sum(k.decode(k.encode(at[k.name][None]))[1]) for k, *_ in step.surface.shapes
                )
                for at in (point, there)
            ]
            expected = conditional(r, there) - here + jacobians[1] - jacobians[0]
            assert end - start == pytest.approx(expected, abs=1e-6)
            differences = [
                patch.log_density(move + s, True)[0] - patch.log_density(move - s, True)[0]
                for s in 1e-6 * np.eye(patch.size)
            ]
            np.testing.assert_allclose(gradient, np.array(differences) / 2e-6, atol=5e-3)
            np.testing.assert_allclose(patch.log_density(move, False)[0], end, atol=5e-3)
        if isinstance(step, IndicatorJumps):
            own, b, at = step.likelihood, step.likelihood.coordinates(point), step.candidates
            there = point | own.values(moved := b + 0.1 * rng.normal(size=len(b)), point)
            precision = step.read(point)["slab_precision"] / np.where(
                point["inclusion"][at], 1, step.spike
            )
            change = (
                own.log_density(there)
                - own.log_density(point)
                - precision @ (moved**2 - b**2)[at] / 2
            )
            assert change == pytest.approx(conditional(r, there) - here, abs=1e-6)
        if isinstance(step, HyperparameterSlice):
            own, density = step.hyperprior, step.density
            u, found = own.encode(point), []
            for at in (u, u + 0.05 * rng.random(len(u))):
                there, moved = point | own.decode(at), 1e-6 * np.eye(len(u))
                ends = (
                    [np.hstack([*own.decode(at + k).values()]) for k in s] for s in (moved, -moved)
                )
                jacobian = np.linalg.slogdet(np.subtract(*ends) / 2e-6)[1]
                prior = density.log_prior(
                    density.state(there).coefficients, density.weights(there)
                )[0]
                found.append(own.at(at)[1] + prior - conditional(r, there) - jacobian)
            assert found[0] == pytest.approx(found[1], abs=1e-6)
    return {type(step) for step in steps}


@pytest.mark.parametrize("name", slow_except(EVERY, [*COVERING, *HELD]))
def test_each_step_sees_the_posterior_along_its_own_moves(name):
    model = model_of(name)
    assert WhitenedHamiltonian in assert_steps_see_the_posterior(model, "hamiltonian")
    if EVERY[name].effects.formula.count("|"):
        assert {LevelSlice, HyperparameterSlice} <= assert_steps_see_the_posterior(model, "slices")


@pytest.mark.parametrize(
    "beta", [None, Normal(1, 0.5), MvNormal(0, 0.5 + np.eye(22)), qz.priors.Lasso()]
)
def test_the_steps_allow_for_weights_and_for_a_prior_that_joins_the_levels(beta):
    data = simulate(case := WITH_FACTORS["factor-linear-al"], rng := np.random.default_rng(0))[1]
    changes = {"weights": rng.lognormal(size=len(data)), "priors": {"beta": beta} if beta else None}
    assert LevelSlice in assert_steps_see_the_posterior(case.build(data, **changes), "slices")
