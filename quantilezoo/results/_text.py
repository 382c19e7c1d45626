"""A summary laid out for a reader: in sections, with the sentences that go with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from quantilezoo._warnings import counted
from quantilezoo.results._level import Level, variable_of
from quantilezoo.results._robust.cautions import not_estimated, unknown_in
from quantilezoo.results._summary import NOT_ESTIMATED

if TYPE_CHECKING:
    from quantilezoo.results._fit import Fit

_FIXED_PLACES = {"ess_bulk": 0, "r_hat": 3, "inefficiency": 1}


@dataclass(frozen=True)
class Section:
    title: str
    #: Numbers already written as text.
    table: pd.DataFrame
    note: str = ""


def _written(value: float, places: int) -> str:
    if not np.isfinite(value):
        return "" if np.isnan(value) else str(value)
    return f"{value:.{places}f}" if places <= 8 and abs(value) < 1e12 else f"{value:.2e}"


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Each row's estimates as text, to the second or third digit of its standard deviation."""
    sd = table["sd"].where(table["sd"] > 0, 0.1).to_numpy()
    by_row = np.maximum(0, 1 - np.floor(np.log10(sd / 3))).astype(int)
    columns = {}
    for name in table.select_dtypes("number"):
        places = np.broadcast_to(_FIXED_PLACES.get(name, by_row), len(table))
        columns[name] = list(map(_written, table[name], places))
    return pd.DataFrame(columns, table.index)


def _eta_sentence(note: str, name: str) -> str:
    if NOT_ESTIMATED in note:
        return f"For eta the {note}, so it does not say whether {name} is endogenous."
    found = "evidence" if "excludes" in note else "no clear evidence"
    return f"For eta the {note}: there is {found} that {name} is endogenous."


def _section(level: Level, title: str, table: pd.DataFrame, note: str = "") -> Section:
    if unknown := unknown_in(table, level):
        note = f"{note} {not_estimated(unknown)}".lstrip()
    return Section(title, rounded(table), note)


def _sections_at(table: pd.DataFrame, level: Level) -> Iterator[Section]:
    chosen = variable_of(table.index) == "inclusion"
    main = table[~chosen]
    if stage := level.regression.first_stage:
        second, first = (main[main["stage"] == name] for name in ("second", "first"))
        verdict = _eta_sentence(table.at["eta", "note"], stage.endogenous)
        yield _section(level, "Second stage", second, verdict)
        yield _section(level, "First stage", first, f"First-stage F: {stage.f_statistic:.1f}.")
    else:
        yield _section(level, "", main)
    if chosen.any():
        chances = table.loc[chosen, "mean"].map("{:.3f}".format)
        yield Section("Inclusion probabilities", chances.to_frame("probability"))


def sections(fit: "Fit", summary: pd.DataFrame) -> Iterator[Section]:
    for level in fit._levels():
        table = summary.xs(level.tau) if fit._several else summary
        for section in _sections_at(table, level):
            parts = [f"Quantile {level.tau:g}" if level.tau else "", section.title]
            title = ": ".join(filter(None, parts)) or "Posterior"
            yield Section(title, section.table, section.note)


def run_line(fit: "Fit") -> str:
    posterior = fit.idata.posterior
    attrs, sizes = posterior.attrs, posterior.sizes
    chains = counted(sizes["chain"], "chain")
    return (
        f"Sampler {attrs['sampler']}: {chains} of {sizes['draw']:,} draws, after "
        f"{attrs['tuning_steps']:,} of tuning; seed {attrs['random_seed']}."
    )


def fit_as_text(fit: "Fit", summary: pd.DataFrame | None = None) -> str:
    blocks = [f"{fit.model}\n{run_line(fit)}"]
    for section in sections(fit, fit.summary() if summary is None else summary):
        table = section.table.rename_axis(None).to_string()
        blocks.append("\n".join(filter(None, [section.title, table, section.note])))
    return "\n\n".join(blocks)
