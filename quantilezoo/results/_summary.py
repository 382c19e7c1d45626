"""The table of a posterior."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from quantilezoo.results._level import Level, by_tau
from quantilezoo.results._mixing import ess_and_r_hat
from quantilezoo.results._robust import Robust, cautions
from quantilezoo.results._robust.source import smooth_rows
from quantilezoo.results._shown import Shown
from quantilezoo.results._statistics import STATISTICS, describe

NOT_ESTIMATED = "could not be estimated"


def _diagnosed(level: Level, rows: list[str]) -> pd.DataFrame:
    parts = [(ess_and_r_hat(each), np.ptp(each, axis=(1, 2)) == 0) for each in level.stacks(rows)]
    found, still = map(np.concatenate, zip(*parts, strict=True))
    still &= ~np.isnan(found[:, 0])
    found[still] = 1.0, np.inf
    found[still & [level.kinds[row].discrete for row in rows]] = np.nan
    table = pd.DataFrame(found, pd.Index(rows, name="parameter"), ["ess_bulk", "r_hat"])
    return table.assign(inefficiency=level.whole_size / table["ess_bulk"])


def diagnose(levels: list[Level]) -> list[pd.DataFrame]:
    """Each quantile's ESS and R-hat. A joint fit's differ only in `beta`, whose rows come first."""
    found = [_diagnosed(levels[0], list(levels[0].scalars))]
    own = [row for row, kind in levels[0].kinds.items() if kind.name == "beta"]
    for level in levels[1:]:
        if level.joint:
            found.append(pd.concat([_diagnosed(level, own), found[0].drop(own)]))
        else:
            found.append(_diagnosed(level, list(level.scalars)))
    return found


def _stretched(row: pd.Series, sd: float, low: float, high: float) -> np.ndarray:
    """The posterior interval of a bounded parameter, stretched by robust sd over posterior sd.

    One that is symmetric about the mean would pass the bounds.
    """
    there, back = (np.log, np.exp) if np.isinf(high) else (logit, expit)
    width = 1.0 if np.isinf(high) else high - low
    centre, *ends = there((row[["mean", "lower", "upper"]].to_numpy(float) - low) / width)
    return low + width * back(centre + (np.array(ends) - centre) * sd / row["sd"])


def _robustly(level: Level, table: pd.DataFrame, prob: float, robust: Robust) -> pd.DataFrame:
    """An indicator or a count is no smooth function of the data, and so has no robust figures."""
    rows = smooth_rows(level)
    spread = robust.margin(level).of_summary(len(rows))
    sd, reach = (pd.Series(each, rows) for each in (np.sqrt(spread.variance), spread.reach(prob)))
    found = table.assign(sd=sd, lower=table["mean"] - reach, upper=table["mean"] + reach)
    for row in rows:
        if bounds := level.kinds[row].bounds:
            found.loc[row, ["lower", "upper"]] = _stretched(table.loc[row], sd[row], *bounds)
    cautions.warn_of_unknown(level, ~np.isnan(spread.variance))
    return found


def _with_stages(table: pd.DataFrame, level: Level) -> None:
    table["stage"] = ["first" if kind.first_stage else "second" for kind in level.kinds.values()]
    lower, upper = table.loc["eta", ["lower", "upper"]]
    verdict = "includes zero" if lower <= 0 <= upper else "excludes zero"
    if np.isnan([lower, upper]).any():
        verdict = NOT_ESTIMATED
    table["note"] = np.where(table.index == "eta", f"interval {verdict}", "")


def summarise(shown: Shown, mixing: list[pd.DataFrame]) -> pd.DataFrame:
    tables, levels, prob = [], shown.levels, shown.prob
    if robust := shown.covariance:
        cautions.warn_of_design(robust, levels)
    for level, known in zip(levels, mixing, strict=True):
        found = np.hstack(
            [describe(each.reshape(len(each), -1).T, prob) for each in level.stacks(known.index)]
        )
        table = pd.DataFrame(found.T, known.index, STATISTICS).join(known)
        table = shown.blanked(_robustly(level, table, prob, robust) if robust else table)
        if level.regression.first_stage is not None:
            _with_stages(table, level)
        tables.append(table[[kind.shown for kind in level.kinds.values()]])
    return shown.labelled(by_tau(levels, tables))
