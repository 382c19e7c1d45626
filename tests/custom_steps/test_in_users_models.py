"""`augment` and the steps under `pm.sample`, in models that we did not build."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

from quantilezoo import custom_steps as steps
from quantilezoo.custom_dists import AsymmetricLaplace
from tests.agreement import standard_error

pytestmark = pytest.mark.both_stacks

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
P, Y = 0.25, np.array([0.3, 1.2, 2.5, 0.9, -0.4, 0.9, 4.0, 1.6])


def assert_mean(draws, exact):
    draws = np.asarray(draws)
    assert abs(draws.mean() - exact) < 4 * standard_error(draws)


def quadrature(y):
    """The posterior on a grid, under mu ~ Normal(0, 2) and sigma ~ InverseGamma(3, 1)."""
    mu, sigma = np.meshgrid(np.linspace(-8, 10, 721), np.linspace(0.01, 4, 400))
    errors = y - mu[..., None]
    loss = (errors * (P - (errors < 0))).sum(axis=-1)
    return (
        mu,
        sigma,
        special.softmax(-(1 + loss) / sigma - (4 + len(y)) * np.log(sigma) - mu**2 / 8),
    )


def assert_posterior(posterior, y):
    mu, sigma, mass = quadrature(y)
    for draws, grid in [
        (posterior["mu"], mu),
        (posterior["mu"] ** 2, mu**2),
        (posterior["sigma"], sigma),
    ]:
        assert_mean(draws, (mass * grid).sum())


def test_augment_with_nuts_for_the_rest():
    with pm.Model():
        mu, sigma = pm.Normal("mu", 0, 2), pm.InverseGamma("sigma", 3, 1)
        step = steps.augment("y", mu, sigma, P, observed=pd.Series(Y))
        assert isinstance(step, steps.GIGWeights)
        assert_posterior(pm.sample(1500, tune=300, chains=1, step=step, **QUIET).posterior, Y)


def test_augment_in_a_gibbs_sweep_follows_new_data_and_predicts():
    with pytensor.config.change_flags(mode="FAST_COMPILE"), pm.Model():
        mu, sigma = pm.Normal("mu", 0, 2), pm.InverseGamma("sigma", 3, 1)
        y = pm.Data("data", [1, 2, 3.0])
        weights, loss = steps.augment("y", mu, sigma, P, y), (y - mu) * (P - (y < mu))
        given = {"response": weights.response, "precision": weights.precision}
        sweep = [
            steps.InverseGammaScale(sigma, alpha=3 + y.size, beta=1 + loss.sum()),
            weights,
            steps.GaussianCoefficients(mu, design=y[:, None] ** 0, prior_precision=0.25, **given),
        ]
        pm.set_data({"data": Y})
        idata = pm.sample(1500, tune=50, chains=1, step=sweep, var_names=["mu", "sigma"], **QUIET)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    assert_posterior(idata.posterior, Y)
    mu, sigma = (idata.posterior[name].to_numpy()[..., None] for name in ("mu", "sigma"))
    errors = ((predicted.posterior_predictive["y"].to_numpy() - mu) / sigma).ravel()
    law = stats.laplace_asymmetric(np.sqrt(P / (1 - P)), scale=(P * (1 - P)) ** -0.5)
    assert stats.kstest(errors, law.cdf).pvalue > 1e-3


def test_collapsed_step_as_a_models_only_step():
    with pm.Model() as model:
        mu, sigma = pm.Normal("mu", 0, 2), pm.InverseGamma("sigma", 3, 1)
        AsymmetricLaplace("y", mu, sigma, P, observed=Y)
        step = steps.CollapsedStep([mu, sigma], marginal=model)
        idata = pm.sample(2000, tune=300, chains=1, step=step, **QUIET)
    assert_posterior(idata.posterior, Y)
    assert float(idata.sample_stats["collapsed_accept"].mean()) > 0.5


@pytest.mark.parametrize(
    ("wrong", "error"),
    [
        ({"name": 3}, "name must be a string"),
        ({"name": "mu"}, "already has a variable 'mu'"),
        ({"name": "taken"}, "already has a variable 'taken_weights'"),
        (
            {"observed": [1, np.nan, 2]},
            r"observed must be finite, but is nan at the position \[1\]",
        ),
        ({"observed": np.ma.masked_equal([1, 2, 9], 9)}, r"observed .* position \[2\]"),
        ({"observed": ["low", "high", "low"]}, "observed must be a number"),
        ({"observed": "mu"}, "observed must be an array or pm.Data"),
        ({"mu": np.zeros((3, 1))}, r"mu has the shape \(3, 1\), but observed has \(3,\)"),
        ({"mu": "taken_weights"}, r"mu has the shape \(2,\)"),
        ({"mu": lambda point: 0}, "mu must be a number"),
        (
            {"sigma": [1, 0, 1]},
            r"sigma must be positive and finite, but is 0.0 at the position \[1",
        ),
        ({"quantile": 50}, r"quantile must be strictly between 0 and 1, but is 50.0\.$"),
        ({"quantile": [0.1, 0.9]}, r"quantile has the shape \(2,\)"),
    ],
)
def test_augment_refuses_bad_input_and_leaves_the_model_alone(wrong, error):
    with pytensor.config.change_flags(mode="FAST_COMPILE"), pm.Model() as model:
        right = {"name": "y", "mu": pm.Normal("mu"), "sigma": 1, "quantile": P, "observed": Y[:3]}
        pm.Normal("taken_weights", shape=2)
        named = {k: model[v] for k, v in wrong.items() if k != "name" and isinstance(v, str)}
        with pytest.raises((TypeError, ValueError), match=error):
            steps.augment(**right | wrong | named)
    assert len(model.named_vars) == 2


def test_other_transforms_are_refused():
    with pm.Model(), pytest.raises(ValueError, match="default_transform=None"):
        steps.InverseGammaScale(pm.Uniform("s", 0, 5), alpha=1, beta=1)
