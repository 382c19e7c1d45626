"""Warnings about a finished run, each with what to do."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from quantilezoo._compat import groups_of
from quantilezoo._warnings import ConvergenceWarning, DataWarning, warn
from quantilezoo.results._censoring import censoring_problems
from quantilezoo.results._level import variable_of

if TYPE_CHECKING:
    from quantilezoo.results._fit import Fit

MOST_R_HAT = 1.01
LEAST_ESS = 400
_MOST_INCLUSION_GAP = 0.15


def _where(label: Any) -> str:
    return f"{label[1]} at quantile {label[0]:g}" if isinstance(label, tuple) else label


def _mixing(table: pd.DataFrame, sampler: str, draws: int) -> Iterator[str]:
    # An indicator that rarely flips has a meaningless R-hat. The chains' means judge those.
    table = table[variable_of(table.index) != "inclusion"]
    worst, least = table["r_hat"].max(), table["ess_bulk"].min()
    faults = []
    if np.isnan(least):
        faults.append("there are too few draws to diagnose")
    if worst > MOST_R_HAT:
        faults.append(f"R-hat is {worst:.3f} for {_where(table['r_hat'].idxmax())}")
    if least < LEAST_ESS:
        faults.append(
            f"the effective sample size is {least:.0f} for {_where(table['ess_bulk'].idxmin())}"
        )
    if faults:
        factor = np.clip(2 * LEAST_ESS / np.nan_to_num(least, nan=1.0), 2, 20)
        advice = f"Run longer, with draws={int(np.ceil(draws * factor / 1000)) * 1000}"
        advice += " and more tuning" if sampler == "auto" else ", or use sampler='auto'"
        modes = " Chains that still disagree may be in different modes." * bool(worst > 1.1)
        yield (
            f"The chains may not have converged: {', and '.join(faults)} (wanted: R-hat at most "
            f"{MOST_R_HAT}, and {LEAST_ESS} effective draws). {advice}.{modes}"
        )


def _nuts_faults(groups: dict[str, Any]) -> Iterator[str]:
    if divergences := int(groups["sample_stats"]["diverging"].sum()):
        yield (
            f"NUTS had {divergences} divergences, so its draws may be biased. Use sampler='auto', "
            "which needs no gradients, or more informative priors."
        )
    if "mixture" in groups:
        last = groups["mixture"]["mixture_weight"].isel(component=-1).mean(["chain", "draw"])
        if (weight := float(last.max())) > 0.01:
            yield (
                f"The last stick of the truncated mixture holds {weight:.1%} of the weight, so the "
                "truncation matters. Use sampler='auto', which does not truncate."
            )


def convergence_problems(fit: "Fit") -> list[str]:
    groups = groups_of(fit.idata)
    posterior = groups["posterior"]
    sampler = posterior.attrs["sampler"]
    found = list(_mixing(fit._diagnostics(), sampler, posterior.sizes["draw"]))
    if sampler == "nuts":
        found += _nuts_faults(groups)
    if "inclusion" in posterior:
        means = posterior["inclusion"].mean("draw")
        if (gap := float((means.max("chain") - means.min("chain")).max())) > _MOST_INCLUSION_GAP:
            found.append(
                f"The chains' inclusion probabilities differ by up to {gap:.2f}. Run longer."
            )
    return found


def warn_of_problems(fit: "Fit") -> None:
    for problem in convergence_problems(fit):
        warn(problem, ConvergenceWarning)
    for problem in censoring_problems(fit._levels(), fit.model.terms):
        warn(problem, DataWarning)
