"""One contender on one case, in this process: `python -m benchmarks.contenders CASE NAME ...`.

A contender is set up once, and returns a function from a seed to draws and their seconds.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix

import quantilezoo as qz
from benchmarks.cases import CASES, Case

#: By variable, the draws as (draw, entry).
Draws = dict[str, np.ndarray]
Sampler = Callable[[int], tuple[Draws, float]]
_PARAMETERS = (
    "beta",
    "eta",
    "sigma",
    "gamma",
    "delta",
    "first_stage_beta",
    "alpha",
    "concentration",
)


def _model(case: Case, data: pd.DataFrame) -> Any:
    priors = {key: getattr(qz.priors, kind)(*v) for key, (kind, *v) in case.priors.items()}
    return getattr(qz, case.model)(case.formula, data, priors=priors, **case.arguments)


def _matrix(case: Case, data: pd.DataFrame) -> pd.DataFrame:
    """The response and the regressors under plain names, for another formula language."""
    y, x = model_matrix(case.formula, data, context={"sqrt": np.sqrt})
    return pd.DataFrame(x.to_numpy(float)[:, 1:]).add_prefix("x").assign(y=y.to_numpy(float))


def first_chain(posterior: Any, names: Any = _PARAMETERS) -> Draws:
    size = posterior.sizes["draw"]
    return {n: posterior[n].to_numpy()[0].reshape(size, -1) for n in names if n in posterior}


def _ours(sampler: str, case: Case, data: pd.DataFrame, tune: int, draws: int) -> Sampler:
    fit = partial(_model(case, data).fit, chains=1, cores=1, sampler=sampler, progressbar=False)
    # This short run compiles, or loads what was compiled before.
    fit(4, 4, random_seed=0)

    def sample(seed: int) -> tuple[Draws, float]:
        posterior = fit(draws, tune, random_seed=seed).idata.posterior
        # The time counts the search for the mode.
        return first_chain(posterior), posterior.attrs["sampling_time"]

    return sample


def by_nutpie(
    graph: Any, read: Callable[[Any], Draws], tune: int, draws: int, stored: list[str] | None = None
) -> Sampler:
    import nutpie

    compiled = nutpie.compile_pymc_model(graph, var_names=stored)

    def sample(seed: int) -> tuple[Draws, float]:
        started = time.perf_counter()
        options = {"chains": 1, "cores": 1, "progress_bar": False, "save_warmup": False}
        trace = nutpie.sample(compiled, draws=draws, tune=tune, seed=seed, **options)
        return read(trace.posterior), time.perf_counter() - started

    return sample


def _nutpie(case: Case, data: pd.DataFrame, tune: int, draws: int) -> Sampler:
    return by_nutpie(_model(case, data).to_pymc(), first_chain, tune, draws)


def _pymc(case: Case, data: pd.DataFrame, tune: int, draws: int) -> Sampler:
    import pymc as pm

    options = {"model": _model(case, data).to_pymc(), "chains": 1, "nuts_sampler": "pymc"}
    run = partial(pm.sample, progressbar=False, compute_convergence_checks=False, **options)
    run(1, tune=1, random_seed=0)

    def sample(seed: int) -> tuple[Draws, float]:
        posterior = run(draws, tune=tune, random_seed=seed).posterior
        return first_chain(posterior), posterior.attrs["sampling_time"]

    return sample


def _bambi(case: Case, data: pd.DataFrame, tune: int, draws: int) -> Sampler:
    import bambi

    matrix, quantile = _matrix(case, data), case.arguments["quantile"]
    slopes, kappa = list(matrix.columns[:-1]), float(np.sqrt(quantile / (1 - quantile)))
    formula = "y ~ " + " + ".join(slopes)
    model = bambi.Model(formula, matrix, family="asymmetriclaplace", priors={"kappa": kappa})
    model.build()
    graph = model.backend.model

    def read(posterior: Any) -> Draws:
        found = first_chain(posterior, [rv.name for rv in graph.free_RVs])
        # Bambi centres the regressors, so its intercept is not ours.
        return found | {"slopes": np.hstack([*first_chain(posterior, slopes).values()])}

    return by_nutpie(graph, read, tune, draws)


def _mcmcpack(case: Case, data: pd.DataFrame, tune: int, draws: int) -> Sampler:
    matrix = _matrix(case, data)

    def sample(seed: int) -> tuple[Draws, float]:
        call = f"{case.in_r}, formula = y ~ ., data = d"
        call += f", burnin = {tune}, mcmc = {draws}, seed = {seed})"
        script = (
            "suppressMessages(library(MCMCpack)); d <- read.csv('in.csv'); "
            f"t <- system.time(out <- {call}); write.csv(out, 'out.csv', row.names = FALSE); "
            "cat('', t[['elapsed']])"
        )
        with tempfile.TemporaryDirectory() as folder:
            matrix.to_csv(Path(folder, "in.csv"), index=False)
            printed = subprocess.check_output(["Rscript", "-e", script], cwd=folder, text=True)
            found = pd.read_csv(Path(folder, "out.csv")).to_numpy()
        terms = matrix.shape[1]
        return {"beta": found[:, :terms], "rest": found[:, terms:]}, float(printed.split()[-1])

    return sample


#: The set-up of each contender, and the packages that it imports.
CONTENDERS: dict[str, tuple[Callable[..., Sampler], list[str]]] = {
    **{f"our {s}": (partial(_ours, s), ["quantilezoo.models"]) for s in ("auto", "gibbs", "nuts")},
    "nutpie": (_nutpie, ["quantilezoo.models", "nutpie"]),
    "PyMC NUTS": (_pymc, ["quantilezoo.models"]),
    "Bambi, nutpie": (_bambi, ["bambi", "nutpie"]),
    "MCMCpack": (_mcmcpack, []),
}


def _missing(name: str) -> str | None:
    if name != "MCMCpack":
        return next((package for package in CONTENDERS[name][1] if not find_spec(package)), None)
    check = ["Rscript", "-e", "stopifnot(nzchar(system.file(package = 'MCMCpack')))"]
    found = shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode
    return None if found else "R's MCMCpack"


def smallest_ess(draws: Draws) -> float:
    import arviz as az

    columns = np.hstack(list(draws.values())).T
    return float(np.min([np.ravel(az.ess(column[None], method="bulk")) for column in columns]))


def median_rates(samplers: dict[str, Sampler], seeds: int) -> dict[str, float]:
    """Each one's median ESS/s. They take turns, so a machine that slows hits all alike."""
    found: dict[str, list[float]] = {name: [] for name in samplers}
    for seed in range(1, seeds + 1):
        for name, sample in samplers.items():
            draws, seconds = sample(seed)
            stuck = not np.ptp(np.hstack([*draws.values()]), axis=0).all()
            found[name].append(0.0 if stuck else smallest_ess(draws) / seconds)
    return {name: float(np.median(own)) for name, own in found.items()}


