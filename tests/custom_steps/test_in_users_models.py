"""The steps under `pm.sample`, in models that we did not build."""

import numpy as np
import pymc as pm
import pytest
from pymc.step_methods import CompoundStep
from scipy import special

from quantilezoo import custom_steps as steps
from quantilezoo.custom_dists import AsymmetricLaplace
from tests.agreement import standard_error

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}


def assert_mean(draws, exact):
    draws = np.asarray(draws)
    assert abs(draws.mean() - exact) < 4 * standard_error(draws)


def test_gig_beside_nuts_in_a_hierarchical_model():
    rng, p, sigma = np.random.default_rng(0), 0.25, 0.5
    group = np.repeat(np.arange(3), 8)
    y = np.array([-1.0, 0.5, 2.0])[group] + rng.normal(size=24)
    with pm.Model():
        centre = pm.Normal("centre", 0, 2)
        effect = pm.Normal("effect", centre, 1, shape=3)
        weights = pm.Exponential("weights", scale=sigma, shape=24)
        mean = effect[group] + (1 - 2 * p) / (p * (1 - p)) * weights
        pm.Normal("y", mean, pm.math.sqrt(2 * sigma * weights / (p * (1 - p))), observed=y)
        gig = steps.GIGWeights(weights, residual=y - effect[group], sigma=sigma, quantile=p)
        step = CompoundStep([gig, pm.NUTS([centre, effect])])
        posterior = pm.sample(1500, tune=400, chains=1, step=step, **QUIET).posterior
    grid = np.linspace(-8, 8, 801)
    errors = (y - grid[:, None]) / sigma
    likelihood = np.exp(-(errors * (p - (errors < 0))).reshape(801, 3, 8).sum(axis=2))
    link = np.exp(-((grid[:, None] - grid) ** 2) / 2)
    by_group = link @ likelihood
    of_centre = special.softmax(np.log(by_group).sum(axis=1) - grid**2 / 8)
    assert_mean(posterior["centre"], of_centre @ grid)
    assert_mean(
        posterior["effect"][..., 0], of_centre @ (link @ (grid * likelihood[:, 0]) / by_group[:, 0])
    )


def test_collapsed_step_on_a_marginal_model():
    y = np.array([0.3, 1.2, 2.5, 0.9])
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 2)
        AsymmetricLaplace("y", mu, 0.5, 0.3, observed=y)
        idata = pm.sample(
            3000, tune=300, chains=1, step=steps.CollapsedStep(mu, marginal=model), **QUIET
        )
    grid = np.linspace(-10, 10, 4001)
    errors = (y - grid[:, None]) / 0.5
    density = special.softmax(-(errors * (0.3 - (errors < 0))).sum(axis=1) - grid**2 / 8)
    assert_mean(idata.posterior["mu"], density @ grid)
    assert float(idata.sample_stats["collapsed_accept"].mean()) > 0.5


def test_other_transforms_are_refused():
    with pm.Model(), pytest.raises(ValueError, match="default_transform=None"):
        steps.InverseGammaScale(pm.Uniform("s", 0, 5), alpha=1, beta=1)
