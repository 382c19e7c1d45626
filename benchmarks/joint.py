"""The joint model's speed against nutpie, and its cost as the rows grow.

A rate is the smallest bulk ESS over the coefficients at five levels and all the parameters, for
each second of tuning and sampling on one core.
"""

import json
import sys
from importlib.util import find_spec

import numpy as np
import pandas as pd

import quantilezoo as qz
from benchmarks._common import figure, header, in_new_process, peak_bytes, row
from benchmarks.contenders import Draws, by_nutpie, first_chain
from quantilezoo._compat import ess_and_rhat

_NAMES = ["beta", "spread", "tilt", "spread_sd", "tilt_sd"]
_SEEDS, _TUNE, _DRAWS = 3, 1000, 1000
_SIZES = 10_000, 100_000, 1_000_000


def _model(rows: int, terms: int) -> qz.JointQuantile:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, terms - 1))
    y = 0.3 * x.sum(axis=1) + (1 + 0.15 * x[:, 0]).clip(0.1) * rng.normal(size=rows)
    return qz.JointQuantile("y ~ .", pd.DataFrame(x).add_prefix("x").assign(y=y))


def _least(draws: Draws) -> float:
    return min(ess_and_rhat(each[None])[0] for own in draws.values() for each in own.T)


def _ours(model: qz.JointQuantile, seed: int, tune: int, draws: int) -> tuple[Draws, float]:
    posterior = model.fit(draws, tune, 1, random_seed=seed, progressbar=False).idata.posterior
    return first_chain(posterior, _NAMES), posterior.attrs["sampling_time"]


def rates(rows: int, terms: int) -> dict[str, float]:
    model = _model(rows, terms)
    samplers = {"ours": lambda seed: _ours(model, seed, _TUNE, _DRAWS)}
    if find_spec("nutpie"):
        graph = model.to_pymc()
        samplers["nutpie"] = by_nutpie(graph, lambda p: first_chain(p, _NAMES), _TUNE, _DRAWS)
    runs = {name: map(sample, range(_SEEDS)) for name, sample in samplers.items()}
    return {
        name: np.median([_least(d) / seconds for d, seconds in own]) for name, own in runs.items()
    }


def growth(rows: int) -> dict[str, float]:
    draws, seconds = _ours(_model(rows, 10), 1, 300, 300)
    return {
        "seconds": seconds,
        "ess": _least({"beta": draws["beta"]}),
        "gigabytes": peak_bytes() / 1e9,
    }


def _run(*arguments: object) -> dict[str, float]:
    found = in_new_process("benchmarks.joint", json.dumps(arguments))
    if "skipped" in found:
        raise RuntimeError(found["skipped"])
    return found


def main(only: list[str]) -> None:
    if any(word in "speed" for word in only):
        header("rows", "terms", "ours, ESS/s", "nutpie, ESS/s", "ratio")
        for rows, terms in ((500, 2), (5000, 10)):
            found = _run("rates", rows, terms)
            ours, theirs = found["ours"], found.get("nutpie", np.nan)
            row(f"{rows:,}", terms, *map(figure, (ours, theirs, ours / theirs)))
    if any(word in "a million rows" for word in only):
        header("rows", "seconds", "growth", "the coefficients' ESS", "peak GB")
        before = None
        for rows in _SIZES:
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
    print(json.dumps({"rates": rates, "growth": growth}[name](*sizes)))