def measure(
    case: Case, name: str, folder: str, tune: int, draws: int, seeds: int
) -> dict[str, Any]:
    path, bundled = Path(folder, f"{case.data}.csv"), case.data in ("engel", "mroz")
    if not bundled and not path.exists():
        return {"skipped": f"no {path.name} in --data"}
    if package := _missing(name):
        return {"skipped": f"{package} is not installed"}
    data = qz.datasets.load(case.data) if bundled else pd.read_csv(path)
    set_up, packages = CONTENDERS[name]
    for package in packages:
        import_module(package)
    started = time.perf_counter()
    sample = set_up(case, data, tune, draws)
    compile_seconds = time.perf_counter() - started
    runs = [sample(1)]
    finished = time.time()
    runs += [sample(seed) for seed in range(2, seeds + 1)]
    runs = [run for run in runs if np.isfinite(np.hstack(list(run[0].values()))).all()]
    if not runs:
        return {"skipped": "every run went to NaN"}
    slopes = np.vstack([d["slopes"] if "slopes" in d else d["beta"][:, 1:] for d, _ in runs])
    return {
        "rate": float(np.median([smallest_ess(d) / seconds for d, seconds in runs])),
        "seconds": float(np.median([seconds for _, seconds in runs])),
        "seeds": len(runs),
        "compile": compile_seconds,
        "finished": finished,
        "mean": slopes.mean(axis=0).tolist(),
        "sd": slopes.std(axis=0).tolist(),
    }


if __name__ == "__main__":
    case_name, contender, data_folder, *lengths = sys.argv[1:]
    print(json.dumps(measure(CASES[case_name], contender, data_folder, *map(int, lengths))))
