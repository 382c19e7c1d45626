"""A whole default fit with its summary, beside classical quantile regression in R.

Times are CPU seconds, with those of any workers. They leave out starting up and reading the data.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import quantilezoo as qz
from benchmarks._common import figure, header, in_new_process, peak_bytes, row
from benchmarks.cases import CASES as SPEED_CASES

_TERMS = 20
#: The rows, or the name of a file; the number of quantiles; and the runs, whose median is given.
CASES = {
    "cps1988, 10 terms, 9 quantiles": ("cps1988", 9, 5),
    "100,000 rows, 20 terms, 9 quantiles": (100_000, 9, 5),
    "100,000 rows, 20 terms, 99 quantiles": (100_000, 99, 1),
    "1,000,000 rows, 20 terms, 9 quantiles": (1_000_000, 9, 1),
}
#: What each peer does at the quantile `p`.
_PEERS = {
    "fn, kernel errors": "summary(quantreg::rq(y ~ x, tau = p, method = 'fn'), se = 'ker')",
    "pfn, no errors": "quantreg::rq(y ~ x, tau = p, method = 'pfn')",
    "conquer, no errors": "conquer::conquer(x, y, tau = p)",
}
_SCRIPT = """
for (name in c('quantreg', 'conquer')) suppressMessages(loadNamespace(name))
table <- matrix(readBin('table', 'double', {cells}), nrow = {rows})
y <- table[, 1]; x <- table[, -1]; rm(table); set.seed(1)
used <- system.time(for (p in 1:{count} / ({count} + 1)) suppressWarnings({call}))
cat(used[['user.self']] + used[['sys.self']])
"""


def problem(source: int | str, folder: str) -> tuple[str, pd.DataFrame]:
    """The simulated errors are t(5), with a spread that grows with one regressor."""
    if isinstance(source, str):
        return SPEED_CASES["cps1988, linear"].formula, pd.read_csv(Path(folder, f"{source}.csv"))
    rng = np.random.default_rng(0)
    x = rng.normal(size=(source, _TERMS - 1))
    y = x.sum(axis=1) / _TERMS**0.5 + (1 + 0.15 * x[:, 0]).clip(0.1) * rng.standard_t(5, source)
    return "y ~ .", pd.DataFrame(x, copy=False).add_prefix("x").assign(y=y)


def cpu_seconds() -> float:
    return sum(os.times()[:4])


def ours(source: int | str, count: int, folder: str, seed: int) -> dict[str, float]:
    formula, data = problem(source, folder)

    def summary(rows: pd.DataFrame, quantile: Any) -> pd.DataFrame:
        model = qz.LinearQuantile(formula, rows, quantile=quantile)
        return model.fit(random_seed=seed, progressbar=False).summary()

    summary(data.sample(25_000, random_state=0), [0.1, 0.5])  # This loads the compiled code.
    started = cpu_seconds()
    least = summary(data, np.arange(1, count + 1) / (count + 1))["ess_bulk"].min()
    return {"seconds": cpu_seconds() - started, "ess": least, "gigabytes": peak_bytes() / 1e9}


def _peer(call: str, table: np.ndarray, count: int) -> float:
    script = _SCRIPT.format(cells=table.size, rows=len(table), count=count, call=call)
    with tempfile.TemporaryDirectory() as folder:
        table.T.tofile(Path(folder, "table"))
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        return float(subprocess.check_output(["Rscript", "-e", script], cwd=folder, env=one_thread))


def _table(source: int | str, folder: str) -> np.ndarray:
    """The response, and then our own columns without the intercept."""
    rows = qz.LinearQuantile(*problem(source, folder), error="al")._regressions[0].rows
    return np.column_stack([rows.y, rows.x.dense[:, 1:]])


def main(data: Path | None, only: list[str]) -> None:
    folder = str((data or Path()).resolve())
    header("case", "ours", *_PEERS, "our least ESS", "our peak GB")
    for name, (source, count, runs) in CASES.items():
        if not any(word in name for word in only):
            continue
        try:
            table, found = _table(source, folder), []
            for seed in range(runs):  # They take turns, so a slow spell falls on all alike.
                arguments = json.dumps([source, count, folder, seed])
                own = in_new_process("benchmarks.classical", arguments)
                theirs = [_peer(call, table, count) for call in _PEERS.values()]
                found.append([own["seconds"], *theirs, own["ess"], own["gigabytes"]])
        except (FileNotFoundError, subprocess.CalledProcessError) as error:
            row(name, f"skipped: it needs the data, and R's quantreg and conquer ({error!r:.40})")
        else:
            row(name, *map(figure, np.median(found, axis=0)))


if __name__ == "__main__":
    print(json.dumps(ours(*json.loads(sys.argv[1]))))
