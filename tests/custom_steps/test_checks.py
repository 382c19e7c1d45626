"""Every public step accepts the model that its arguments describe, and refuses any other."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.step_methods import CompoundStep
from scipy import special

import quantilezoo as qz
from quantilezoo import custom_steps as steps
from quantilezoo.custom_dists import (
    AsymmetricLaplace,
    GeneralizedAsymmetricLaplace,
    gal_to_p_alpha,
)
from tests.agreement import standard_error
from tests.inside import start_chain

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
RNG, N, P = np.random.default_rng(0), 24, 0.25
X = np.column_stack([np.ones(N), RNG.normal(size=N)])
Y = X @ [0.5, 1.0] + RNG.normal(size=N)
LOWER, UPPER = np.where(Y > 0, 0, -np.inf), np.where(Y > 0, np.inf, 0)


@pytest.fixture(autouse=True)
def interpreted():
    """Compiling these many small models would take minutes."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def run(make, iterations=32, **options):
    """A short chain, as `pm.sample` runs it, which passes the check at both of its times."""
    with pm.Model() as model:
        step = CompoundStep(make(**options))
    rng, point = np.random.default_rng(1), model.initial_point(0)
    start_chain(step, rng, iterations, 0)
    for _ in range(iterations):
        point = step.step(point)[0]
    return point


def mixture(w, sigma, p):
    """The mean and the sd of an AL error, given its weight."""
    return (1 - 2 * p) / (p * (1 - p)) * w, pt.sqrt(2 * sigma * w / (p * (1 - p)))


def loss(residual):
    return residual * (P - (residual < 0))


def gaussian(beta, response, sd, **wrong):
    inputs = {"design": X, "response": response, "precision": sd**-2, "prior_precision": 1 / 9}
    return steps.GaussianCoefficients(beta, **inputs | wrong)


def linear(order="swb", y=Y, mean_one=False, alpha=2 + N, p=P, sign=1, check=True, **wrong):
    """The scale's step integrates the weights out."""
    beta, sigma = pm.Normal("beta", 0, 3, shape=2), pm.InverseGamma("sigma", 2, 1)
    w = pm.Exponential("w", scale=1 if mean_one else sigma, shape=N)
    shift, sd = mixture(sigma * w if mean_one else w, sigma, P)
    pm.Normal("y", X @ beta + shift, sd, observed=y)
    rate = 1 + loss(y - X @ beta).sum()
    made = {
        "s": lambda: steps.InverseGammaScale(sigma, alpha=alpha, beta=rate, check=check),
        "w": lambda: steps.GIGWeights(
            w, residual=y - sign * X @ beta, sigma=sigma, quantile=p, check=check
        ),
        "b": lambda: gaussian(beta, y - shift, sd, check=check, **wrong),
        "m": lambda: pm.Metropolis([beta]),
    }
    return [made[letter]() for letter in order]


def normal(squared=True, scale=1.0, offset=0.0, basis=None):
    """Weighted rows, a correlated prior, and a bound on the slope that `correction` enforces."""
    basis, counts, y = np.eye(2) if basis is None else basis, 1 + np.arange(N) % 3, scale * Y
    prior, mean = np.array([[2, 0.5], [0.5, 1]]) / scale**2, np.array([offset, 0])
    beta, sd = pm.Flat("beta", shape=2, initval=mean + scale / 2), pm.HalfFlat("sd")
    pm.Potential("prior", -(beta - mean) @ prior @ (beta - mean) / 2)
    pm.Potential("of_sd", -5 * pt.log(sd) - (scale / sd) ** 2)
    pm.Potential("y", counts * pm.logp(pm.Normal.dist(X @ beta, sd), y + offset))
    bound = pm.Potential("bound", pt.switch(beta[1] < scale, 0, -np.inf))
    rate = scale**2 + (counts * (y + offset - X @ beta) ** 2).sum() / 2
    inputs = {"design": X @ basis, "basis": basis, "precision": counts / sd**2, "correction": bound}
    inputs |= {
        "prior_precision": basis.T @ prior @ basis,
        "prior_mean": np.linalg.solve(basis, mean),
    }
    return [
        steps.InverseGammaScale(sd, alpha=2 + counts.sum() / 2, beta=rate, squared=squared),
        gaussian(beta, y + offset, sd, **inputs),
    ]


