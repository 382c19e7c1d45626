"""Samplers side by side."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from quantilezoo.results._posterior import is_indicator


def _largest_gap(own: pd.DataFrame, others: list[pd.DataFrame]) -> tuple[float, str]:
    def error(summary: pd.DataFrame) -> pd.Series:
        return summary["sd"] ** 2 / summary["ess_bulk"]

    gaps = pd.concat(
        [abs(own["mean"] - o["mean"]) / np.sqrt(error(own) + error(o)) for o in others]
    )
    if gaps.isna().all():
        return np.nan, ""
    where = gaps.idxmax()
    return gaps.max(), f"{where[1]} at {where[0]:g}" if isinstance(where, tuple) else where


def sampler_table(model: Any, samplers: Sequence[str], options: dict[str, object]) -> pd.DataFrame:
    rows, summaries = {}, {}
    for sampler in samplers:
        started = time.perf_counter()
        fit = model.fit(sampler=sampler, **options)
        if (part := fit.idata.get("interrupted")) is not None:
            if part.attrs["cause"] == "Ctrl-C":
                raise KeyboardInterrupt
            raise RuntimeError(f"The sampler {sampler!r} lost chains, so it cannot be compared.")
        wall, seconds = time.perf_counter() - started, fit.idata.posterior.attrs["sampling_time"]
        summaries[sampler] = summary = fit.summary(robust=False)
        summary = summary[~is_indicator(summary.index)]
        least = summary["ess_bulk"].min()
        rows[sampler] = {
            "seconds": seconds,
            "wall_seconds": wall,
            "ess_bulk": least,
            "ess_per_second": least / seconds,
            "r_hat": summary["r_hat"].max(),
        }
    for sampler, row in rows.items():
        others = [summary for name, summary in summaries.items() if name != sampler]
        row["disagreement"], row["at"] = _largest_gap(summaries[sampler], others)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("sampler")
