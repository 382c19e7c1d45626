"""One HTML page that needs no other file, no network and no script."""

import re
import warnings
from collections.abc import Iterable
from os import PathLike

from quantilezoo._version import __version__
from quantilezoo._visible import visible
from quantilezoo._warnings import ConvergenceWarning, DataWarning, warn
from quantilezoo._writing import write_whole
from quantilezoo.results import _markup as markup
from quantilezoo.results._fit import Fit
from quantilezoo.results._folding import EXPLAINED
from quantilezoo.results._overview import Overview
from quantilezoo.results._protocols import Clusters
from quantilezoo.results._report.figures import attempt, result_figures, trace_figure
from quantilezoo.results._sections import (
    Section,
    criteria_section,
    equal_slopes,
    slopes_section,
    summary_sections,
)
from quantilezoo.results._shown import warnings_of

_LACKING_GLYPHS = "The plots' font lacks some characters of the labels. The tables have them all."


def _every_parameter(view: Overview) -> list[str]:
    shown, attrs = view._shown, view._shown.fit.idata.posterior.attrs
    level = shown.levels[0]
    notes = [f"Sampler {attrs['sampler']}, after {attrs['tuning_steps']:,} iterations of tuning."]
    notes += [EXPLAINED] * bool(level.folds)
    sections = [own for each in shown.levels for own in summary_sections(each, view.table)]
    return [*(markup.tag("p", note) for note in notes), *map(_titled, sections)]


def _titled(section: Section) -> str:
    return markup.tag("h3", section.title) + markup.table(section)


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
        view = Overview(fit, prob=prob, robust=robust, cluster=cluster)
        estimates = view._pieces()
        if (test := equal_slopes(view._shown)) is not None:
            estimates.append(_titled(slopes_section(test)))
        criteria = attempt("The criteria", lambda: markup.table(criteria_section(fit.criteria())))
        parts = {
            "Model": [markup.definitions(view._model)],
            "Warnings": [],
            "Estimates": estimates,
            "Plots": list(result_figures(fit, view)),
            "Criteria": [criteria],
            "Diagnostics": [*_every_parameter(view), trace_figure(fit)],
        }
    # Matplotlib warns of each letter that it lacks.
    arisen = [
        DataWarning(_LACKING_GLYPHS) if re.match(r"Glyph \d+ ", str(w.message)) else w.message
        for w in caught
    ]
    ours = [each for each in arisen if isinstance(each, DataWarning | ConvergenceWarning)]
    found = (each.removeprefix("Warning: ") for each in warnings_of(fit, [*(given or ()), *ours]))
    said = dict.fromkeys(map(visible, found))
    listed = [markup.tag("p", text, "warning") for text in said]
    parts["Warnings"] = listed or [markup.tag("p", "The model, the fit and this page gave none.")]
    page = markup.page(view._title, parts, f"Made by quantilezoo {__version__}.")
    write_whole(path, page.encode("utf-8", "backslashreplace"))
    for each in {str(each): each for each in arisen}.values():
        warn(each)