def probit(bounded=True, placeholder=False, sigma=1, lower=LOWER):
    beta = pm.Normal("beta", 0, 3, shape=2)
    if placeholder:
        z = pm.Flat("z", shape=N)
        pm.Bernoulli("y", pm.math.invprobit(X @ beta), observed=Y > 0)
    else:
        z = pm.Normal("z", X @ beta, 1, initval=Y)
        if bounded:
            pm.Potential("y", pt.switch((z > LOWER) & (z <= UPPER), 0, -np.inf))
    latent = steps.TruncatedNormalLatent(z, mu=X @ beta, sigma=sigma, lower=lower, upper=UPPER)
    return [latent, gaussian(beta, z, 1.0)]


def ordinal(bounded=True):
    cut, middle = pm.HalfNormal("cut"), (Y > 0) & (Y < 1)
    lower, upper = pt.switch(Y >= 1, cut, LOWER), pt.switch(middle, cut, UPPER)
    z = pm.Normal("z", shape=N, initval=Y)
    if bounded:
        pm.Potential("y", pt.switch((z > lower) & (z <= upper), 0, -np.inf))
    return [steps.TruncatedNormalLatent(z, mu=0, lower=lower, upper=upper), pm.Metropolis([cut])]


def logit(placeholder=False, twice=1):
    beta = pm.Normal("beta", 0, 3, shape=2)
    if not placeholder:
        pytest.importorskip("polyagamma")
    w = pm.Flat("w", shape=N) if placeholder else pm.PolyaGamma("w", 1, X @ beta)
    pm.Bernoulli("y", logit_p=X @ beta, observed=Y > 0)
    weights = steps.PolyaGammaWeights(w, eta=twice * X @ beta)
    return [weights, gaussian(beta, ((Y > 0) - 0.5) / w, w**-0.5)]


def tobit(order="zwb", gamma=0.0, z_quantile=P, h_gamma=None, prior_sd=3):
    """The uncensored rows have intervals of no width. GAL errors have the shifts h too."""
    lower, upper = np.where(Y > 0, Y, -np.inf), np.maximum(Y, 0)
    law, (p, alpha) = {"sigma": 0.5, "gamma": gamma, "quantile": P}, gal_to_p_alpha(gamma, P)
    with pm.Model(model=None) as marginal:
        mu = X @ pm.Normal("beta", 0, prior_sd, shape=2)
        pm.Censored("y", GeneralizedAsymmetricLaplace.dist(mu, **law), 0, None, observed=upper)
    beta, w = pm.Normal("beta", 0, 3, shape=2), pm.Exponential("w", scale=0.5, shape=N)
    h = pm.HalfNormal("h", 0.5, shape=N) if gamma else 0.0
    shift, sd = mixture(w, 0.5, p)
    z = pm.Normal("z", X @ beta + alpha * h + shift, sd, initval=Y)
    residual, bounds = z - X @ beta, {"mu": X @ beta, "lower": lower, "upper": upper}
    made = {
        "z": lambda: steps.TruncatedALLatent(z, sigma=0.5, quantile=z_quantile, **bounds),
        "g": lambda: steps.TruncatedGALLatent(z, **law | {"quantile": z_quantile}, **bounds),
        "h": lambda: steps.HalfNormalShift(
            h, residual=residual, **law | {"gamma": h_gamma or gamma}
        ),
        "w": lambda: steps.GIGWeights(w, residual=residual - alpha * h, sigma=0.5, quantile=p),
        "b": lambda: gaussian(beta, z - alpha * h - shift, sd),
        "m": lambda: steps.MarginalMetropolis(beta, marginal=marginal),
        "n": lambda: pm.Metropolis([beta, z, w], blocked=True, scaling=0.01),
    }
    return [made[letter]() for letter in order]


def dirichlet(power=0.5, prior=(2, 2)):
    labels, scales = pm.DiscreteUniform("labels", 0, N, shape=N), pm.HalfNormal("scales", shape=N)
    variables = [labels, scales, pm.Gamma("a", 2, 2)]
    pm.Normal("y", 0, pt.sqrt(scales), observed=Y)
    inputs = {"loss": Y**2 / 2, "power": power, "base": (2, 1), "concentration_prior": prior}
    return [steps.DirichletProcessScales(variables, **inputs)]


