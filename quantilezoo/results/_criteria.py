"""Information criteria from the observed-data likelihood, in bounded memory."""

import numpy as np
import pandas as pd

from quantilezoo._warnings import warn
from quantilezoo.results._level import CELLS, Level, tiles
from quantilezoo.results._psis import leave_one_out


def _by_row(level: Level, estimate: dict[str, np.ndarray]) -> np.ndarray:
    """Six sums of each distinct row's log-likelihood, in the order that `criteria` unpacks."""
    r = level.regression
    found = np.empty((6, len(r.distinct[0])))
    for where, tile in tiles(r.distinct[0], max(1, CELLS // 4 // level.size)):
        values = r.pointwise(level.draws, tile)
        top = values.max(axis=0)
        values -= top
        mean = values.mean(axis=0)
        variance = np.einsum("ij,ij->j", values, values) / len(values) - mean**2
        likelihood = np.exp(np.maximum(values, -600, out=values), out=values)
        left_out, shape = leave_one_out(likelihood)
        predictive = top + np.log(likelihood.mean(axis=0))
        found[:4, where] = r.pointwise(estimate, tile)[0], top + mean, variance, predictive
        found[4:, where] = top + np.log(left_out), shape
    return found


def criteria(level: Level) -> tuple[pd.Series, dict[str, np.ndarray]]:
    """The totals, and by criterion each distinct row's share, less any fixed penalty."""
    r = level.regression
    count, rows = r.distinct[0].count, len(r.rows)
    by_row = _by_row(level, level.model._posterior(level.tau).mean(level.draws))
    at_estimate, mean, p_waic, predictive, elpd = by_row[:5] @ count
    left_out, shapes = by_row[4:]
    if unreliable := int(count[shapes > 0.7].sum()):
        share = f"{unreliable} of {rows} rows"
        warn(f"LOO may be unreliable{level.where}: Pareto k is above 0.7 in {share}.")
    size = np.nan if r.measure else r.size  # A random measure has no number of parameters.
    p_dic = 2 * (at_estimate - mean)
    found = {
        "log_likelihood": at_estimate,
        "aic": 2 * size - 2 * at_estimate,
        "bic": np.log(rows) * size - 2 * at_estimate,
        "dic": 2 * p_dic - 2 * at_estimate,
        "waic": 2 * p_waic - 2 * predictive,
        "loo": -2 * elpd,
        "loo_se": 2 * np.sqrt(count @ (left_out - elpd / rows) ** 2),
        "p_dic": p_dic,
        "p_waic": p_waic,
        "p_loo": predictive - elpd,
        "pareto_k": shapes.max(),
    }
    shares = {
        "aic": -2 * by_row[0],
        "bic": -2 * by_row[0],
        "dic": 2 * by_row[0] - 4 * by_row[1],
        "waic": 2 * by_row[2] - 2 * by_row[3],
        "loo": -2 * left_out,
    }
    return pd.Series(found, dtype=float), shares
