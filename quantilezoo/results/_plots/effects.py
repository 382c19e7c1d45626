"""Average effects, by contrast, category and quantile."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from quantilezoo.results._fit import Fit
from quantilezoo.results._plots import canvas, marks
from quantilezoo.results._prediction import categories_of

#: With more quantiles than this, their intervals no longer fit side by side in a row.
_MOST_SIDE_BY_SIDE = 5


def _along_quantiles(titles: list[str], taus: list[Any], values: np.ndarray, what: str) -> Figure:
    """`values` is (panel, quantile, estimate)."""
    figure, panels = canvas.titled_panels(titles, sharey=True)
    for panel, found in zip(panels, values, strict=True):
        marks.across_quantiles(panel, taus, marks.Estimate(*found.T), marks.style(0))
        panel.axhline(0, **canvas.RULE)
    canvas.label_axes(figure, "Quantile", what)
    return figure


def _in_rows(
    titles: list[str], rows: list[Any], taus: list[Any], values: np.ndarray, what: str
) -> Figure:
    """`values` is (panel, quantile, row, estimate)."""
    lines = max(canvas.folded(row, 34).count("\n") + 1 for row in rows)
    height = 0.4 + len(rows) * (0.15 + max(0.09 * len(taus), 0.12 * lines))
    figure, panels = canvas.titled_panels(titles, height, 2, sharex=True, sharey=True)
    looks, shifts, handles = marks.quantile_styles(len(taus)), marks.dodges(len(taus)), {}
    for panel, found in zip(panels, values, strict=True):
        for rank, j in enumerate(np.argsort([tau or 0 for tau in taus])):
            at, estimate = np.arange(len(rows)) + shifts[rank], marks.Estimate(*found[j].T)
            handle = marks.whiskers(panel, at, estimate, looks[rank], upright=False)
            handles[marks.quantile_name(taus[j])] = handle
        panel.axvline(0, **canvas.RULE)
        panel.tick_params(labelbottom=True)
        canvas.label_rows(panel, rows)
    canvas.label_axes(figure, what, "")
    canvas.add_legend(figure, handles)
    return figure


def _predicted(fit: Fit) -> str:
    r, response = fit._levels()[0].regression, fit.model._design.response.name
    outcome = r.outcome
    if not outcome.categories:
        return f"{r.law.predicts} of {response}"
    return f"probability that {response} is " + (
        str(outcome.categories[1]) if outcome.binary else "in the category"
    )


def plot(fit: Fit, name: str, change: float | None, between: Any, prob: float) -> Figure:
    table, levels = fit.effects(name, change, between=between, prob=prob), fit._levels()
    taus, categories = [level.tau for level in levels], categories_of(levels[0])
    contrasts = table.index.get_level_values("contrast").unique().tolist()
    values = np.column_stack(marks.estimate_of(table)).reshape(len(contrasts), len(taus), -1, 3)
    titles = [f"{name}: {contrast}" for contrast in contrasts]
    what = f"Change in the {_predicted(fit)}, with {marks.interval_name(prob)}"
    if len(taus) > (_MOST_SIDE_BY_SIDE if categories else 1):
        if categories:
            titles = [f"{category} ({title})" for title, category in product(titles, categories)]
        return _along_quantiles(titles, taus, values.swapaxes(1, 2).reshape(-1, len(taus), 3), what)
    if categories:
        return _in_rows(titles, categories, taus, values, what)
    return _in_rows([name], contrasts, taus, values.swapaxes(0, 2), what)
