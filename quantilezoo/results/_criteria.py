"""Information criteria from the observed-data likelihood, in bounded memory."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from quantilezoo._compat import psis
from quantilezoo._limits import require_memory
from quantilezoo._messages import Argument, InputError, ModelName
from quantilezoo._numerics.units import Dependence, Units, summing
from quantilezoo._parts.terms.groups import Groups
from quantilezoo._parts.terms.hierarchy import Hierarchy
from quantilezoo._warnings import warn
from quantilezoo.results._posterior import QuantilePosterior, taus_of, tiles
from quantilezoo.results._robust.coordinates import LeastSquares
from quantilezoo.results._store import Store

#: What heads the criteria of a model with group effects.
BY_ROW = "leaving out a row, not a group"
#: A row whose log importance ratios span little has near-equal weights, with nothing to smooth.
#: ArviZ takes a millisecond for a row, so among many rows the second span counts as little.
_NARROW, _NARROW_AMONG_MANY, _MANY_ROWS = 0.25, 1.0, 2000
#: Past this leverage one step says little of what leaving the cluster out would do.
_MOST_LEVERAGE = 0.5


def refuse_weights(post: QuantilePosterior, *what: str) -> None:
    if "weight" in post.regression.rows:
        raise InputError(
            *(*what, " has no meaning under sampling ", Argument("weights")),
            ", since a weighted likelihood is not the probability of the sample. Compare weighted "
            "fits by their weighted LOO, which the criteria give and compare ranks by default, or "
            "judge a term by its robust interval.",
        )


def _refuse_left_out(post: QuantilePosterior, what: str) -> None:
    if post.regression.leaves_out:
        raise InputError(
            f"{what} would judge the fit by the rows that it leaves out{post.where}, since their "
            "quantile is censored. Judge a term by its interval, or compare fits of ",
            *(ModelName("JointQuantile"), " or with ", Argument("error", "al"), "."),
        )


def refuse_remedies(post: QuantilePosterior, what: str) -> None:
    """For a result that takes the published likelihood to be the one that was sampled."""
    _refuse_left_out(post, what)
    if post.regression.rate != 1 or post.regression.rounds:
        remedy = "a learning rate" if post.regression.rate != 1 else "heaps taken to be rounded"
        raise InputError(
            f"{what} cannot allow for {remedy}{post.where}. Use criteria(), which does, or a "
            "model that has no smooth and ",
            *(Argument("error", "al"), "."),
        )


def _left_out(
    values: np.ndarray, powers: np.ndarray, narrow: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's leave-one-out log density and its Pareto k (Vehtari, Gelman and Gabry, 2017).

    `values` are log-likelihoods of (draw, row), and `powers` their exponents in the posterior.
    """
    ratios, shapes = -powers * values, np.zeros(len(powers))
    ratios -= ratios.max(axis=0)
    weights = np.exp(ratios)
    found = np.log(np.einsum("ij,ij->j", weights, np.exp(values)) / weights.sum(axis=0))
    wide, tail = ratios.min(axis=0) < -narrow, int(min(len(values) / 5, 3 * len(values) ** 0.5))
    if tail < 5:
        return found, np.where(wide, np.inf, 0)
    # No distribution can be fitted to a tail that is mostly one repeated draw. Such a row is
    # unreliable if its weights are worth under a tenth of the draws.
    shapes[wide] = np.nan
    uneven = weights.sum(axis=0) ** 2 < 0.1 * len(values) * np.square(weights).sum(axis=0)
    if (wide := wide & ((ratios == 0).sum(axis=0) < tail)).any():
        with np.errstate(all="ignore"):
            smooth, shapes[wide] = psis(ratios.T[wide])
        smooth = logsumexp(smooth + values.T[wide], axis=1)
        found[wide] = np.where(np.isnan(smooth), found[wide], smooth)
    return found, np.where(np.isnan(shapes), np.where(uneven, np.inf, 0), shapes)


def _by_row(post: QuantilePosterior) -> np.ndarray:
    """Six figures for each fitted row.

    They are the log-likelihood at the posterior mean, its posterior mean and variance, the log
    predictive density, the leave-one-out log density and the Pareto k.
    """
    r = post.regression
    # Rows of unequal weights are not merged, since LOO removes a row's own weight.
    rows, places = r.rows.having(own=r.rows.weight).distinct() if "weight" in r.rows else r.distinct
    estimate, found = post.model._posterior(post.tau).mean(post.draws), np.empty((6, len(rows)))
    narrow = _NARROW if len(rows) <= _MANY_ROWS else _NARROW_AMONG_MANY
    for where, tile in tiles(rows, 8 * post.size):
        values = r.pointwise(post.draws, tile)
        values -= (top := values.max(axis=0))
        moments = top + values.mean(axis=0), r.rate * values.var(axis=0)
        values = values.clip(-600)
        left_out, shape = _left_out(values, np.full(len(tile), r.rate * tile.power), narrow)
        predictive = top + np.log(np.exp(values).mean(axis=0))
        found[:, where] = (
            r.pointwise(estimate, tile)[0],
            *moments,
            predictive,
            top + left_out,
            shape,
        )
    return found[:, places]


