"""Each level's effect, in rising order."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from quantilezoo._messages import Argument, InputError
from quantilezoo._numerics.rows import evenly_spaced
from quantilezoo._warnings import listed
from quantilezoo.results._estimands.parameters import group_effects, groups_of_fit
from quantilezoo.results._intervals import Intervals
from quantilezoo.results._names import Names
from quantilezoo.results._plots import canvas, marks
from quantilezoo.results._posterior import taus_of

#: The most levels that are named on the axis, and the most that are drawn.
_MOST_NAMED, _MOST_DRAWN = 30, 400


def plot(intervals: Intervals, terms: str | Sequence[str] | None) -> Figure:
    table, taus = group_effects(intervals), taus_of(intervals.store.likelihoods)
    of_rows = table.index.get_level_values("term")
    known = of_rows.unique().tolist()
    terms = known if terms is None else [terms] if isinstance(terms, str) else list(terms)
    if not terms or set(terms) - set(known):
        raise InputError(Argument("terms"), f" must be among {listed(known, 30)}, not {terms!r}.")
    sizes = [int((of_rows == term).sum()) // len(taus) for term in terms]
    named = max((size for size in sizes if size <= _MOST_NAMED), default=0)
    height = max(2.8, 0.5 + named * (0.1 + 0.05 * len(taus)))
    names, varying = Names(intervals.store.model), groups_of_fit(intervals.posts[0]).varying()
    titles = [names.of_groups_in_a_figure(term, varying[term]) for term in terms]
    figure, panels = canvas.titled_panels(titles, height, most_columns=2)
    looks, shifts, handles = marks.quantile_styles(len(taus)), marks.dodges(len(taus)), {}
    for panel, term, size in zip(panels, terms, sizes, strict=True):
        own = table[of_rows == term]
        estimates = marks.estimate_of(own).reshape(3, len(taus), size)
        order = np.argsort(-estimates[0].mean(axis=0), kind="stable")
        for j, look, shift in zip(taus.argsort(), looks, shifts, strict=True):
            if size <= _MOST_NAMED:
                handle = marks.whiskers(
                    panel, np.arange(size) + shift, estimates[:, j, order], look, False
                )
            else:
                ranks = evenly_spaced(size, _MOST_DRAWN)
                mean, *ends = estimates[:, j, estimates[0, j].argsort()[ranks]]
                width = min(1.3, 130 / len(ranks))
                panel.hlines(ranks + 1, *ends, color=look["color"], alpha=0.3, linewidth=width)
                line: canvas.Style = look | {"marker": None, "linewidth": 1.3}
                handle = panel.plot(mean, ranks + 1, **line)[0]
            handles[marks.quantile_name(taus[j])] = handle
        panel.axvline(0, **canvas.RULE)
        if size <= _MOST_NAMED:
            canvas.label_rows(panel, own.index.get_level_values("level")[order].tolist(), 20)
        else:
            apart = ", at each quantile" * (len(taus) > 1)
            panel.set_ylabel(f"Rank among {size:,} levels{apart}", **canvas.SMALL)
    canvas.label_axes(figure, "The level's effect, beyond the common terms", "")
    canvas.add_legend(
        figure, handles, f"With {intervals.caption}{marks.gaps(marks.estimate_of(table))}"
    )
    return figure
