"""The Hamiltonian and the level-by-level step, in models of a user's own."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc.step_methods import CompoundStep
from scipy import stats

from quantilezoo.custom_dists import AsymmetricLaplace
from quantilezoo.custom_steps import LevelSlice, WhitenedHamiltonian
from tests.agreement import effective_size, standard_error
from tests.inside import start_chain
from tests.selection import slow_except

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
GROUP = np.array([0, 0, 0, 1, 1, 2])
X = np.array([[1.0, 0.5], [1.2, -1.0], [0.4, 0.3], [-1.0, 0.2], [-0.6, 1.0], [0.1, -0.7]])
P = 0.25


@pytest.fixture
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def grouped():
    with pm.Model() as model:
        beta, sigma = pm.Normal("beta", 0, 0.5, shape=2), pm.LogNormal("sigma", 0, 0.3)
        effects = pm.Normal("effects", 0.5, 1, shape=3)
        data = pm.Data("data", np.zeros(len(X)))
        AsymmetricLaplace("y", X @ beta + effects[GROUP], sigma, P, observed=data)
    return model


def following(model):
    means = np.array([X[level == GROUP].mean(axis=0) for level in range(3)])
    return {"effects": np.column_stack([-means, np.zeros(3)])}


STEPS = {
    "hamiltonian": lambda m: [WhitenedHamiltonian(m.free_RVs)],
    "both": lambda m: [
        LevelSlice(m["effects"], index={"y": GROUP}),
        WhitenedHamiltonian([m["beta"], m["sigma"]], following=following(m)),
    ],
}


@pytest.mark.parametrize("name", slow_except(STEPS, ["both"]))
def test_joint_distribution(name):
    """Geweke's test: if the data are drawn anew between steps, the parameters keep their prior."""
    rng, found = np.random.default_rng(0), []
    with grouped() as model:
        step, point = CompoundStep(STEPS[name](model)), model.initial_point()
    start_chain(step, rng, 300, 6000)
    for iteration in range(6300):
        if iteration == 300:
            step.stop_tuning()
        errors = rng.exponential(1 / P, len(X)) - rng.exponential(1 / (1 - P), len(X))
        location = X @ point["beta"] + point["effects"][GROUP]
        model["data"].set_value(y := location + np.exp(point["sigma_log__"]) * errors)
        point = step.step(point)[0]
        # The errors at the new parameters must keep their law too.
        u = (y - X @ point["beta"] - point["effects"][GROUP]) / np.exp(point["sigma_log__"])
        levels = stats.laplace_asymmetric.cdf(u * np.sqrt(P * (1 - P)), np.sqrt(P / (1 - P)))
        own = [point["beta"] / 0.5, point["effects"] - 0.5, [point["sigma_log__"] / 0.3]]
        found.append(np.concatenate([*own, stats.norm.ppf(levels)]))
    for column in np.array(found)[300:].T:
        assert abs(column.mean()) < 4.5 * standard_error(column)
        assert abs((column**2).mean() - 1) < 4.5 * standard_error(column**2)


def test_tuning_whitens_a_badly_scaled_posterior():
    rng = np.random.default_rng(0)
    root = np.logspace(-2, 2, 20)[:, None] * (np.eye(20) + rng.normal(size=(20, 1)) * 2)
    with pm.Model():
        beta = pm.Flat("beta", shape=20)
        pm.Potential("normal", -((np.linalg.inv(root) @ beta) ** 2).sum() / 2)
        idata = pm.sample(1000, tune=600, chains=1, step=WhitenedHamiltonian(beta), **QUIET)
    assert idata.sample_stats["hamiltonian_leaps"].mean() < 8
    for column in np.linalg.solve(root, idata.posterior["beta"].to_numpy()[0].T):
        assert effective_size(column) > 300
        assert abs((column**2).mean() - 1) < 4.5 * standard_error(column**2, least=50)


def test_levels_of_very_different_widths_follow_their_exact_law():
    rates = np.logspace(-3, 3, 7)
    with pm.Model():
        effects = pm.Gamma("effects", 2, 1, shape=7)
        shifts = pm.Flat("shifts", shape=7)
        pm.Poisson("counts", effects * 3, observed=np.arange(7))
        skewed = pm.Potential("skewed", pm.logp(pm.Gumbel.dist(0, 1 / rates), shifts))
        steps = [
            LevelSlice(effects, index={"counts": np.arange(7)}),
            LevelSlice(shifts, index={skewed: np.arange(7)}),
        ]
        posterior = pm.sample(1500, tune=300, chains=1, step=steps, **QUIET).posterior
    exact = {"effects": stats.gamma(2 + np.arange(7), scale=1 / 4)}
    for name, law in (exact | {"shifts": stats.gumbel_r(0, 1 / rates)}).items():
        for column in law.cdf(posterior[name].to_numpy()[0]).T:
            assert abs(column.mean() - 1 / 2) < 4.5 * standard_error(column)
            assert abs((column**2).mean() - 1 / 3) < 4.5 * standard_error(column**2)


@pytest.mark.slow
def test_the_draws_do_not_depend_on_the_workers():
    with grouped() as model:
        options = {"tune": 40, "chains": 2, "step": STEPS["both"](model), **QUIET}
        here, away = (pm.sample(20, cores=cores, **options).posterior for cores in (1, 2))
    np.testing.assert_array_equal(here["effects"], away["effects"])


@pytest.mark.parametrize(
    ("index", "error"),
    [
        ({"y": GROUP[::-1]}, "does not split by the levels of 'effects'"),
        ({}, r"\['y'\] depend on 'effects' too"),
        ({"y": GROUP + 1}, "whole numbers from 0 to 2"),
        ({"y": GROUP[1:]}, r"for 'y' an array of the shape \(6,\)"),
        ({"z": GROUP}, r"index names \['z'\]"),
    ],
)
def test_a_wrong_index_is_refused(index, error, uncompiled):
    with grouped() as model, pytest.raises(ValueError, match=error):
        LevelSlice(model["effects"], index=index).step(model.initial_point())


def test_a_wrong_index_cannot_hide_behind_a_coefficient_that_starts_at_zero(uncompiled):
    with pm.Model() as model:
        effects, loading = pm.Normal("effects", shape=3), pm.Normal("loading")
        pm.Normal("y", loading * effects[GROUP], observed=X[:, 0])
        step = LevelSlice(effects, index={"y": GROUP[::-1]})
    with pytest.raises(ValueError, match="does not split"):
        step.step(model.initial_point())


def test_other_mistakes_are_named(uncompiled):
    with grouped() as model:
        beta, effects = model["beta"], model["effects"]
        with pytest.raises(TypeError, match="index must be a dict"):
            LevelSlice(effects, index=GROUP)
        with pytest.raises(ValueError, match="one variable"):
            LevelSlice([beta, effects], index={"y": GROUP})
        with pytest.raises(ValueError, match=r"'effects' a finite matrix of the shape \(3, 2\)"):
            WhitenedHamiltonian(beta, following={effects: np.zeros((2, 3))})
        with pytest.raises(ValueError, match="in both vars and following"):
            WhitenedHamiltonian(beta, following={beta: np.eye(2)})
        with pytest.raises(ValueError, match=r"\['count'\] are discrete"):
            WhitenedHamiltonian(pm.Poisson("count", 1))
        walk = pm.MvNormal("walk", np.zeros(2), np.eye(2) + 1)
        with pytest.raises(ValueError, match="prior on 'walk' for each level apart"):
            LevelSlice(walk, index={}).step(model.initial_point())