def collapsed(kind, p=P):
    group = np.arange(N) % 2
    with pm.Model(model=None) as marginal:
        AsymmetricLaplace("y", pm.Normal("mu", shape=2)[group], 0.5, p, observed=Y)
    mu, w = pm.Normal("mu", shape=2), pm.Exponential("w", scale=0.5, shape=N)
    shift, sd = mixture(w, 0.5, P)
    pm.Normal("y", mu[group] + shift, sd, observed=Y)
    index = {"index": {"y": group}} if kind is steps.LevelSlice else {}
    weights = steps.GIGWeights(w, residual=Y - mu[group], sigma=0.5, quantile=P)
    return [kind(mu, marginal=marginal, **index), weights]


MARGINAL = [
    steps.CollapsedStep,
    steps.MarginalMetropolis,
    steps.WhitenedHamiltonian,
    steps.LevelSlice,
]
RIGHT = [
    (linear, {"order": "wbs"}),
    (linear, {"order": "swm"}),
    (linear, {"y": np.zeros(N)}),
    (linear, {"y": 1e9 * Y}),
    (linear, {"y": 1e-9 * Y}),
    (normal, {"scale": 1e8}),
    (normal, {"scale": 1e-8}),
    (normal, {"offset": 1e12}),
    (normal, {"basis": np.array([[1, 1e3], [0, 1e-2]])}),
    (probit, {}),
    (probit, {"bounded": False}),
    (probit, {"placeholder": True}),
    (ordinal, {}),
    (logit, {}),
    (logit, {"placeholder": True}),
    (tobit, {"order": "mzwb"}),
    (tobit, {"order": "mghwb", "gamma": 1.0}),
    (tobit, {"order": "ghwb", "gamma": -0.3}),
    (dirichlet, {}),
    *((collapsed, {"kind": kind}) for kind in MARGINAL),
]
WRONG = [
    (linear, {"mean_one": True, "order": "wb"}, "GIGWeights on 'w'.*mean is sigma and not 1"),
    (linear, {"p": 0.5}, "GIGWeights on 'w'"),
    (linear, {"sign": -1}, "GIGWeights on 'w'"),
    (linear, {"alpha": 2 + 1.5 * N}, "InverseGammaScale on 'sigma'"),
    (linear, {"order": "sb"}, "InverseGammaScale on 'sigma'.*drawn by GIGWeights"),
    (linear, {"prior_precision": 1 / 3}, "GaussianCoefficients on 'beta'"),
    (linear, {"prior_mean": 1.0}, "GaussianCoefficients on 'beta'"),
    (normal, {"squared": False}, "InverseGammaScale on 'sd'"),
    (normal, {"squared": False, "scale": 1e8}, "InverseGammaScale on 'sd'"),
    (probit, {"sigma": 2}, "TruncatedNormalLatent on 'z'"),
    (probit, {"lower": LOWER + 0.1}, "TruncatedNormalLatent on 'z'.*same bounds"),
    (probit, {"lower": LOWER - 0.01}, "TruncatedNormalLatent on 'z'.*same bounds"),
    (probit, {"placeholder": True, "sigma": 2}, "also at the inputs of TruncatedNormalLatent"),
    (ordinal, {"bounded": False}, "TruncatedNormalLatent on 'z'.*Only fixed bounds"),
    (logit, {"twice": 2}, "PolyaGammaWeights on 'w'"),
    (logit, {"placeholder": True, "twice": 2}, "also at the inputs of PolyaGammaWeights"),
    (tobit, {"z_quantile": 0.5}, "TruncatedALLatent on 'z'"),
    (tobit, {"order": "ghwb", "gamma": 1.0, "z_quantile": 0.3}, "TruncatedGALLatent on 'z'"),
    (tobit, {"order": "ghwb", "gamma": 1.0, "h_gamma": 0.5}, "HalfNormalShift on 'h'"),
    (tobit, {"order": "mzwb", "prior_sd": 1}, "MarginalMetropolis on 'beta'"),
    (dirichlet, {"power": 1}, "DirichletProcessScales on 'labels', 'scales', 'a'"),
    (dirichlet, {"prior": (2, 0.5)}, "DirichletProcessScales on"),
    *((collapsed, {"kind": k, "p": 0.5}, f"{k.__name__} on 'mu'.*marginal must") for k in MARGINAL),
]


