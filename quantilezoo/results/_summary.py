"""The table of a posterior."""

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from quantilezoo._compat import ess_and_rhat
from quantilezoo.results._level import STATISTICS, Level, describe, tails
from quantilezoo.results._robust import RobustCovariance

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


def _with_robust(table: pd.DataFrame, robust: RobustCovariance, prob: float) -> None:
    table["robust_sd"] = robust.sd
    upper = tails(prob)[1]
    reach = ndtri(upper) if robust.clusters is None else stdtrit(robust.clusters - 1, upper)
    table["robust_lower"] = table["mean"] - reach * table["robust_sd"]
    table["robust_upper"] = table["mean"] + reach * table["robust_sd"]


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
    level: Level, diagnostics: pd.DataFrame, prob: float, robust: RobustCovariance | None
) -> pd.DataFrame:
    values = np.column_stack([draws.ravel() for draws in level.scalars.values()])
    table = pd.DataFrame(describe(values, prob).T, diagnostics.index, STATISTICS).join(diagnostics)
    if robust is not None:
        _with_robust(table, robust, prob)
    if level.regression.first_stage is not None:
        _with_stages(table, level, robust is not None)
    return table
