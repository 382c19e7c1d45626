"""A table cut into titled sections, with the sentences that go with them, for any medium."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from quantilezoo.results._level import Level, is_indicator
from quantilezoo.results._robust.cautions import not_estimated
from quantilezoo.results._rounding import rounded
from quantilezoo.results._statistics import STATISTICS
from quantilezoo.results._summary import NOT_ESTIMATED

_ROBUST = ["robust_sd", "robust_lower", "robust_upper"]
_MIXING = ["ess_bulk", "r_hat", "inefficiency"]
DEVIANCE = "aic, bic, dic, waic and loo are on the deviance scale: lower is better."


class Section(NamedTuple):
    title: str
    #: Numbers already written as text.
    table: pd.DataFrame
    note: str = ""


def family_of(column: str) -> str:
    """The columns of a family belong side by side."""
    return next((each[0] for each in (STATISTICS, _ROBUST, _MIXING) if column in each), column)


def _eta_sentence(note: str, name: str) -> str:
    if NOT_ESTIMATED in note:
        return f"For eta the {note}, so it does not say whether {name} is endogenous."
    found = "evidence" if "excludes" in note else "no clear evidence"
    return f"For eta the {note}: there is {found} that {name} is endogenous."


def summary_sections(level: Level, summary: pd.DataFrame) -> Iterator[Section]:
    def section(title: str, table: pd.DataFrame, note: str = "") -> Section:
        lacking = table.index[table["robust_sd"].isna()] if "robust_sd" in table else []
        if unknown := [row for row in lacking if level.kinds[row].smooth]:
            note = f"{note} {not_estimated(unknown)}".lstrip()
        parts = filter(None, [f"Quantile {level.tau:g}" if level.tau else "", title])
        table = table.filter([*STATISTICS, *_ROBUST, *_MIXING, "probability"])
        return Section(": ".join(parts) or "Posterior", rounded(table).rename_axis(None), note)

    table = summary.xs(level.tau) if level.listed else summary
    main, chosen = table[~is_indicator(table.index)], table[is_indicator(table.index)]
    if stage := level.regression.first_stage:
        second, first = (main[main["stage"] == name] for name in ("second", "first"))
        verdict = _eta_sentence(table.at["eta", "note"], stage.endogenous)
        yield section("Second stage", second, verdict)
        yield section("First stage", first, f"First-stage F: {stage.f_statistic:.1f}.")
    else:
        yield section("", main)
    if len(chosen):
        yield section("Inclusion probabilities", chosen["mean"].to_frame("probability"))


def criteria_section(criteria: pd.Series | pd.DataFrame) -> Section:
    if isinstance(criteria, pd.Series):
        criteria = criteria.to_frame("value").T
    else:
        criteria = criteria.rename("quantile {:g}".format).rename_axis(None)
    return Section("Criteria", rounded(criteria).T, DEVIANCE)


def table_sections(table: pd.DataFrame | pd.Series) -> list[Section]:
    """A contrast, or the quantile of a ranking, heads its rows and is not repeated in each."""
    if "loo" in table and "rank" not in table:
        return [criteria_section(table)]
    if "tau" in table:
        ranks = rounded(table.drop(columns="tau")).groupby(table["tau"].to_numpy())
        return [Section(f"Quantile {tau:g}", rows) for tau, rows in ranks]
    if table.columns.nlevels > 1:
        table = table.stack(table.columns.names[1:], future_stack=True)
    if table.index.nlevels > 1 and table.index.names[0] == "contrast":
        contrasts = rounded(table).groupby(level=0, sort=False)
        return [Section(f"Contrast: {name}", rows.droplevel(0)) for name, rows in contrasts]
    return [Section("", rounded(table))]
