"""What sampling weights cost the sampler, and what the robust results cost beside a fit."""

import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import quantilezoo as qz
from benchmarks._common import figure, header, in_new_process, row

_SEEDS = 21
_NHANES = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "cluster": "SDMVPSU"}
_THREE = {"quantile": [0.1, 0.5, 0.9]}
_AL = _THREE | {"error": "al"}


class Case(NamedTuple):
    model: type[qz.Model]
    formula: str
    data: str
    #: The variable whose effects are asked for.
    variable: str
    arguments: dict[str, Any]
    #: Data that have no weights get lognormal ones, which halve the effective sample size.
    design: dict[str, str] | None = None


CASES = {
    "api, linear": Case(
        qz.LinearQuantile,
        "api00 ~ meals + ell",
        "api_stratified",
        "meals",
        _AL,
        {"weights": "pw", "strata": "stype"},
    ),
    "nhanes, binary": Case(
        qz.BinaryQuantile, "HI_CHOL ~ agecat + RIAGENDR", "nhanes", "agecat", _THREE, _NHANES
    ),
    "nhanes, logit": Case(qz.Logit, "HI_CHOL ~ agecat + RIAGENDR", "nhanes", "agecat", {}, _NHANES),
    "cps1988, linear": Case(
        qz.LinearQuantile,
        "log(wage) ~ education + experience + I(experience**2) + ethnicity",
        "cps1988",
        "education",
        _AL,
    ),
    "schools, C(School)": Case(
        qz.LinearQuantile, "MathAch ~ SES + Sex + Minority + C(School)", "schools", "SES", _AL
    ),
    "anes96, ordinal": Case(qz.OrdinalQuantile, "PID ~ age + educ", "anes96", "educ", _THREE),
    "Mroz, Tobit": Case(
        qz.TobitQuantile,
        "hours ~ educ + age + kidslt6",
        "mroz",
        "educ",
        {"quantile": [0.75, 0.9], "error": "al"},
    ),
    "Mroz, endogenous": Case(
        qz.EndogenousQuantile,
        "hours ~ educ + age + [nwifeinc ~ huseduc]",
        "mroz",
        "educ",
        {"quantile": [0.5, 0.9], "left": 0, "error": "al", "first_stage": "al"},
    ),
}


def _data(name: str, folder: Path) -> pd.DataFrame | None:
    if name in ("mroz", "anes96"):
        data = qz.datasets.load(name)
    elif (path := folder / f"{name}.csv").exists():
        data = pd.read_csv(path)
    else:
        return None
    return data.assign(lognormal=np.random.default_rng(0).lognormal(0, 0.83, len(data)))


def _rate(model: qz.Model, seed: int) -> float:
    """The geometric mean over the quantiles of the smallest ESS, for a second of processor time."""
    started = time.process_time()
    fit = model.fit(2000, 1000, 1, cores=1, random_seed=seed, progressbar=False)
    seconds, sizes = time.process_time() - started, fit.summary(robust=False)["ess_bulk"]
    least = sizes.groupby("tau").min() if sizes.index.nlevels > 1 else sizes.min()
    return float(np.exp(np.mean(np.log(least))) * np.size(least) / seconds)


def _robust_results(fit: qz.Fit, case: Case) -> Iterator[object]:
    yield fit.summary(robust=True)
    yield fit.predict(robust=True)
    yield fit.effects(case.variable, robust=True)
    yield fit.robust_draws()
    if case.model not in (qz.Logit, qz.BinaryQuantile, qz.OrdinalQuantile):
        yield fit.contrast(*case.arguments["quantile"][:-3:-1])
        yield fit.equal_slopes()


def _robust_seconds(model: qz.Model, case: Case) -> tuple[float, float]:
    """Their time, and that of a fit of 1,000 draws on one core. The first turn only warms up."""
    found = []
    for seed in range(3):
        started = time.process_time()
        fit = model.fit(1000, cores=1, random_seed=seed, progressbar=False)
        fitted = time.process_time()
        list(_robust_results(fit, case))
        found.append((time.process_time() - fitted, fitted - started))
    return tuple(np.mean(found[1:], axis=0))


def measure(name: str, folder: str, seeds: int) -> dict[str, Any]:
    case = CASES[name]
    if (data := _data(case.data, Path(folder))) is None:
        return {"skipped": f"no {case.data}.csv in --data"}
    designs = {}, case.design or {"weights": "lognormal"}
    models = [case.model(case.formula, data, **case.arguments, **each) for each in designs]
    # The two take turns, so that a slow spell falls on both. The first turn only warms up.
    rates = [[_rate(model, seed) for model in models] for seed in range(seeds + 1)][1:]
    found = dict(zip(("plain", "rate"), np.median(rates, axis=0), strict=True))
    found |= dict(zip(("robust", "fit"), _robust_seconds(models[1], case), strict=True))
    return found | {"ratio": np.median([b / a for a, b in rates])}


def main(folder: Path | None, only: list[str]) -> None:
    header("case", "ESS/s", "with weights", "ratio", "robust results over the fit")
    for name in (name for name in CASES if any(word in name for word in only)):
        arguments = json.dumps([name, str((folder or Path()).resolve()), _SEEDS])
        if "skipped" in (found := in_new_process("benchmarks.surveys", arguments)):
            row(name, f"skipped: {found['skipped']}")
            continue
        rates, share = (figure(found[k]) for k in ("plain", "rate")), found["robust"] / found["fit"]
        row(name, *rates, f"{found['ratio']:.2f}", f"{share:.2f}")


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
