"""What to tell the user where a robust interval cannot be had, or cannot be trusted."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from quantilezoo._messages import Argument, Column, Message
from quantilezoo._numerics.rows import effective_size
from quantilezoo._warnings import ConvergenceWarning, counted, listed, warn
from quantilezoo.results._folding import in_brief
from quantilezoo.results._information import Information
from quantilezoo.results._level import Level
from quantilezoo.results._robust import Robust
from quantilezoo.results._robust.source import smooth_rows

_LEAST_CLUSTERS = 10
_LEAST_EFFECTIVE_CLUSTERS = 5
#: In robust sds, how far skewness may move a posterior's mean from its mode.
_MOST_SHIFT = 0.5
#: Less than this may be Monte Carlo noise.
_LEAST_SKEWNESS = 0.25
_LEAST_EFFECTIVE_SHARE = 0.1


def not_estimated(level: Level, names: Iterable[str], where: str = "") -> str:
    return (
        f"The robust interval of {in_brief(names, level.folds)}{where} could not be estimated: the "
        "chains are too short or mix too slowly. Fit again with more draws."
    )


def warn_of_unknown(level: Level, known: np.ndarray) -> None:
    """Warn of the summary's rows that have no robust sd. `known` starts with `smooth_rows`."""
    rows = smooth_rows(level)
    if unknown := rows[~known[: len(rows)]].tolist():
        warn(not_estimated(level, unknown, level.where), ConvergenceWarning)


def _rows_of(level: Level, variable: str) -> pd.Index:
    """A vector's rows in the summary."""
    return pd.Index([row for row, kind in level.kinds.items() if kind.name == variable])


def _warn_of_few_rows(levels: list[Level], terms: np.ndarray | bool) -> None:
    """Warn of terms with so few rows that less than one is expected beyond the quantile."""
    r = levels[0].regression
    if r.outcome.discrete:
        return
    rows = Information(r.rows.x, r.basis).effective_rows()
    rows = np.where(terms, rows, np.inf)
    thin = {each.tau: rows * min(each.tau, 1 - each.tau) < 1 for each in levels if each.tau}
    if taus := [tau for tau, terms in thin.items() if terms.any()]:
        names = _rows_of(levels[0], "beta")[np.any(list(thin.values()), axis=0)]
        named = in_brief(names, levels[0].folds)
        warn(
            f"The robust intervals of {named} are rough at the quantile {listed(taus)}: "
            "each rests on so few rows that less than one is expected beyond the quantile. Merge "
            "small groups, or use a more central quantile."
        )


def _of(robust: Robust) -> Message | str:
    return Message(" of ", Column(robust.cluster)) if isinstance(robust.cluster, str) else ""


def warn_of_few_units(robust: Robust) -> None:
    for way in (each for each in robust.ways if each.size < _LEAST_CLUSTERS):
        warn(
            f"There are only {way.size} levels of {way.name!r}, too few to show how much they "
            "differ, "
            "so every robust interval is rough. To describe these levels alone, use dummies, as in "
            "C(g), in place of group effects."
        )
    clusters = None if robust.ways else robust.units.clusters
    if clusters is not None and (count := len(np.unique(clusters))) < _LEAST_CLUSTERS:
        why = (
            ", too few to show how much clusters differ, so every robust interval is rough. "
            "Cluster at a finer level, if its units are independent."
        )
        warn(Message(f"There are only {count} clusters", _of(robust), why))


def _warn_of_divided_clusters(robust: Robust) -> None:
    if count := robust.units.divided:
        found = Message(f"Rows of {counted(count, 'cluster')}", _of(robust))
        why = (
            " lie in more than one stratum, and each stratum's part was taken for a cluster of its "
            "own. That is right if the labels start afresh in every stratum. If not, the robust "
            "intervals may be too narrow, so fit without "
        )
        warn(Message(found, why, Argument("strata"), "."))


