"""The one table of a printed fit, with terms down and quantiles across, and the lines under it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from quantilezoo._warnings import counted, listed
from quantilezoo.results._level import Level, is_indicator
from quantilezoo.results._names import Names
from quantilezoo.results._rounding import written
from quantilezoo.results._shown import Shown
from quantilezoo.results._statistics import STATISTICS
from quantilezoo.results._tables import foot
from quantilezoo.results._tables.rows import CURVE, Style, cells_of, smooth_of

#: How each variable's rows are named. The others only serve the likelihood or the sampler.
_SHOWN = {
    "beta": "{}",
    "eta": "eta",
    "first_stage_beta": "first stage: {}",
    "group_sd": "sd of {}",
    "first_stage_group_sd": "first stage: sd of {}",
    "group_correlation": "correlation of {}",
    "cutpoints": "cut-point {}",
    "inclusion": "inclusion: {}",
}


def _ranges(means: np.ndarray) -> list[str]:
    """The lowest and the highest of `means`, which are (quantile, level)."""
    places = max(0, 2 - int(np.floor(np.log10(np.ptp(means) or 1))))
    return [f"{written(own.min(), places)} to {written(own.max(), places)}" for own in means]


def _rows(shown: Shown, summary: pd.DataFrame) -> Iterator[tuple[str, list[str]]]:
    level, count = shown.levels[0], len(shown.levels)
    figures, names = summary[STATISTICS].to_numpy().reshape(count, -1, 4), Names(level.model)
    rows = summary.index.get_level_values("parameter")[: figures.shape[1]]
    # The scale of a likelihood that describes the data is the errors' sd, as with brackets.
    labels, folds = _SHOWN | ({} if shown.working else {"sigma": "sigma"}), rows.map(level.folds)
    for k in np.flatnonzero(folds.isna() | ~folds.duplicated()):
        variable, _, entry = level.folds.get(rows[k], rows[k]).removesuffix("]").partition("[")
        if (label := labels.get(variable)) is None:
            continue
        if rows[k] in level.folds:
            means = figures[:, folds == folds[k], 0]
            yield f"{label.format(entry)}, {means.shape[1]:,} terms", _ranges(means)
        elif variable.endswith("beta") and (smooth := smooth_of(entry, level, names)):
            yield label.format(smooth), [CURVE] * count
        elif variable == "inclusion":
            yield label.format(entry), [written(mean, 2) for mean in figures[:, k, 0]]
        else:
            yield label.format(entry), cells_of(figures[:, k], Style("interval", None))


def estimates(shown: Shown, summary: pd.DataFrame) -> pd.DataFrame:
    """A line break parts each estimate from its interval."""
    rows = dict.fromkeys((label, *cells) for label, cells in _rows(shown, summary))
    headings = [f"quantile {level.tau:g}" if level.tau else "estimate" for level in shown.levels]
    return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], headings)


def design_line(shown: Shown) -> str:
    facts = foot.facts(shown.levels[0], shown, Names(shown.fit.model))
    counts = (
        f"{n:,} {what[0].lower()}{what[1:]}" for what, n in facts.items() if isinstance(n, int)
    )
    return f"{', '.join(counts)}; {shown.name}s{shown.qualifier}"


def convergence_line(shown: Shown, summary: pd.DataFrame) -> str:
    posterior, table = shown.fit.idata.posterior, summary[~is_indicator(summary.index)]
    verdict = "passed" if shown.fit._converged else "FAILED"
    if table["r_hat"].notna().any():
        verdict += f"; R-hat {table['r_hat'].max():.3f}, ESS {table['ess_bulk'].min():,.0f}"
    run = f"{counted(posterior.sizes['chain'], 'chain')} of {posterior.sizes['draw']:,} draws"
    return f"{verdict}; {run}, seed {posterior.attrs['random_seed']}"


def endogeneity_line(level: Level, summary: pd.DataFrame) -> str:
    eta = summary[summary.index.get_level_values("parameter") == "eta"]
    excludes = ((eta["lower"] > 0) | (eta["upper"] < 0)).to_numpy()
    where = f" at {listed(eta.index.get_level_values(0)[excludes], 25)}" if level.listed else ""
    found = f"evidence of it{where}, as eta's interval excludes zero"
    if not excludes.any():
        found = "no clear evidence of it, as eta's interval includes zero"
    if eta["sd"].isna().all():
        found = "not known, as eta has no interval"
    return f"{found}; first-stage F {level.model.first_stage_f:.1f}"


def slopes_line(test: pd.DataFrame) -> str:
    def p(value: float) -> str:
        return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"

    values = test["p_value"].dropna()
    slopes = values.drop("all", errors="ignore").rename(lambda row: row[len("beta[") : -1])
    if slopes.empty:
        return "could not be tested"
    if len(test) == 2:
        return f"{p(slopes.iloc[0])} for {slopes.index[0]}"
    said = [f"{p(value)} for {name}" for name, value in slopes[slopes < 0.05].items()]
    together = [f"{p(values['all'])} for all together"] if "all" in values else []
    return ", ".join(together + (said or ["p is 0.05 or more for each slope"]))
