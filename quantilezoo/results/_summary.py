"""The table of a posterior."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from quantilezoo._compat import ess_and_rhat
from quantilezoo.results._level import STATISTICS, Level, describe, tails
from quantilezoo.results._robust import robust_sd

FIRST_STAGE = ("first_stage_beta", "phi", "alpha", "zeta", "concentration", "n_clusters")


def variable_of(index: pd.Index) -> pd.Index:
    """The variable that each row of a summary belongs to: "beta" for "beta[x]"."""
    return index.get_level_values("parameter").str.partition("[").get_level_values(0)


def diagnose(level: Level) -> pd.DataFrame:
    found = []
    for name, values in level.scalars.items():
        if values.shape[1] < 4:
            found.append((np.nan, np.nan))
        elif np.ptp(values) == 0:
            # An indicator or a count may rightly never move. Anything else is stuck.
            discrete = name.startswith(("inclusion", "n_clusters"))
            found.append((np.nan, np.nan) if discrete else (1.0, np.inf))
        else:
            # ArviZ takes anything that spans less than 1e-15 for a constant.
            found.append(ess_and_rhat((values - values.mean()) / values.std()))
    index = pd.Index(list(level.scalars), name="parameter")
    table = pd.DataFrame(found, index, ["ess_bulk", "r_hat"])
    return table.assign(inefficiency=level.size / table["ess_bulk"])


def _with_robust(table: pd.DataFrame, level: Level, prob: float, clusters: Any) -> None:
    # The jackknife describes smooth functions of the data, which indicators are not.
    smooth = ~variable_of(table.index).isin(["inclusion", "n_clusters", "concentration"])
    values = np.column_stack([level.scalars[name].ravel() for name in table.index[smooth]])
    table["robust_sd"] = pd.Series(robust_sd(level, values, clusters), table.index[smooth])
    upper = tails(prob)[1]
    reach = ndtri(upper) if clusters is None else stdtrit(clusters.max(), upper)
    table["robust_lower"] = table["mean"] - reach * table["robust_sd"]
    table["robust_upper"] = table["mean"] + reach * table["robust_sd"]


def _with_stages(table: pd.DataFrame, robust: bool) -> None:
    table["stage"] = np.where(variable_of(table.index).isin(FIRST_STAGE), "first", "second")
    kind = "robust_" if robust else ""
    eta = table.loc["eta"]
    verdict = "excludes" if eta[f"{kind}lower"] * eta[f"{kind}upper"] > 0 else "includes"
    note = f"{kind.replace('_', ' ')}interval {verdict} zero"
    table["note"] = np.where(table.index == "eta", note, "")


def summarise(
    level: Level, diagnostics: pd.DataFrame, prob: float, robust: bool, clusters: Any
) -> pd.DataFrame:
    values = np.column_stack([draws.ravel() for draws in level.scalars.values()])
    table = pd.DataFrame(describe(values, prob).T, diagnostics.index, STATISTICS).join(diagnostics)
    if robust:
        _with_robust(table, level, prob, clusters)
    if level.regression.first_stage is not None:
        _with_stages(table, robust)
    return table