def _warn_of_heavy_rows(weights: np.ndarray) -> None:
    """A heavy row pins the check loss's posterior at its kink, so its leverage seems to be 1."""
    if (size := effective_size(weights)) < _LEAST_EFFECTIVE_SHARE * len(weights):
        warn(
            f"A few rows hold most of the weight, so the {len(weights):,} rows are worth about "
            f"{size:,.0f} equal ones. The robust intervals are rough, and may be twice as wide as "
            "they need be. Check the largest weights."
        )


def _warn_of_light_terms(robust: Robust, level: Level, terms: np.ndarray | bool) -> None:
    """Many rows of little weight make an estimate precise, but leave its posterior wide and skewed.

    The mean lies about half the skewness, in posterior sds, from the mode.
    """
    margin, beta = robust.margin(level), level.draws["beta"]
    g, own, _ = margin.of_places(np.flatnonzero(margin.variables == "beta"))
    with np.errstate(all="ignore"):
        wider = np.sqrt(beta.var(axis=0) / (np.vecdot(g @ margin.common, g) + own).clip(0))
    light = (wider > 1.5) & terms
    if light.any():
        apart = beta[:, light] - beta[:, light].mean(axis=0)
        skewness = abs(np.mean(apart**3, axis=0)) / apart.std(axis=0) ** 3
        light[light] = (skewness > _LEAST_SKEWNESS) & (skewness / 2 * wider[light] > _MOST_SHIFT)
    if light.any():
        named = in_brief(_rows_of(level, "beta")[light], level.folds)
        warn(
            f"The estimates of {named}{level.where} may be biased, by more than their robust "
            "intervals allow. Each rests on rows with little of the weight, so its posterior is "
            "wide and skewed. Fit those rows alone, by giving the others a weight of 0."
        )


def _warn_of_terms_on_few_clusters(
    robust: Robust, clusters: np.ndarray, terms: np.ndarray | bool
) -> None:
    level, count, of = robust.levels[0], len(np.unique(clusters)), _of(robust)
    # With very few clusters, only the terms that are worse off than the rest need naming.
    least, names = min(_LEAST_EFFECTIVE_CLUSTERS, 0.6 * count), []
    for variable, (x, basis) in level.regressors.items():
        few = Information(x, basis).effective_clusters(clusters) < least
        few &= terms if variable == "beta" else terms is True
        names += _rows_of(level, variable)[few].tolist()
    if names:
        why = (
            ", in effect. Such a term absorbs what the rows of those clusters share, so no "
            "interval can allow for it. Read the term as describing those clusters alone, or use "
            "one that more clusters inform."
        )
        named = in_brief(names, level.folds)
        doubt = f"The robust intervals of {named} may be far too narrow: each rests on "
        warn(Message(doubt, f"fewer than {_LEAST_EFFECTIVE_CLUSTERS} clusters", of, why))


def warn_of_design(robust: Robust, levels: list[Level], terms: np.ndarray | bool = True) -> None:
    """Warn of coefficients that too few rows or clusters inform at those quantiles.

    `terms` marks those of `beta` that matter, if not all the coefficients do.
    """
    warn_of_few_units(robust)
    _warn_of_divided_clusters(robust)
    if robust.units.clusters is not None:
        _warn_of_terms_on_few_clusters(robust, robust.units.clusters, terms)
    _warn_of_few_rows(levels, terms)
    if "weight" in (r := levels[0].regression).rows:
        if not r.outcome.discrete:
            _warn_of_heavy_rows(r.rows.weight)
        for level in levels:
            _warn_of_light_terms(robust, level, terms)


def warn_of_figures(robust: Robust, sd: np.ndarray, what: str, terms: np.ndarray) -> None:
    """`sd` has the robust sds of some predictions or effects, which rest on those terms."""
    warn_of_design(robust, robust.levels, terms)
    if unknown := int(np.isnan(sd).sum()):
        warn(
            f"The robust interval of {counted(unknown, what)} could not be estimated: the chains "
            "are too short or mix too slowly. Fit again with more draws.",
            ConvergenceWarning,
        )
