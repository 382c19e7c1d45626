"""The table of a posterior."""

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from quantilezoo._compat import ess_and_rhat
from quantilezoo.results._level import STATISTICS, Level, by_tau, describe, tails
from quantilezoo.results._protocols import Clusters
from quantilezoo.results._robust import cautions, robust_covariance

NOT_ESTIMATED = "could not be estimated"


def diagnose(level: Level) -> pd.DataFrame:
    found = []
    for name, values in level.scalars.items():
        if values.shape[1] < 4:
            found.append((np.nan, np.nan))
        elif np.ptp(values) == 0:
            found.append((np.nan, np.nan) if level.kinds[name].discrete else (1.0, np.inf))
        else:
            # ArviZ takes anything that spans less than 1e-15 for a constant.
            found.append(ess_and_rhat((values - values.mean()) / values.std()))
    index = pd.Index(list(level.scalars), name="parameter")
    table = pd.DataFrame(found, index, ["ess_bulk", "r_hat"])
    return table.assign(inefficiency=level.size / table["ess_bulk"])


def _with_robust(
    levels: list[Level], tables: list[pd.DataFrame], prob: float, by: Clusters
) -> None:
    design, upper = levels[0].model._design, tails(prob)[1]
    clusters = design.clusters(by)
    found = [robust_covariance(level, clusters) for level in levels]
    if clusters is not None:
        name = design.cluster_name if by is None else by
        cautions.warn_of_few_clusters(levels[0], clusters, name)
    cautions.warn_of_few_rows(levels)
    reach = ndtri(upper) if clusters is None else stdtrit(clusters.max(), upper)
    for level, table, covariance in zip(levels, tables, found, strict=True):
        table["robust_sd"] = sd = pd.Series(np.sqrt(np.diag(covariance)), covariance.index)
        table["robust_lower"] = table["mean"] - reach * table["robust_sd"]
        table["robust_upper"] = table["mean"] + reach * table["robust_sd"]
        cautions.warn_of_unknown(level, sd)


def _with_stages(table: pd.DataFrame, level: Level, robust: bool) -> None:
    table["stage"] = ["first" if kind.first_stage else "second" for kind in level.kinds.values()]
    kind = "robust_" if robust else ""
    eta = table.loc["eta"]
    lower, upper = eta[f"{kind}lower"], eta[f"{kind}upper"]
    verdict = "includes zero" if lower <= 0 <= upper else "excludes zero"
    if np.isnan([lower, upper]).any():
        verdict = NOT_ESTIMATED
    note = f"{kind.replace('_', ' ')}interval {verdict}"
    table["note"] = np.where(table.index == "eta", note, "")


def summarise(
    levels: list[Level], mixing: list[pd.DataFrame], prob: float, robust: bool, cluster: Clusters
) -> pd.DataFrame:
    tables = []
    for level, known in zip(levels, mixing, strict=True):
        values = np.column_stack([draws.ravel() for draws in level.scalars.values()])
        tables.append(pd.DataFrame(describe(values, prob).T, known.index, STATISTICS).join(known))
    if robust:
        _with_robust(levels, tables, prob, cluster)
    for level, table in zip(levels, tables, strict=True):
        if level.regression.first_stage is not None:
            _with_stages(table, level, robust)
    return by_tau(levels, tables)