def _within(
    units: Units, scores: np.ndarray, gradients: np.ndarray, mass: np.ndarray
) -> np.ndarray:
    """Each row's loss from its unit's other rows, given their scores and locations' gradients."""
    codes, totals = units.codes, summing(units.codes) @ scores
    # The fit follows a unit by its leverage, which makes the unit's score look smaller than it is.
    own = np.bincount(codes, mass * np.vecdot(gradients, totals[codes]) ** 2)
    every = np.vecdot(totals @ (gradients.T * mass @ gradients), totals)
    leverage = (own / every.clip(1e-300)).clip(0, _MOST_LEVERAGE)
    factors = (1 - leverage / 2) / (1 - leverage) ** 2
    return factors[codes] * np.vecdot(scores, totals[codes] - scores)


def _optimism(post: QuantilePosterior, dependence: Dependence) -> np.ndarray:
    """How much better each row is predicted because rows that it is correlated with were fitted.

    Taking out the rest of its cluster too moves the parameters by minus their influences, and so
    lowers the row's log-likelihood by its posterior covariance with theirs. Group effects and
    factors of many levels are left alone: a level that is left out cannot be predicted.
    """
    r, table = post.regression, post.parameters
    if not len(places := np.flatnonzero(table["smooth"] & (table["term"] == ""))):
        return np.zeros(len(r.rows))
    require_memory(4.0 * len(r.rows) * len(places), "The criteria", "Use fewer terms.")
    values = post.values(places)[post.kept]
    # These coordinates have the identity as their posterior covariance.
    span = LeastSquares(values / values.std(axis=0).clip(1e-300)).span / np.sqrt(post.size)
    scores, gradients = np.empty((2, len(r.rows), span.shape[1]))
    for where, tile in tiles(r.rows, 4 * post.size):
        for slopes, each in ((scores, r.pointwise), (gradients, r.location)):
            values = each(post.draws, tile)
            slopes[where] = (values - values[0]).T @ span
    scores *= r.rows.mass[:, None]
    terms = dependence.terms(dependence.width_of_rows(scores))
    found = sum(sign * _within(units, scores, gradients, r.rows.mass) for sign, units in terms)
    # Leaving more rows out cannot help, on average.
    return r.rate * found / r.rows.mass * (np.sum(found) > 0)


def variance_of_total(values: np.ndarray, weights: np.ndarray, dependence: Dependence) -> float:
    """The sampling variance of the fitted rows' weighted total, whose weights have a mean of 1."""
    shares = weights * (values - np.average(values, weights=weights))
    return float(dependence.covariance(shares[:, None]).clip(0).item())


def is_correlated(post: QuantilePosterior) -> bool:
    """Whether the model was given clusters or a time. Its group effects are in its likelihood."""
    return bool((survey := post.design.survey).clusters or survey.time)


def criteria(
    store: Store, post: QuantilePosterior, given: Dependence | None = None
) -> tuple[pd.Series, dict[str, np.ndarray]]:
    """The criteria, and each fitted row's contribution to them before its weight.

    They follow any dependence that is `given`, even if the model has no clusters of its own.
    The contributions to AIC and BIC leave out the count of parameters, which belongs to no row.
    """
    _refuse_left_out(post, "An information criterion")
    if post.tau not in store.by_row:
        store.by_row[post.tau] = _by_row(post)
    r, (at_estimate, mean, variance, predictive, left_out, shapes) = (
        post.regression,
        store.by_row[post.tau],
    )
    rows, mass = len(r.rows), r.rows.mass
    if unreliable := int((shapes > 0.7).sum()):
        share = f"{unreliable} of {rows} rows"
        warn(f"LOO may be unreliable{post.where}: Pareto k is above 0.7 in {share}.")
    dependence, correlated = given or post.design.dependence(), given or is_correlated(post)
    shared = _optimism(post, dependence) if correlated else np.zeros(rows)
    left_out, variance = left_out - shared, variance + shared
    error = 2 * np.sqrt(rows * left_out.var())
    if correlated or not post.design.survey.is_simple:
        error = 2 * np.sqrt(variance_of_total(left_out, mass, dependence))
    p_loo = mass @ (predictive - left_out)
    if "weight" in r.rows:
        found = {"weighted_loo": -2 * mass @ left_out, "weighted_loo_se": error, "p_loo": p_loo}
        table = pd.Series(found | {"pareto_k": shapes.max()}, dtype=float)
        return table, {"weighted_loo": -2 * left_out}
    # AIC and BIC need a count of parameters, which a Dirichlet process, group effects, smooths and
    # the joint model's curves do not have.
    size = np.nan if r.measure or Hierarchy.every(r) or post.joint else r.size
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
    return pd.Series(found, dtype=float).rename_axis(BY_ROW if Groups.of(r) else None), shares


def criteria_table(store: Store) -> pd.Series | pd.DataFrame:
    found = [criteria(store, post)[0] for post in store.likelihoods]
    if not store.likelihoods[0].listed:
        return store.marked(found[0])
    table = pd.DataFrame(found, taus_of(store.likelihoods))
    return store.marked(table.rename_axis(columns=found[0].index.name))
