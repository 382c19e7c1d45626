"""One measurement of the part `wide`, in this process. An earlier release may run it too."""

import json
import sys
import time
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import quantilezoo as qz
from benchmarks._common import peak_bytes
from benchmarks.cases import CASES
from benchmarks.contenders import Draws, Sampler, by_nutpie, first_chain, median_rates
from benchmarks.scale import simulated

_WAGES = "lwage ~ (scale(educ) + scale(exper) + union + married + black)**2 + hisp + C(year)"
_SCHOOLS_QUANTILE = 0.1


def _model(case: str, data: pd.DataFrame) -> Any:
    match case:
        case "schools":
            formula = "MathAch ~ SES + Sex + Minority + C(School)"
            return qz.LinearQuantile(formula, data, quantile=_SCHOOLS_QUANTILE, error="al")
        case "wagepan":
            priors = {"beta": qz.priors.SpikeAndSlab()}
            return qz.LinearQuantile(_WAGES, data, quantile=0.25, error="al", priors=priors)
        case "cps1988":
            formula = CASES["cps1988, linear"].formula
            return qz.LinearQuantile(
                formula, data, quantile=[k / 10 for k in range(1, 10)], error="al"
            )
    return getattr(qz, f"{case.split()[0]}Quantile")("y ~ .", data, quantile=0.25, error="al")


def _data(case: str, folder: str) -> pd.DataFrame:
    """A case is a file's name, or a kind of model and its number of terms."""
    kind, _, terms = case.partition(" ")
    return simulated(kind, 5000, int(terms)) if terms else pd.read_csv(Path(folder, f"{case}.csv"))


def _ours(case: str, data: pd.DataFrame, tune: int, draws: int) -> Sampler:
    def sample(seed: int, tune: int = tune, draws: int = draws) -> tuple[Draws, float]:
        # A new model has kept nothing from an earlier seed.
        fit = _model(case, data).fit(draws, tune, 1, cores=1, random_seed=seed, progressbar=False)
        return first_chain(fit.idata.posterior), fit.idata.posterior.attrs["sampling_time"]

    sample(0, 4, 4)
    return sample


def _schools_by_nutpie(case: str, data: pd.DataFrame, tune: int, draws: int) -> Sampler:
    """One effect for each school, and no intercept.

    It is written for speed. The regressors are centred within each school and added one by one, and
    the check loss is written out, which is several times as fast as `pm.AsymmetricLaplace`.
    """
    import pymc as pm

    p, (school, labels) = _SCHOOLS_QUANTILE, pd.factorize(data["School"])
    x = np.column_stack([data["SES"], data["Sex"] == "Male", data["Minority"] == "Yes"])
    means = pd.DataFrame(x).groupby(school).mean().to_numpy()
    columns = np.ascontiguousarray((x - means[school]).T)
    with pm.Model() as graph:
        beta, sigma = pm.Normal("beta", 0, 20, shape=3), pm.InverseGamma("sigma", 2, 2)
        levels = pm.Normal("levels", 0, 20, shape=len(labels))
        pm.Deterministic("effects", levels - means @ beta)
        location = levels[school] + sum(beta[k] * column for k, column in enumerate(columns))
        error = data["MathAch"].to_numpy() - location
        loss = (error * pm.math.switch(error > 0, p, p - 1)).sum()
        pm.Potential("y", -len(data) * pm.math.log(sigma) - loss / sigma)
    sample = by_nutpie(graph, partial(first_chain, names=["beta", "effects", "sigma"]), tune, draws)
    sample(0)
    return sample


def rates(case: str, folder: str, seeds: int, peers: bool) -> dict[str, float]:
    data = _data(case, folder)
    samplers = {"rate": _ours(case, data, 1000, 1000)}
    if peers and case == "schools" and find_spec("nutpie"):
        samplers["nutpie"] = _schools_by_nutpie(case, data, 1000, 1000)
    return median_rates(samplers, seeds)


def cautions(case: str, folder: str, options: dict[str, int]) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        for kind in (qz.ConvergenceWarning, qz.DataWarning):
            warnings.simplefilter("always", kind)
        fit = _model(case, _data(case, folder)).fit(**options, random_seed=1, progressbar=False)
    table = fit.summary(robust=False)
    table = table[~table.index.str.startswith("inclusion[")]
    return {
        "warnings": [f"{each.category.__name__}: {each.message}" for each in caught],
        "r_hat": table["r_hat"].max(),
        "ess": table["ess_bulk"].min(),
    }


def prediction(folder: str) -> dict[str, Any]:
    case = "cps1988"
    data = _data(case, folder)
    # This short run compiles, or loads what was compiled before.
    _model(case, data).fit(4, 4, 1, cores=1, random_seed=0, progressbar=False).predict(robust=False)
    model, started = _model(case, data), time.perf_counter()
    fit = model.fit(1000, random_seed=1, progressbar=False, cores=1)
    fitted = time.perf_counter()
    fit.predict(robust=False)
    return {"fit": fitted - started, "predict": time.perf_counter() - fitted}


def _seconds_with_factor(rows: int, levels: int, options: dict[str, int], term: str) -> float:
    data, rng = simulated("Linear", rows, 10), np.random.default_rng(1)
    formula = f"y ~ {' + '.join(data.columns.drop('y'))} + {term}"
    data["g"] = rng.permutation(rows) % levels
    data["y"] += rng.normal(size=levels)[data["g"]]
    started = time.perf_counter()
    model = qz.LinearQuantile(formula, data, quantile=0.25, error="al")
    model.fit(**options, random_seed=1, progressbar=False)
    return time.perf_counter() - started


def factor(rows: int, levels: int, options: dict[str, int], term: str = "C(g)") -> dict[str, Any]:
    _seconds_with_factor(10_000, 200, {"draws": 50, "tune": 50, "chains": 1}, term)
    seconds = _seconds_with_factor(rows, levels, options, term)
    return {"seconds": seconds, "bytes": peak_bytes()}


if __name__ == "__main__":
    name, *arguments = json.loads(sys.argv[1])
    measure = {each.__name__: each for each in (rates, cautions, prediction, factor)}[name]
    print(json.dumps(measure(*arguments)))
