"""The table of a posterior."""

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from quantilezoo.results._level import Level, by_tau
from quantilezoo.results._mixing import ess_and_r_hat
from quantilezoo.results._protocols import Clusters
from quantilezoo.results._robust import cautions, robust_variances
from quantilezoo.results._statistics import STATISTICS, describe, tails

NOT_ESTIMATED = "could not be estimated"


def diagnose(level: Level) -> pd.DataFrame:
    parts = [(ess_and_r_hat(each), np.ptp(each, axis=(1, 2)) == 0) for each in level.stacks()]
    found, still = map(np.concatenate, zip(*parts, strict=True))
    still &= ~np.isnan(found[:, 0])
    found[still] = 1.0, np.inf
    found[still & [kind.discrete for kind in level.kinds.values()]] = np.nan
    index = pd.Index(list(level.scalars), name="parameter")
    table = pd.DataFrame(found, index, ["ess_bulk", "r_hat"])
    return table.assign(inefficiency=level.size / table["ess_bulk"])


def _with_robust(
    levels: list[Level], tables: list[pd.DataFrame], prob: float, by: Clusters
) -> None:
    design, upper = levels[0].model._design, tails(prob)[1]
    clusters = design.clusters(by)
    found = [robust_variances(level, clusters) for level in levels]
    if clusters is not None:
        name = design.cluster_name if by is None else by
        cautions.warn_of_few_clusters(levels[0], clusters, name)
    cautions.warn_of_few_rows(levels)
    reach = ndtri(upper) if clusters is None else stdtrit(clusters.max(), upper)
    for level, table, variances in zip(levels, tables, found, strict=True):
        table["robust_sd"] = sd = variances**0.5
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
        found = np.hstack(
            [describe(each.reshape(len(each), -1).T, prob) for each in level.stacks()]
        )
        tables.append(pd.DataFrame(found.T, known.index, STATISTICS).join(known))
    if robust:
        _with_robust(levels, tables, prob, cluster)
    for level, table in zip(levels, tables, strict=True):
        if level.regression.first_stage is not None:
            _with_stages(table, level, robust)
    return by_tau(levels, tables)
