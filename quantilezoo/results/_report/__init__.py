"""One HTML page that needs no other file, no network and no script."""

import re
import warnings
from collections.abc import Iterable
from os import PathLike

import pandas as pd

from quantilezoo._version import __version__
from quantilezoo._visible import visible
from quantilezoo._warnings import ConvergenceWarning, DataWarning, warn
from quantilezoo._writing import write_whole
from quantilezoo.results import _markup as markup
from quantilezoo.results._fit import Fit
from quantilezoo.results._level import is_indicator
from quantilezoo.results._overview import Overview
from quantilezoo.results._protocols import Clusters
from quantilezoo.results._report.figures import attempt, result_figures, trace_figure
from quantilezoo.results._sections import criteria_section

_LACKING_GLYPHS = "The plots' font lacks some characters of the labels. The tables have them all."


def _mixing(table: pd.DataFrame) -> str:
    table = table[~is_indicator(table.index)].dropna(subset=["ess_bulk"])
    if table.empty:
        return "There are too few draws to diagnose."
    return (
        f"The largest R-hat is {table['r_hat'].max():.3f}, and the smallest effective sample size "
        f"is {table['ess_bulk'].min():,.0f}."
    )


def write(
    path: str | PathLike[str],
    fit: Fit,
    prob: float,
    robust: bool | None,
    cluster: Clusters,
    given: Iterable[str] | None,
) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if given is None:
            fit.check()
        view = Overview(fit, prob=prob, robust=robust, cluster=cluster)
        estimates = view._estimates()
        criteria = attempt("The criteria", lambda: markup.table(criteria_section(fit.criteria())))
        parts = {
            "Model": [markup.definitions(view._details)],
            "Warnings": [],
            "Estimates": estimates,
            "Plots": list(result_figures(fit, view)),
            "Criteria": [criteria],
            "Diagnostics": [markup.tag("p", _mixing(view.table)), trace_figure(fit)],
        }
    # Matplotlib warns of each letter that it lacks.
    arisen = [
        DataWarning(_LACKING_GLYPHS) if re.match(r"Glyph \d+ ", str(w.message)) else w.message
        for w in caught
    ]
    ours = [each for each in arisen if isinstance(each, DataWarning | ConvergenceWarning)]
    said = dict.fromkeys(map(visible, [*(given or ()), *ours]))
    listed = [markup.tag("p", text, "warning") for text in said]
    parts["Warnings"] = listed or [markup.tag("p", "The checks for this page gave none.")]
    page = markup.page(view._title, parts, f"Made by quantilezoo {__version__}.")
    write_whole(path, page.encode("utf-8", "backslashreplace"))
    for each in {str(each): each for each in arisen}.values():
        warn(each)
