"""Our step methods against PyMC's NUTS, in models that a user writes in PyMC.

Every contender in a case samples the same posterior under `pm.sample`. NUTS alone gets the model
with no latent variables, and has PyMC's default settings.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from scipy import stats

from benchmarks._common import figure, header, in_new_process, row
from quantilezoo import custom_steps as steps
from quantilezoo.custom_dists import AsymmetricLaplace, OrderedNormal

P, CHAINS, TUNE, DRAWS = 0.25, 2, 500, 1500
NUTS, GIBBS, MIXED = "NUTS", "`augment`, and Gibbs steps", "`augment`, and NUTS"
COLLAPSED, HAMILTONIAN = "`CollapsedStep`", "`WhitenedHamiltonian`"
LATENT, SLICE = "a latent response, and Gibbs steps", "`LevelSlice` and `WhitenedHamiltonian`"
#: The variables whose ESS counts, where the model has them.
KEPT = "beta", "sigma", "centre", "spread", "effect"


def simulate(rows: int, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """An intercept, regressors with correlations of 0.5, and a response with normal errors."""
    rng = np.random.default_rng(0)
    x = (rng.normal(size=(rows, terms)) + rng.normal(size=(rows, 1))) / np.sqrt(2)
    x[:, 0] = 1
    return x, x @ rng.normal(0, terms**-0.5, terms) + rng.normal(size=rows)


def on_the_observed_data(how: str) -> list[Any]:
    model = pm.modelcontext(None)
    kinds = {
        NUTS: pm.NUTS,
        COLLAPSED: partial(steps.CollapsedStep, marginal=model),
        HAMILTONIAN: steps.WhitenedHamiltonian,
    }
    return [kinds[how](model.free_RVs)]


def scale_step(sigma: Any, residual: Any, rows: int) -> Any:
    loss = (residual * (P - (residual < 0))).sum()
    return steps.InverseGammaScale(sigma, alpha=2 + rows, beta=1 + loss)


def gaussian_step(
    variables: Any, x: np.ndarray, weights: Any, mean: Any = 0, precision: Any = 1 / 9
) -> Any:
    given = {"design": x, "response": weights.response, "precision": weights.precision}
    return steps.GaussianCoefficients(
        variables, **given, prior_mean=mean, prior_precision=precision
    )


def linear(rows: int, terms: int, how: str) -> list[Any]:
    x, y = simulate(rows, terms)
    beta, sigma = pm.Normal("beta", 0, 3, shape=terms), pm.InverseGamma("sigma", 2, 1)
    if how not in (GIBBS, MIXED):
        AsymmetricLaplace("y", x @ beta, sigma, P, observed=y)
        return on_the_observed_data(how)
    weights = steps.augment("y", x @ beta, sigma, P, y)
    if how == MIXED:
        return [weights, pm.NUTS([beta, sigma])]
    return [scale_step(sigma, y - x @ beta, rows), weights, gaussian_step(beta, x, weights)]


def probit(rows: int, terms: int, intercept: float, how: str) -> list[Any]:
    x, y = simulate(rows, terms)
    y = y > np.quantile(y, stats.norm.cdf(-intercept))
    beta = pm.Normal("beta", 0, 3, shape=terms)
    if how != LATENT:
        OrderedNormal("y", x @ beta, [0], observed=y.astype(int))
        return on_the_observed_data(how)
    z = pm.Normal("z", x @ beta, 1, initval=y - 0.5)
    bounds = {"lower": np.where(y, 0, -np.inf), "upper": np.where(y, np.inf, 0)}
    return [
        steps.TruncatedNormalLatent(z, mu=x @ beta, **bounds),
        steps.GaussianCoefficients(beta, design=x, response=z, precision=1, prior_precision=1 / 9),
    ]


def grouped(levels: int, size: int, how: str) -> list[Any]:
    """The effects are centred on their mean, so that they form no ridge with an intercept."""
    (x, y), level = simulate(levels * size, 3), np.repeat(np.arange(levels), size)
    x, y = x[:, 1:], y + np.random.default_rng(1).normal(size=levels)[level]
    beta, sigma = pm.Normal("beta", 0, 3, shape=2), pm.InverseGamma("sigma", 2, 1)
    centre, spread = pm.Normal("centre", 0, 3), pm.HalfNormal("spread", 2)
    effect = pm.Normal("effect", centre, spread, shape=levels)
    location = x @ beta + effect[level]
    if how == GIBBS:
        weights, design = steps.augment("y", location, sigma, P, y), np.c_[x, np.eye(levels)[level]]
        is_effect = np.arange(2 + levels) >= 2
        mean, precision = centre * is_effect, pm.math.where(is_effect, spread**-2, 1 / 9)
        block = gaussian_step([beta, effect], design, weights, mean, precision)
        return [scale_step(sigma, y - location, len(y)), weights, block, pm.NUTS([centre, spread])]
    observed = AsymmetricLaplace("y", location, sigma, P, observed=y)
    if how != SLICE:
        return on_the_observed_data(how)
    shear = np.c_[-x.reshape(levels, size, 2).mean(axis=1), np.zeros((levels, 3))]
    return [
        steps.LevelSlice(effect, index={observed: level}),
        steps.WhitenedHamiltonian([beta, sigma, centre, spread], following={effect: shear}),
    ]


#: For each case, the function that fills a model and returns its steps, and our contenders.
CASES: dict[str, tuple[Callable[[str], list[Any]], list[str]]] = {
    "100 rows, 3 terms": (partial(linear, 100, 3), [GIBBS, MIXED, COLLAPSED, HAMILTONIAN]),
    "10,000 rows, 10 terms": (partial(linear, 10_000, 10), [GIBBS, COLLAPSED, HAMILTONIAN]),
    "2,000 rows, 50 terms": (partial(linear, 2000, 50), [GIBBS, COLLAPSED, HAMILTONIAN]),
    "probit, 1,000 rows, 5 terms": (partial(probit, 1000, 5, 0), [LATENT, COLLAPSED]),
    "the same with 2% ones": (partial(probit, 1000, 5, -2.05), [LATENT, COLLAPSED]),
    "20 groups of 15": (partial(grouped, 20, 15), [GIBBS, SLICE]),
    "1,000 groups of 5": (partial(grouped, 1000, 5), [SLICE]),
}


def sample(case: str, how: str, draws: int, tune: int) -> tuple[Any, float, float]:
    """The draws, the CPU seconds up to the first iteration's end, and those from then on."""
    times = [time.process_time()]
    with pm.Model() as model:
        idata = pm.sample(
            draws,
            tune=tune,
            chains=CHAINS,
            cores=1,
            step=CASES[case][0](how),
            var_names=[name for name in KEPT if name in model.named_vars],
            callback=lambda **_: times.append(time.process_time()),
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    return idata, times[1] - times[0], times[-1] - times[1]


def measure(case: str, how: str) -> dict[str, float]:
    sample(case, how, 2, 2)  # This fills the caches of compiled code.
    idata, setup, seconds = sample(case, how, DRAWS, TUNE)
    values = [
        each.to_numpy().reshape(CHAINS, DRAWS, -1) for each in idata.posterior.data_vars.values()
    ]
    ess, rhat = np.transpose(
        [(az.ess(k), az.rhat(k)) for k in np.moveaxis(np.dstack(values), 2, 0)]
    )
    divergences = int(np.sum(idata.sample_stats.get("diverging", 0)))
    found = {"rate": ess.min() / seconds, "setup": setup, "rhat": rhat.max()}
    return found | {"divergences": divergences}


def main(only: list[str]) -> None:
    header("model", "steps", "ESS/s", "against NUTS", "setup s", "R-hat", "divergences")
    for case in [case for case in CASES if any(word in case for word in only)]:
        runs = {}
        for how in [NUTS, *CASES[case][1]]:
            found = runs[how] = in_new_process("benchmarks.own_models", case, how)
            if "skipped" in found:
                row(case, how, found["skipped"])
                continue
            ratio = found["rate"] / runs[NUTS].get("rate", np.nan)
            figures = f"{ratio:.2g}", f"{found['setup']:.1f}", f"{found['rhat']:.2f}"
            row(case * (how == NUTS), how, figure(found["rate"]), *figures, found["divergences"])


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
