"""One HTML page that needs no other file, no network and no script."""

import pandas as pd

from quantilezoo._version import __version__
from quantilezoo._writing import write_whole
from quantilezoo.cli._printing import frames
from quantilezoo.cli._report import markup
from quantilezoo.cli._report.figures import attempt, result_figures, trace_figure
from quantilezoo.cli._summary import Summary


def _mixing(table: pd.DataFrame) -> str:
    parameters = table.index.get_level_values("parameter")
    table = table[~parameters.str.startswith("inclusion[")].dropna(subset=["ess_bulk"])
    if table.empty:
        return "There are too few draws to diagnose."
    return (
        f"The largest R-hat is {table['r_hat'].max():.3f}, and the smallest effective sample size "
        f"is {table['ess_bulk'].min():,.0f}."
    )


def _criteria(summary: Summary, known: pd.DataFrame | None) -> str:
    section = frames.criteria_section(frames.criteria_of(summary.fit) if known is None else known)
    return markup.table(section)


def write_report(
    path: str, summary: Summary, criteria: pd.DataFrame | None, warnings: list[str]
) -> None:
    """`warnings` may grow while the page is made, and so it is read last."""
    title, *details = str(summary.fit.model).split("\n")
    estimates = [markup.tag("h3", each.title) + markup.table(each) for each in summary.sections]
    parts = {
        "Model": [markup.definitions(details)],
        "Warnings": [],
        "Estimates": [*(markup.tag("p", note) for note in summary.notes), *estimates],
        "Plots": list(result_figures(summary)),
        "Criteria": [attempt("The criteria", lambda: _criteria(summary, criteria))],
        "Diagnostics": [markup.tag("p", _mixing(summary.table)), trace_figure(summary)],
    }
    none = markup.tag("p", "The command that made this page gave none.")
    parts["Warnings"] = [markup.tag("p", text, "warning") for text in warnings] or [none]
    page = markup.page(title, parts, f"Made by quantilezoo {__version__}.")
    write_whole(path, page.encode("utf-8", "backslashreplace"))
