"""What to tell the user where a robust interval cannot be had, or cannot be trusted."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from quantilezoo._messages import Argument, Column, Message
from quantilezoo._numerics.rows import effective_size
from quantilezoo._numerics.units import Units, wanted_width
from quantilezoo._warnings import ConvergenceWarning, counted, listed, warn
from quantilezoo.results._folding import in_brief
from quantilezoo.results._information import Information
from quantilezoo.results._level import Level
from quantilezoo.results._robust import Robust
from quantilezoo.results._robust.source import smooth_rows

_LEAST_CLUSTERS, _LEAST_PERIODS = 10, 20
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


def _of(units: Units) -> Message | str:
    """An array has no name but the one that it is kept under, in parentheses."""
    return Message(" of ", Column(units.name)) if units.name and units.name[0] != "(" else ""


def warn_of_few_units(robust: Robust) -> None:
    groups = {each.name for each in robust.levels[0].model._design.groupings}
    for way in robust.dependence.ways():
        least = _LEAST_CLUSTERS if way.periods is None else _LEAST_PERIODS
        if way.clusters is None or (count := len(np.unique(way.clusters))) >= least:
            continue
        what, mend = "clusters", " Cluster at a finer level, if its units are independent."
        if way.periods is not None:
            what, mend = "periods", ""
        elif way.name in groups:
            what = "levels"
            mend = " To describe these alone, use dummies, as in C(g), in place of group effects."
        why = ", too few to show how much they differ, so every robust interval is rough."
        warn(Message(f"There are only {count} {what}", _of(way), why, mend))


def _warn_of_persistence(robust: Robust, level: Level) -> None:
    totals = robust.joint([level])[0].by_period
    count, width = len(totals), robust.dependence.width_for(totals)
    if count >= _LEAST_PERIODS and wanted_width(totals) > max(1.5 * width, count / 6):
        if robust.dependence.lags is None:
            why = f"{count:,} periods are too few to allow for it. Model the change in the "
            mend = Message(why, "response, or add its last value as a term.")
        else:
            mend = Message(Argument("lags", width - 1), " is too few. Leave it out.")
        doubt = f"The errors{level.where} are so persistent that the intervals may be too narrow: "
        warn(Message(doubt, mend))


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


def _warn_of_terms_on_few_clusters(level: Level, units: Units, terms: np.ndarray | bool) -> None:
    clusters, kind = units.codes, "clusters" if units.periods is None else "periods"
    count = len(np.unique(clusters))
    # With very few clusters, only the terms that are worse off than the rest need naming.
    least, names = min(_LEAST_EFFECTIVE_CLUSTERS, 0.6 * count), []
    for variable, (x, basis) in level.regressors.items():
        few = Information(x, basis).effective_clusters(clusters) < least
        few &= terms if variable == "beta" else terms is True
        names += _rows_of(level, variable)[few].tolist()
    if names:
        why = (
            f", in effect. Such a term absorbs what the rows of those {kind} share, so no "
            f"interval can allow for it. Read the term as describing those {kind} alone, or use "
            f"one that more {kind} inform."
        )
        named = in_brief(names, level.folds)
        doubt = f"The robust intervals of {named} may be far too narrow: each rests on "
        warn(Message(doubt, f"fewer than {_LEAST_EFFECTIVE_CLUSTERS} {kind}", _of(units), why))


def warn_of_design(robust: Robust, levels: list[Level], terms: np.ndarray | bool = True) -> None:
    """Warn of coefficients that too few rows or clusters inform at those quantiles.

    `terms` marks those of `beta` that matter, if not all the coefficients do.
    """
    warn_of_few_units(robust)
    ways = robust.dependence.ways()
    for way in ways[-1:] if robust.grouped else ways:
        if way.clusters is not None and (way.periods is None or way.count < len(way.codes)):
            _warn_of_terms_on_few_clusters(levels[0], way, terms)
    for level in levels if robust.dependence.time else ():
        _warn_of_persistence(robust, level)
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
