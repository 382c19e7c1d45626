"""The joint model's speed against nutpie, and its cost as the rows grow.

A rate is the smallest bulk ESS over the coefficients at five levels and all the parameters, for
each second of tuning and sampling on one core.
"""

import json
import sys
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd

import quantilezoo as qz
from benchmarks._common import figure, header, in_new_process, peak_bytes, row
from benchmarks.cases import CASES
from benchmarks.contenders import Draws, by_nutpie, first_chain, median_rates, smallest_ess

_NAMES = ["beta", "spread", "tilt", "spread_sd", "tilt_sd"]
_SEEDS, _TUNE, _DRAWS = 3, 1000, 1000
RACES = (500, 2), (5000, 10)
#: Real data, and the number of seeds.
REAL = {"mroz": 3, "cps1988": 1}
SIZES = 10_000, 100_000, 1_000_000


def _model(rows: int, terms: int) -> qz.JointQuantile:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, terms - 1))
    y = 0.3 * x.sum(axis=1) + (1 + 0.15 * x[:, 0]).clip(0.1) * rng.normal(size=rows)
    return qz.JointQuantile("y ~ .", pd.DataFrame(x).add_prefix("x").assign(y=y))


def _ours(model: qz.JointQuantile, seed: int, tune: int, draws: int) -> tuple[Draws, float]:
    posterior = model.fit(draws, tune, 1, random_seed=seed, progressbar=False).idata.posterior
    return first_chain(posterior, _NAMES), posterior.attrs["sampling_time"]


def rates(rows: int, terms: int, peers: bool) -> dict[str, float]:
    model = _model(rows, terms)
    samplers = {"rate": lambda seed: _ours(model, seed, _TUNE, _DRAWS)}
    if peers and find_spec("nutpie"):
        graph = model.to_pymc()
        samplers["nutpie"] = by_nutpie(graph, lambda p: first_chain(p, _NAMES), _TUNE, _DRAWS)
    samplers["rate"](0)
    return median_rates(samplers, _SEEDS)


def whole_fit(name: str, folder: str, seeds: int) -> dict[str, float]:
    """The median rate of a default fit with its summary, in CPU seconds, on real data."""
    if name == "mroz":
        formula = "hours ~ educ + age + exper + expersq + kidslt6 + kidsge6 + nwifeinc"
        make = partial(qz.JointQuantile, formula, qz.datasets.load("mroz"), left=0)
    else:
        data = pd.read_csv(Path(folder, "cps1988.csv"))
        make = partial(qz.JointQuantile, CASES["cps1988, linear"].formula, data)
    make().fit(40, 40, 1, progressbar=False)  # This loads the compiled code.
    found = []
    for seed in range(1, seeds + 1):
        started = time.process_time()
        (fit := make().fit(cores=1, random_seed=seed, progressbar=False)).summary()
        seconds, sizes = time.process_time() - started, az.ess(fit.idata, var_names=_NAMES)
        found.append((seconds, min(float(sizes[each].min()) for each in _NAMES) / seconds))
    return dict(zip(("seconds", "rate"), np.median(found, axis=0).tolist(), strict=True))


def growth(rows: int) -> dict[str, float]:
    _ours(_model(500, 10), 0, 4, 4)  # This loads the compiled code.
    draws, seconds = _ours(_model(rows, 10), 1, 300, 300)
    return {
        "seconds": seconds,
        "ess": smallest_ess({"beta": draws["beta"]}),
        "gigabytes": peak_bytes() / 1e9,
    }


def _run(*arguments: object) -> dict[str, float]:
    found = in_new_process("benchmarks.joint", json.dumps(arguments))
    if "skipped" in found:
        raise RuntimeError(found["skipped"])
    return found


def main(data: Path | None, only: list[str]) -> None:
    if any(word in "speed" for word in only):
        header("rows", "terms", "ours, ESS/s", "nutpie, ESS/s", "ratio")
        for rows, terms in RACES:
            found = _run("rates", rows, terms, True)
            ours, theirs = found["rate"], found.get("nutpie", np.nan)
            row(f"{rows:,}", terms, *map(figure, (ours, theirs, ours / theirs)))
    if any(word in "real data" for word in only):
        header("data", "CPU seconds", "ESS/s")
        for name, seeds in REAL.items():
            arguments = json.dumps(["whole_fit", name, str((data or Path()).resolve()), seeds])
            found = in_new_process("benchmarks.joint", arguments)
            row(name, *(k if isinstance(k, str) else figure(k) for k in [*found.values()][:2]))
    if any(word in "a million rows" for word in only):
        header("rows", "seconds", "growth", "the coefficients' ESS", "peak GB")
        before = None
        for rows in SIZES:
            found = _run("growth", rows)
            times = f"{found['seconds'] / before:.1f}" if before else ""
            row(
                f"{rows:,}",
                figure(before := found["seconds"]),
                times,
                f"{found['ess']:.0f}",
                f"{found['gigabytes']:.2f}",
            )


if __name__ == "__main__":
    name, *sizes = json.loads(sys.argv[1])
    print(json.dumps({"rates": rates, "whole_fit": whole_fit, "growth": growth}[name](*sizes)))
