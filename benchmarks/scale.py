"""Time and memory as the rows grow."""

import json
import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import quantilezoo as qz
from benchmarks._common import figure, header, in_new_process, peak_bytes, row

_TUNE, _DRAWS = 300, 1000


def simulated(kind: str, rows: int, terms: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, terms - 1))).add_prefix("x")
    latent = data.to_numpy() @ np.full(terms - 1, terms**-0.5) + rng.standard_t(5, rows)
    data["y"] = latent if kind == "Linear" else np.digitize(latent, [-1, 0, 1])
    return data


def measure(kind: str, rows: int, terms: int, sampler: str, criteria: bool) -> dict[str, Any]:
    data = simulated(kind, rows, terms)
    model = getattr(qz, f"{kind}Quantile")("y ~ .", data, quantile=0.25, error="al")
    type(model)("y ~ .", data[:2000], error="al").fit(4, 4, 1, progressbar=False)  # This compiles.
    fit = model.fit(_DRAWS, _TUNE, 1, sampler=sampler, random_seed=1, progressbar=False)
    least = fit.summary(robust=False)["ess_bulk"].min()
    started = time.perf_counter()
    if criteria:
        fit.criteria()
    return {
        "seconds": (seconds := fit.idata.posterior.attrs["sampling_time"]),
        "rate": least / seconds,
        "ess": least,
        "criteria": time.perf_counter() - started,
        "gigabytes": peak_bytes() / 1e9,
    }


def _run(*arguments: object) -> dict[str, Any]:
    result = in_new_process("benchmarks.scale", json.dumps(arguments))
    if "skipped" in result:
        raise RuntimeError(result["skipped"])
    return result


def main() -> None:
    header("model", "rows", "ms per iteration", "growth", "ESS", "criteria s", "peak GB")
    for kind in ("Linear", "Ordinal"):
        before = np.nan
        for rows in (100_000, 1_000_000):
            found = _run(kind, rows, 10, "auto", True)
            each = 1e3 * found["seconds"] / (_TUNE + _DRAWS)
            growth = f"{each / before:.1f}" if before == before else ""
            numbers = f"{found['ess']:.0f}", f"{found['criteria']:.1f}", f"{found['gigabytes']:.2f}"
            row(kind.lower(), f"{rows:,}", figure(each), growth, *numbers)
            before = each


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
