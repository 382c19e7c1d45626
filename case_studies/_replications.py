"""The grid of Kobayashi's simulations: its data, and a run that resumes."""

import json
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import quantilezoo as qz
from case_studies._kobayashi import build

ROWS = 300
ETA = 0.6
#: The lengths to try, as multiples of a task's own.
LENGTHS = (1, 4, 16, 64)


class Setting(NamedTuple):
    """The law of the first stage's error v: "normal", "t" or "skew t"."""

    law: str
    heteroskedastic: bool = False

    @property
    def error(self) -> Any:
        """The law of the second stage's error e."""
        return stats.norm(scale=np.sqrt(1 - ETA**2)) if self.law == "normal" else stats.t(6)


SETTINGS = {
    1: Setting("normal"),
    2: Setting("t"),
    3: Setting("skew t"),
    4: Setting("normal", heteroskedastic=True),
    5: Setting("skew t", heteroskedastic=True),
}


class Task(NamedTuple):
    """One fit. Its result depends on these fields alone."""

    quantile: float
    replication: int
    setting: int
    model: str
    priors: str
    draws: int
    tune: int
    #: A chain with a smaller ESS than this is run again, four times as long, and so on.
    least_ess: int


def simulate(number: int, replication: int) -> pd.DataFrame:
    """A sample from one of `SETTINGS`, which every model and quantile shares."""
    setting, rng = SETTINGS[number], np.random.default_rng([number, replication])
    x, v, folded = rng.normal(size=(3, ROWS))
    w = stats.truncnorm(-1, np.inf, loc=1).rvs(ROWS, random_state=rng)
    if setting.law == "skew t":
        v = 0.7 * np.abs(folded) + np.sqrt(1 - 0.7**2) * v
    if setting.law != "normal":
        v = v / np.sqrt(rng.chisquare(4, ROWS) / 4)
    if setting.law == "skew t":
        v = v - 0.43  # before any scaling, so that every row's mode is zero
    if setting.heteroskedastic:
        v = v * (1 + 0.5 * w)
    d = x + 1.5 * w + v
    latent = x + d + ETA * v + setting.error.rvs(ROWS, random_state=rng)
    return pd.DataFrame({"y": np.maximum(latent, 0), "x": x, "d": d, "w": w})


def truth(number: int, quantile: float) -> dict[str, float]:
    setting = SETTINGS[number]
    return {
        "beta[Intercept]": setting.error.ppf(quantile),
        "beta[x]": 1.0,
        "beta[d]": 1.0,
        "eta": ETA,
        "first_stage_beta[Intercept]": 0.0,
        "first_stage_beta[x]": 1.0,
        "first_stage_beta[w]": 1.5,
        "alpha": 0.435 if setting.law == "skew t" else 0.5,
    }


def model_of(task: Task) -> Any:
    data = simulate(task.setting, task.replication)
    return build(task.model, "y ~ x", "d", "w", data, task.quantile, task.priors)


def _summary(task: Task, length: int) -> pd.DataFrame:
    with warnings.catch_warnings():
        # One chain is enough for a posterior mean, and `estimate` looks at its ESS.
        warnings.simplefilter("ignore", qz.ConvergenceWarning)
        warnings.simplefilter("ignore", qz.DataWarning)
        draws, tune = task.draws * length, task.tune * min(length, 4)
        seed = 10 * task.replication + task.setting
        fit = model_of(task).fit(draws, tune, 1, cores=1, random_seed=seed, progressbar=False)
    if fit.idata.posterior.sizes["draw"] < draws:
        raise KeyboardInterrupt  # fit() answers Ctrl-C with a short chain, which must not be kept
    return fit.summary(robust=False)


def estimate(task: Task) -> dict[str, Any]:
    """`ess` is the least among the parameters that the page reports."""
    for length in LENGTHS:
        table = _summary(task, length)
        ess = table["ess_bulk"].filter(list(truth(task.setting, task.quantile))).min()
        if ess >= task.least_ess:
            break
    found = table[["mean", "inefficiency"]].to_dict()
    return task._asdict() | found | {"kept": task.draws * length, "ess": float(ess)}


def _key(record: dict[str, Any]) -> Task:
    return Task(*map(record.get, Task._fields))


def _finished(path: Path) -> dict[Task, dict[str, Any]]:
    """Read the file, and cut off a last line that an interruption left unfinished."""
    with path.open("a+b") as file:
        file.seek(0)
        content = file.read()
        whole = content[: content.rfind(b"\n") + 1]
        file.truncate(len(whole))
    return {_key(record): record for record in map(json.loads, whole.splitlines())}


def _estimates(tasks: Sequence[Task], client: Any) -> Iterator[dict[str, Any]]:
    if client is None:
        yield from map(estimate, tasks)
        return
    from distributed import as_completed

    futures = client.map(estimate, tasks)
    try:
        for _, record in as_completed(futures, with_results=True):
            yield record
    finally:
        client.cancel(futures)


def run(
    tasks: Sequence[Task], path: Path, client: Any = None, minutes: float = np.inf
) -> list[dict[str, Any]]:
    """Fit what `path` lacks, in order, until the time is up. Return the tasks that are done."""
    done, deadline = _finished(path), time.monotonic() + 60 * minutes
    missing = [task for task in tasks if task not in done] if minutes > 0 else []
    with path.open("a", encoding="utf-8") as file, closing(_estimates(missing, client)) as records:
        for record in records:
            print(json.dumps(record), file=file, flush=True)
            done[_key(record)] = record
            if time.monotonic() > deadline:
                break
    return [done[task] for task in tasks if task in done]
