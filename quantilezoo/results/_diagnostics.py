"""Warnings about a finished run, each with what to do."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtri

from quantilezoo._compat import groups_of
from quantilezoo._messages import Argument, Message
from quantilezoo._warnings import ConvergenceWarning, recording, warn
from quantilezoo.results._censoring import censoring_problems
from quantilezoo.results._joint.misfit import fit_apart, group_misfits
from quantilezoo.results._level import Level, by_tau, is_indicator

if TYPE_CHECKING:
    from quantilezoo.results._fit import Fit

MOST_R_HAT = 1.01
LEAST_ESS = 400
_MOST_INCLUSION_GAP = 0.15
_AUTO = Argument("sampler", "auto")


def _where(label: str | tuple[float, str]) -> str:
    tau, row = label if isinstance(label, tuple) else (0.0, label)
    return f"{row} at quantile {tau:g}" if tau else row


def most_r_hat(count: int, chains: int) -> float:
    """The limit for the largest R-hat of `count` parameters, such as the levels of a factor.

    Where chains have mixed, R-hat less 1 is close to a multiple of a chi-squared variable. The
    limit grows as its upper 5% point does when the parameters share that chance (Bonferroni).
    """
    freedom = 2 * max(chains, 2) - 1
    return 1 + (MOST_R_HAT - 1) * chdtri(freedom, 0.05 / count) / chdtri(freedom, 0.05)


def _mixing(levels: list[Level], table: pd.DataFrame, sampler: str) -> Iterator[str]:
    chains, draws = (levels[0].whole.sizes[name] for name in ("chain", "draw"))
    # An indicator that rarely flips has a meaningless R-hat. The chains' means judge those.
    table = table[~is_indicator(table.index)]
    many = [*levels[0].folds, *(row for row, kind in levels[0].kinds.items() if not kind.shown)]
    among_many = table.index.get_level_values("parameter").isin(many)
    limits = np.where(among_many, most_r_hat(max(1, among_many.sum()), chains), MOST_R_HAT)
    high, least = table["r_hat"][table["r_hat"] > limits], table["ess_bulk"].min()
    faults, worst, limit = [], high.max(), MOST_R_HAT
    if np.isnan(least):
        faults.append("there are too few draws to diagnose")
    if len(high):
        faults.append(f"R-hat is {worst:.3f} for {_where(high.idxmax())}")
        limit = limits[table.index.get_loc(high.idxmax())]
    if least < LEAST_ESS:
        faults.append(
            f"the effective sample size is {least:.0f} for {_where(table['ess_bulk'].idxmin())}"
        )
    if faults:
        factor = np.clip(2 * LEAST_ESS / np.nan_to_num(least, nan=1.0), 2, 20)
        longer = Argument("draws", int(np.ceil(draws * factor / 1000)) * 1000)
        advice = " and more tuning" if sampler == "auto" else Message(", or use ", _AUTO)
        modes = " Chains that still disagree may be in different modes." * bool(worst > 1.1)
        yield Message(
            f"The chains may not have converged: {', and '.join(faults)} (wanted: R-hat at most "
            f"{limit:.4g}, and {LEAST_ESS} effective draws). Run longer, with ",
            *(longer, advice, f".{modes}"),
        )


def _nuts_faults(groups: dict[str, xr.Dataset]) -> Iterator[str]:
    if divergences := int(groups["sample_stats"]["diverging"].sum()):
        fault = f"NUTS had {divergences} divergences, so its draws may be biased. Use "
        yield Message(fault, _AUTO, ", which needs no gradients, or more informative priors.")
    if "mixture" in groups:
        last = groups["mixture"]["mixture_weight"].isel(component=-1).mean(["chain", "draw"])
        if (weight := float(last.max())) > 0.01:
            fault = f"The last stick of the truncated mixture holds {weight:.1%} of the weight, so "
            yield Message(
                fault, "the truncation matters. Use ", _AUTO, ", which does not truncate."
            )


def _table(levels: list[Level], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The diagnostics as one table. What a joint fit's quantiles share is listed once, at tau 0."""
    if not (levels[0].joint and levels[0].listed):
        return by_tau(levels, tables)
    own = tables[0].index.str.startswith("beta[")
    parts = {level.tau: table[own] for level, table in zip(levels, tables, strict=True)}
    return pd.concat(parts | {0.0: tables[0][~own]}, names=["tau"])


def least_ess(fit: "Fit") -> float:
    levels = fit._levels()
    table = _table(levels, fit._diagnose(levels))
    return float(table["ess_bulk"][~is_indicator(table.index)].min())


def mixing_problems(fit: "Fit") -> Iterator[str]:
    """Those that longer chains may mend."""
    posterior, levels = groups_of(fit.idata)["posterior"], fit._levels()
    yield from _mixing(levels, _table(levels, fit._diagnose(levels)), posterior.attrs["sampler"])
    if "inclusion" in posterior:
        means = posterior["inclusion"].mean("draw")
        if (gap := float((means.max("chain") - means.min("chain")).max())) > _MOST_INCLUSION_GAP:
            yield f"The chains' inclusion probabilities differ by up to {gap:.2f}. Run longer."


def convergence_problems(fit: "Fit") -> Iterator[Warning]:
    yield from map(ConvergenceWarning, mixing_problems(fit))
    if (groups := groups_of(fit.idata))["posterior"].attrs["sampler"] == "nuts":
        yield from map(ConvergenceWarning, _nuts_faults(groups))


def other_problems(fit: "Fit") -> list[Warning]:
    levels = fit._levels()
    with recording(quiet=True) as said:
        for problem in censoring_problems(levels):
            warn(problem)
        for misfit in group_misfits(levels[0]):  # A new fit with one is refused.
            warn(Message(misfit, fit_apart(levels[0])))
        for level in levels:
            if level.regression.hierarchies:
                level.regression.check_fit(level.means)
    return said
