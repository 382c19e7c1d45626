"""Information criteria from the observed-data likelihood, in bounded memory."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from quantilezoo._messages import Argument, InputError, ModelName
from quantilezoo._numerics.rows import Rows, Selection
from quantilezoo._numerics.units import Dependence
from quantilezoo._warnings import warn
from quantilezoo.results._level import CELLS, Level, tiles
from quantilezoo.results._optimism import optimism
from quantilezoo.results._psis import leave_one_out
from quantilezoo.results._robust import key_of

#: What heads the criteria of a model with group effects.
BY_ROW = "leaving out a row, not a group"
_Sums = tuple[np.ndarray, Selection]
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


def refuse_left_out(level: Level, what: str) -> None:
    if level.regression.leaves_out:
        raise InputError(
            f"{what} would judge the fit by the rows that it leaves out{level.where}, since their "
            "quantile is censored. Judge a term by its interval, or compare fits of ",
            *(ModelName("JointQuantile"), " or with ", Argument("error", "al"), "."),
        )


def refuse_remedies(level: Level, what: str) -> None:
    """For a result that takes the published likelihood to be the one that was sampled."""
    refuse_left_out(level, what)
    if level.regression.rate != 1 or level.regression.rounds:
        remedy = "a learning rate" if level.regression.rate != 1 else "heaps taken to be rounded"
        raise InputError(
            f"{what} cannot allow for {remedy}{level.where}. Use criteria(), which does, or a "
            "model that has no smooth and ",
            *(Argument("error", "al"), "."),
        )


def _distinct(level: Level) -> tuple[Rows, Selection]:
    """The distinct rows. Unequal weights are not merged, since LOO removes a row's own weight."""
    r = level.regression
    return r.rows.having(unmerged=r.rows.weight).distinct() if "weight" in r.rows else r.distinct


def _by_row(level: Level) -> _Sums:
    """Six figures for each distinct row, and each fitted row's place among them.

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
        powers = (
            np.full(len(tile), r.rate * tile.power) if "weight" in tile or r.rate != 1 else None
        )
        left_out, shape = leave_one_out(likelihood, powers)
        predictive = top + np.log(likelihood.mean(axis=0))
        found[:4, where] = r.pointwise(estimate, tile)[0], top + mean, variance, predictive
        found[4:, where] = top + np.log(left_out), shape
    return found, places


def variance_of_total(values: np.ndarray, weights: np.ndarray, dependence: Dependence) -> float:
    """The sampling variance of the fitted rows' weighted total, whose weights have a mean of 1."""
    shares = weights * (values - np.average(values, weights=weights))
    return float(dependence.covariance(shares[:, None]).clip(0).item())


def is_correlated(level: Level) -> bool:
    """Whether the model was given clusters or a time. Its group effects are in its likelihood."""
    return bool((survey := level.model._design.survey).clusters or survey.time)


def criteria(
    level: Level, memory: Memory, dependence: Dependence, correlated: bool = False
) -> tuple[pd.Series, dict[str, np.ndarray]]:
    """The criteria, and each fitted row's contribution to them before its weight.

    `correlated` makes them follow the `dependence` even if the model has no clusters of its own.
    The contributions to AIC and BIC leave out the count of parameters, which belongs to no row.
    """
    refuse_left_out(level, "An information criterion")
    key = key_of(level)
    if level.tau not in memory or memory[level.tau][0] != key:
        memory[level.tau] = key, _by_row(level)
    r, (sums, places) = level.regression, memory[level.tau][1]
    at_estimate, mean, variance, predictive, left_out, shapes = sums[:, places]
    rows, mass = len(r.rows), r.rows.mass
    if unreliable := int((shapes > 0.7).sum()):
        share = f"{unreliable} of {rows} rows"
        warn(f"LOO may be unreliable{level.where}: Pareto k is above 0.7 in {share}.")
    correlated = correlated or is_correlated(level)
    shared = optimism(level, dependence) if correlated else np.zeros(rows)
    left_out, variance = left_out - shared, variance + shared
    error = 2 * np.sqrt(rows * left_out.var())
    if correlated or not level.model._design.survey.is_simple:
        error = 2 * np.sqrt(variance_of_total(left_out, mass, dependence))
    p_loo = mass @ (predictive - left_out)
    if "weight" in r.rows:
        found = {"weighted_loo": -2 * mass @ left_out, "weighted_loo_se": error, "p_loo": p_loo}
        table = pd.Series(found | {"pareto_k": shapes.max()}, dtype=float)
        return table, {"weighted_loo": -2 * left_out}
    # AIC and BIC need a count of parameters, which a Dirichlet process, group effects, smooths and
    # the joint model's curves do not have.
    size = np.nan if r.measure or r.hierarchies or level.joint else r.size
    p_dic = 2 * (at_estimate - mean) + shared
    shares = {
        "aic": 2 * shared - 2 * at_estimate,
        "bic": np.log(rows) * shared - 2 * at_estimate,
        "dic": 2 * p_dic - 2 * at_estimate,
        "waic": 2 * variance - 2 * predictive,
        "loo": -2 * left_out,
    }
    counts = {"aic": 2 * size, "bic": np.log(rows) * size}
    found = {
        "log_likelihood": at_estimate.sum(),
        **{name: each.sum() + counts.get(name, 0) for name, each in shares.items()},
        "loo_se": error,
        "p_dic": p_dic.sum(),
        "p_waic": variance.sum(),
        "p_loo": p_loo,
        "pareto_k": shapes.max(),
    }
    return pd.Series(found, dtype=float).rename_axis(BY_ROW if r.groups else None), shares