@pytest.mark.parametrize(("make", "options"), RIGHT)
def test_a_right_model_is_accepted(make, options):
    assert all(np.isfinite(value).all() for value in run(make, **options).values())


@pytest.mark.parametrize(("make", "options", "error"), WRONG)
def test_a_wrong_model_is_refused_in_the_first_iteration(make, options, error):
    with pytest.raises(ValueError, match=error):
        run(make, 1, **options)


def test_every_public_step_has_a_wrong_model():
    assert all(
        any(name in error for *_, error in WRONG) for name in steps.__all__ if name[0].isupper()
    )


@pytest.mark.parametrize(
    ("make", "options", "error"),
    [
        (linear, {"order": "sbw"}, "'sigma' integrates 'w_log__' out, and GaussianCoefficients"),
        (linear, {"order": "wsm"}, r"integrates 'w_log__' out, and the step on \['beta'\]"),
        (tobit, {"order": "gwhb", "gamma": 1.0}, "integrates 'h_log__' out, and GIGWeights"),
        (tobit, {"order": "mwzb"}, "integrates 'z' out, and GIGWeights"),
        (tobit, {"order": "mn"}, r"integrates 'w_log__' out, and the step on \['beta'\]"),
    ],
)
def test_a_wrong_order_is_refused(make, options, error):
    with pytest.raises(ValueError, match=error):
        run(make, **options)


def test_the_check_changes_no_draw():
    np.testing.assert_equal(run(linear), run(linear, check=False))


@pytest.mark.both_stacks
def test_under_pm_sample_an_array_that_set_data_left_behind_is_refused():
    options = {"tune": 50, "chains": 2, **QUIET}
    with pm.Model():
        mu, w = pm.Normal("mu", 0, 3, shape=1), pm.Exponential("w", scale=0.5, shape=N)
        shift, sd = mixture(w, 0.5, P)
        pm.Normal("y", mu + shift, sd, observed=pm.Data("data", Y))
        step = [
            steps.GIGWeights(w, residual=Y - mu, sigma=0.5, quantile=P),
            gaussian(mu, Y - shift, sd, design=X[:, :1]),
        ]
        here, away = (pm.sample(600, step=step, cores=n, **options).posterior["mu"] for n in (1, 2))
        pm.set_data({"data": Y + 1})
        with pytest.raises(ValueError, match=r"GIGWeights on 'w'.*pm\.set_data"):
            pm.sample(5, step=step, cores=1, **options)
        # PyMC wraps an error from a worker in one of its own.
        with pytest.raises(Exception, match="GIGWeights on 'w'") as raised:
            pm.sample(5, step=step, cores=2, **options)
    assert isinstance(raised.value.__cause__, ValueError)
    np.testing.assert_array_equal(here, away)
    grid, draws = np.linspace(-8, 8, 4001), here.to_numpy()[..., 0]
    exact = special.softmax(-loss(Y - grid[:, None]).sum(axis=1) / 0.5 - grid**2 / 18) @ grid
    assert abs(draws.mean() - exact) < 4 * standard_error(draws)


def test_our_own_fits_build_no_density(monkeypatch):
    monkeypatch.setattr(pm.Model, "logp", None)
    model = qz.LinearQuantile("foodexp ~ income", qz.datasets.load("engel"))
    for sampler in ("gibbs", "auto"):
        model.fit(40, tune=40, chains=1, sampler=sampler, random_seed=1, progressbar=False)


def test_the_sweep_refuses_a_factor_that_it_would_ignore():
    model = qz.LinearQuantile("foodexp ~ income", qz.datasets.load("engel"))
    with model.to_pymc(augmented=True) as augmented:
        pm.Normal("apart", pm.Normal("unrelated"), observed=1.0)
        model.gibbs_steps()
        pm.Potential("penalty", -(augmented["beta"] ** 2).sum())
        with pytest.raises(ValueError, match=r"would ignore \['penalty'\].*NUTS"):
            model.gibbs_steps()
