"""Information criteria from the observed-data likelihood, in bounded memory."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from quantilezoo._messages import Argument, InputError
from quantilezoo._numerics.rows import Rows, Selection
from quantilezoo._numerics.units import Units
from quantilezoo._warnings import warn
from quantilezoo.results._level import CELLS, Level, tiles
from quantilezoo.results._psis import leave_one_out
from quantilezoo.results._robust import key_of

#: What heads the criteria of a model with group effects.
BY_ROW = "leaving out a row, not a group"
_Sums = tuple[np.ndarray, Rows, Selection]
#: What a fit has worked out at each quantile, with the key of the draws that it came from.
Memory = dict[float | None, tuple[Hashable, _Sums]]


def refuse_weights(level: Level, *what: str) -> None:
    if "weight" in level.regression.rows:
        raise InputError(
            *(*what, " has no meaning under sampling ", Argument("weights")),
            ", since a weighted likelihood is not the probability of the sample. Compare weighted "
            "fits by their weighted LOO, which the criteria give and compare ranks by default, or "
            "judge a term by its robust interval.",
        )


def _distinct(level: Level) -> tuple[Rows, Selection]:
    """The distinct rows. Unequal weights are not merged, since LOO removes a row's own weight."""
    r = level.regression
    return r.rows.having(unmerged=r.rows.weight).distinct() if "weight" in r.rows else r.distinct


def _by_row(level: Level) -> _Sums:
    """Six figures for each distinct row, those rows, and each fitted row's place among them.

    The figures are the log-likelihood at the posterior mean, its posterior mean and variance, the
    log predictive density, the leave-one-out log density and the Pareto k.
    """
    r, (rows, places) = level.regression, _distinct(level)
    estimate, found = level.model._posterior(level.tau).mean(level.draws), np.empty((6, len(rows)))
    for where, tile in tiles(rows, max(1, CELLS // 4 // level.size)):
        values = r.pointwise(level.draws, tile)
        top = values.max(axis=0)
        values -= top
        mean = values.mean(axis=0)
        variance = r.rate * (np.einsum("ij,ij->j", values, values) / len(values) - mean**2)
        likelihood = np.exp(np.maximum(values, -600, out=values), out=values)
        powers = np.full(len(tile), r.rate * tile.power) if "weight" in tile or r.rate < 1 else None
        left_out, shape = leave_one_out(likelihood, powers)
        predictive = top + np.log(likelihood.mean(axis=0))
        found[:4, where] = r.pointwise(estimate, tile)[0], top + mean, variance, predictive
        found[4:, where] = top + np.log(left_out), shape
    return found, rows, places


def variance_of_total(values: np.ndarray, weights: np.ndarray, units: Units) -> float:
    """The sampling variance of the fitted rows' weighted total, whose weights have a mean of 1."""
    totals, strata = weights * (values - np.average(values, weights=weights)), units.strata
    if units.clusters is not None:
        codes, first, places = np.unique(units.clusters, return_index=True, return_inverse=True)
        totals, strata = np.bincount(places, totals, len(codes)), strata[first]
    # A unit with no fitted row has a total of zero, and is among its stratum's `sizes`.
    sums, squares = (np.bincount(strata, each, len(units.sizes)) for each in (totals, totals**2))
    return float(((units.sizes * squares - sums**2) / (units.sizes - 1)).sum().clip(0))


def criteria(level: Level, memory: Memory) -> tuple[pd.Series, dict[str, np.ndarray], Selection]:
    """The criteria, each distinct row's contribution to them, and each row's place among those.

    The contributions to AIC and BIC leave out the penalty, which belongs to no row.
    """
    key = key_of(level)
    if level.tau not in memory or memory[level.tau][0] != key:
        memory[level.tau] = key, _by_row(level)
    r, (sums, distinct, places) = level.regression, memory[level.tau][1]
    count, rows = distinct.count, len(r.rows)
    at_estimate, mean, p_waic, predictive, elpd = sums[:5] @ distinct.mass
    left_out, shapes = sums[4:]
    if unreliable := int(count[shapes > 0.7].sum()):
        share = f"{unreliable} of {rows} rows"
        warn(f"LOO may be unreliable{level.where}: Pareto k is above 0.7 in {share}.")
    if "weight" in r.rows:
        units = level.model._design.units(None)
        found = {
            "weighted_loo": -2 * elpd,
            "weighted_loo_se": 2 * variance_of_total(left_out[places], r.rows.weight, units) ** 0.5,
            "p_loo": predictive - elpd,
            "pareto_k": shapes.max(),
        }
        return pd.Series(found, dtype=float), {"weighted_loo": -2 * left_out}, places
    # AIC and BIC need a count of parameters, which a Dirichlet process, group effects, smooths and
    # the joint model's curves do not have.
    size = np.nan if r.measure or r.hierarchies or level.joint else r.size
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
        "aic": -2 * sums[0],
        "bic": -2 * sums[0],
        "dic": 2 * sums[0] - 4 * sums[1],
        "waic": 2 * sums[2] - 2 * sums[3],
        "loo": -2 * left_out,
    }
    return pd.Series(found, dtype=float).rename_axis(BY_ROW if r.groups else None), shares, places
