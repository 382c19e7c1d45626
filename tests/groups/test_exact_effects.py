"""Models with group effects or smooths: their densities, each move's conditional, and the draws."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import special, stats

import quantilezoo as qz
from quantilezoo._compat import start_chain
from quantilezoo._parts.slopes import as_draws
from quantilezoo._sampling import carriage, hierarchical
from quantilezoo._sampling.posterior import Posterior
from quantilezoo._sampling.runners import SweepRunner
from quantilezoo._sampling.spread_lines import SpreadLine
from quantilezoo.custom_steps import LevelSlice, WhitenedHamiltonian
from quantilezoo.custom_steps.internal import CarryingStep, Translation
from tests.agreement import assert_same_posterior, standard_error
from tests.selection import slow_except
from validation.cases import WITH_EFFECTS, simulate
from validation.plans import hamiltonian_alone

#: Their density needs no latent variable.
PLAIN = [name for name in WITH_EFFECTS if not name.endswith(("dp", "slab", "lasso"))]
QUICK = ["slopes-endogenous-sn", "crossed-linear-al", "nested-poisson", "smooth-intercepts-probit"]


def model_of(name, size=48):
    return WITH_EFFECTS[name].build(simulate(WITH_EFFECTS[name], np.random.default_rng(0), size)[1])


def log_density(r, point):
    draws = as_draws({name: point[name] for name in r.parameters})
    return float((r.log_prior(draws) + r.log_likelihood(draws, r.rows))[0])


def tuned(name, sampler):
    r, rng = model_of(name)._regressions[0], np.random.default_rng(1)
    step, point = SweepRunner(r, sampler).begin(rng, 0)
    start_chain(step, rng, 60, 0)
    for _ in range(60):
        point = step.step(point)[0]
    return r, step.methods, point, rng


def coordinates(r, point):
    return np.hstack([np.ravel(point[name]) for name in r.parameters])


@pytest.mark.parametrize("name", slow_except(PLAIN, [*QUICK[:2], "smooth-tobit-al"]))
def test_density_is_the_pymc_models_and_coordinates_have_their_jacobian(name):
    posterior = Posterior(r := (model := model_of(name))._regressions[0])
    centre, spread = posterior.map.rough()
    u = (centre + 2 * spread * np.random.default_rng(1).normal(size=len(centre)))[None]
    draws, jacobian = posterior.map.decode(u)
    point = {name: values[0] for name, values in draws.items()}
    logp = remove_value_transforms(model.to_pymc()).compile_logp(mode="FAST_COMPILE")
    assert log_density(r, point) == pytest.approx(logp(point), rel=1e-9)
    np.testing.assert_allclose(posterior.map.encode(draws), u, atol=1e-8)
    steps = 1e-5 * np.eye(u.shape[1])
    plus, minus = (
        np.column_stack([*posterior.map.decode(u + s)[0].values()]) for s in (steps, -steps)
    )
    assert jacobian[0] == pytest.approx(np.linalg.slogdet((plus - minus) / 2e-5)[1], abs=1e-5)


def test_the_effects_prior_is_scipys_normal_in_both_stages():
    case = WITH_EFFECTS["slopes-endogenous-sn"]
    truth, data = simulate(case, np.random.default_rng(0))
    matrix, sds = np.eye(4), np.append(truth["first_stage_group_sd"], truth["group_sd"])
    matrix[np.triu_indices(4, 1)] = matrix.T[np.triu_indices(4, 1)] = truth["group_correlation"]
    effects = np.append(truth["first_stage_group_effect"], truth["group_effect"]).reshape(4, -1).T
    expected = stats.multivariate_normal(np.zeros(4), matrix * np.outer(sds, sds)).logpdf(effects)
    found = case.build(data)._regressions[0].groups.log_prior(as_draws(truth))
    assert found[0] == pytest.approx(expected.sum())


def test_pymc_draws_the_effects_from_their_prior():
    model = model_of("slopes-endogenous-sn")
    graph, groups = model.to_pymc(), model._regressions[0].groups
    names = [*groups.spread_names, *groups.effect_names]
    drawn = pm.draw([graph[name] for name in names], 1500, random_seed=1, mode="FAST_COMPILE")
    draws = dict(zip(names, drawn, strict=True))
    standard = np.hstack([*groups.standardised(draws).values()]).reshape(1500, 4, -1)
    np.testing.assert_allclose(np.cov(standard.swapaxes(0, 1).reshape(4, -1)), np.eye(4), atol=0.06)
    # Under LKJ(2) on four variables, each correlation has the variance 1 / (2 eta + 3).
    np.testing.assert_allclose(draws["group_correlation"].var(axis=0), 1 / 7, atol=0.025)


def log_jacobian(r, levels, point, shifts, names):
    """Of the move by those shifts, by differences in the variables that it changes."""
    sizes = np.cumsum([point[name].size for name in names])[:-1]

    def moved(flat):
        pieces = zip(names, np.split(flat, sizes), strict=True)
        there = point | {name: own.reshape(point[name].shape) for name, own in pieces}
        given = levels.around(there)
        given.heights(np.arange(len(shifts)), shifts)
        there |= given.values(shifts)
        return np.hstack([there[name] for name in names])

    here = np.hstack([point[name] for name in names])
    columns = [moved(here + step) - moved(here - step) for step in 1e-6 * np.eye(len(here))]
    return np.linalg.slogdet(np.array(columns) / 2e-6)[1]


@pytest.mark.parametrize("name", slow_except(PLAIN, QUICK))
def test_each_slice_and_translation_sees_the_posterior_along_its_own_move(name):
    r, steps, point, rng = tuned(name, "gibbs")
    slices = [step for step in steps if isinstance(step, LevelSlice)]
    assert any(isinstance(step.levels, SpreadLine) for step in slices)
    for step in slices:
        given, shifts = step.levels.around(point), 0.01 * step.widths * rng.random(len(step.widths))
        levels = np.arange(len(shifts))
        change = -given.heights(levels, 0 * shifts).sum() + given.heights(levels, shifts).sum()
        there = point | given.values(shifts)
        expected = log_density(r, there) - log_density(r, point)
        if len(step.names) > 1 and set(step.names) - {
            n for h in r.hierarchies for n in h.effect_names
        }:
            expected += log_jacobian(r, step.levels, point, shifts, step.names)
        assert change == pytest.approx(expected, abs=1e-5), step.names
        if isinstance(step.levels, SpreadLine):
            tries = step.widths * np.array([0.02, -50.0, 0.0, -0.01])
            with np.errstate(all="ignore"):
                apart = np.hstack([given.heights(levels, each) for each in tries[:, None]])
                np.testing.assert_allclose(given.heights(levels, tries), apart)
    translations = [step.directions for step in steps if isinstance(step, Translation)]
    assert bool(translations) == bool(r.groups)
    for each in translations:
        precision, slope = each.conditional(point)
        there = point | each.values(point, move := rng.normal(size=len(slope)))
        expected = log_density(r, there) - log_density(r, point)
        assert slope @ move - move @ precision @ move / 2 == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", slow_except(PLAIN, QUICK))
def test_the_hamiltonian_step_sees_the_posterior_and_its_slope(name):
    with hamiltonian_alone():
        r, steps, point, rng = tuned(name, "auto")
    (step,) = (each for each in steps if isinstance(each, WhitenedHamiltonian))
    patch, others = step.surface.around(point, step.frame, 0.0), step.surface.others
    move = 0.3 * rng.normal(size=patch.size)
    (start, _), (end, slope) = patch.slope(0 * move, True), patch.slope(move, True)
    there = point | patch.values(move)

    def in_coordinates(at):
        stretches = (p.decode(p.encode(at[p.name][None]))[1] for p in others.parameters)
        return log_density(r, at) + np.sum(sum(stretches))

    assert end - start == pytest.approx(in_coordinates(there) - in_coordinates(point), abs=1e-6)
    differences = [
        patch.slope(move + s, True)[0] - patch.slope(move - s, True)[0]
        for s in 1e-6 * np.eye(patch.size)
    ]
    np.testing.assert_allclose(slope, np.array(differences) / 2e-6, atol=2e-3)


CARRIED = ["slopes-linear-al", "intercepts-ordinal-al", "nested-poisson", "intercepts-tobit-gal"]


@pytest.mark.parametrize("name", CARRIED)
def test_the_carriage_keeps_the_weight_of_its_state(name):
    """The weight is the posterior's density in standard units, over the proposal's."""
    r, steps, point, _ = tuned(name, "auto")
    (step,) = (each for each in steps if isinstance(each, CarryingStep))
    own, gaps = step.carriage, []
    step.stop_tuning()
    for _ in range(12):
        point = point | step.update(point)[0]
        steps = 1e-5 * np.eye(len(own.here))
        plus, minus = (
            np.column_stack([*own._decoded(own.here + s)[0].values()]) for s in (steps, -steps)
        )
        stretch = np.linalg.slogdet((plus - minus) / 2e-5)[1] - np.log(own.state.factor[:, 0]).sum()
        expected = log_density(r, point) + stretch - step.proposal.log_density(own.here[None])[0]
        gaps.append((own.weight - expected, expected))
    assert np.ptp(gaps, axis=0)[0] < 1e-5 < 1 < np.ptp(gaps, axis=0)[1]


@pytest.mark.parametrize("name", CARRIED[:2])
def test_the_compiled_carriage_makes_the_same_draws(name, run, monkeypatch):
    compiled = run(model_of(name), 20, 50, 1)._levels()[0].draws
    monkeypatch.setattr(hierarchical, "LaplaceCarriage", carriage.RegressionCarriage)
    for key, values in run(model_of(name), 20, 50, 1)._levels()[0].draws.items():
        np.testing.assert_allclose(compiled[key], values, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("sampler", ["auto", "hamiltonian", "gibbs"])
@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_an_intercept_and_its_groups_sd_agree_with_quadrature(sampler, spread, run):
    """Also where the groups do not differ, so that the sd's posterior lies against zero."""
    rng, g = np.random.default_rng(5), np.arange(12).repeat(6)
    y = rng.random(72) < special.expit(0.4 + spread * rng.normal(size=12)[g])
    priors = {"beta": qz.priors.Normal(0, 2), "group_sd": qz.priors.HalfStudentT(4, 1)}
    model = qz.Logit("y ~ 1 + (1 | g)", pd.DataFrame({"y": y, "g": g}), priors=priors)
    beta, sd = np.meshgrid(np.linspace(-3, 4, 141), np.arange(0.0125, 7, 0.025))
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    chances = special.expit(beta[..., None] + sd[..., None] * nodes)
    mass = stats.norm.pdf(beta, 0, 2) * stats.t.pdf(sd, 4)
    for events in np.bincount(g, y):
        mass *= (chances**events * (1 - chances) ** (6 - events)) @ weights
    if sampler == "hamiltonian":
        with hamiltonian_alone():
            fit = run(model, 2500, 300, 1)
    else:
        fit = run(model, 2500, 200, 1, sampler=sampler)
    draws = fit._levels()[0].draws
    for found, grid in ((draws["beta"][:, 0], beta), (draws["group_sd"][:, 0], sd)):
        for shape in (np.positive, np.square, lambda values: 1.0 * (values < 0.3)):
            gap = shape(found).mean() - np.average(shape(grid), weights=mass)
            assert abs(gap) < 4.5 * standard_error(shape(found), least=250)


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EFFECTS)
def test_the_three_samplers_agree(name, run):
    model = model_of(name, 96)
    auto = run(model, 2000, 600)
    # That coefficient lies six sds from zero.
    certain = ["inclusion[x2]"] * (name == "intercepts-spike-and-slab")
    for sampler, draws, tune in ("gibbs", 12_000, 500), ("nuts", 1500, 1000):
        other = run(model, draws, tune, sampler=sampler)
        assert_same_posterior(auto, other, least=40, certain=certain)
