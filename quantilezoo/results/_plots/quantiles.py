"""The prediction against one raw variable, over the data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quantilezoo._formula.model_frame import ModelFrame
from quantilezoo._labels import level_name
from quantilezoo._numerics.design import MANY_LEVELS, Design
from quantilezoo._numerics.rows import Rows, evenly_spaced
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.terms.groups import Groups
from quantilezoo.results._estimands.effects import check_variable
from quantilezoo.results._estimands.predictions import categories_of, predictions
from quantilezoo.results._intervals import Intervals
from quantilezoo.results._names import Names
from quantilezoo.results._plots import canvas, marks, observed
from quantilezoo.results._posterior import rising

_GRID = 101


def _has_levels(design: ModelFrame, name: str) -> bool:
    return name in design.factors or design.frame[name].nunique() <= 2


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def place_of(times: pd.Series) -> np.ndarray:
    """Numbers as they are, dates as Matplotlib counts them, and durations in days."""
    if _is_numeric(times):
        return times.to_numpy(float)
    if times.dtype.kind == "m":
        return (times / pd.Timedelta(days=1)).to_numpy()
    times = times.dt.to_timestamp() if isinstance(times.dtype, pd.PeriodDtype) else times
    return dates.date2num(times.dt.tz_localize(None).to_numpy())


def _typical_rows(r: Regression, design: ModelFrame, name: str, values: Sequence[object]) -> Rows:
    """Rows in which only `name` varies."""
    columns, mass = {}, r.rows.mass
    for other in (each for each in design.predictors if each not in design.group_columns):
        typical = observed.commonest if _has_levels(design, other) else observed.median
        found = values if other == name else [typical(design.frame[other], mass)] * len(values)
        columns[other] = design.conform_column(pd.Series(found, name=other))
    # As in `effects`, a control variable does not follow the variable that changes.
    share, held = mass / mass.sum(), dict[str, Design | np.ndarray]()
    for key in r.unobserved:
        own = getattr(r.rows, key)
        if isinstance(own, Design):
            held[key] = Design.of(np.tile(own.totals(share), (len(values), 1)))
        else:
            held[key] = np.full(len(values), own @ share)
    return design.rows(pd.DataFrame(columns), "zero").having(**held)


def tick_dates(panel: Axes, column: pd.Series, most: int) -> None:
    """Mark the x axis with at most `most` dates, if the column holds dates."""
    if not _is_numeric(column) and column.dtype.kind != "m":
        panel.xaxis.set_major_locator(ticks := dates.AutoDateLocator(None, most - 2, most))
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))


def label_levels(panel: Axes, values: list[object], room: int) -> None:
    """`room` is the panel's width in characters."""
    labels = [f"{value:g}" if isinstance(value, float) else level_name(value) for value in values]
    width = room // len(labels) - 2
    turned = width < 12 and max(map(len, labels)) > width
    slant: canvas.Style = {"rotation": 90, "multialignment": "right"} if turned else {}
    labels = [canvas.folded(label, 24 if turned else width) for label in labels]
    panel.set_xticks(range(len(labels)), labels, **canvas.SMALL, **slant)
    panel.set_xlim(-0.5, len(labels) - 0.5)


def plot(intervals: Intervals, name: str) -> Figure:
    design, posts = intervals.design, rising(intervals.posts)
    check_variable(design, name)
    column, by_level = design.frame[name], _has_levels(design, name)
    at: np.ndarray
    if by_level:
        values = column.drop_duplicates().sort_values().tolist()
        at, x = np.arange(len(values)), pd.Index(values).get_indexer(column)
    elif _is_numeric(column):
        x = column.to_numpy(float)
        at = np.linspace(x.min(), x.max(), _GRID)
        values = at.tolist()
    else:
        times = column.drop_duplicates().sort_values()
        times = times.iloc[evenly_spaced(len(times), _GRID)]
        x, at, values = place_of(column), place_of(times), times.tolist()
    r = posts[0].regression
    rows = _typical_rows(r, design, name, values)
    estimates = predictions(intervals, posts, rows, rearrange=True)[[0, 2, 3]]
    intervals.warn()
    if many := by_level and len(values) >= MANY_LEVELS:
        # The levels go in the order of their expected category, counted from 1.
        order = np.argsort(estimates[0].mean(axis=1) @ np.arange(1, estimates.shape[3] + 1))
        estimates, x = estimates[:, order], order.argsort()[x]

    names, y, outcome = Names(posts[0].model), r.rows.y, r.outcome
    response, title = names.response, names.in_a_figure(name)
    categories, binary = categories_of(posts[0]), outcome.binary
    figure, panels = canvas.titled_panels(categories or [""], sharey=True)
    handles: dict[str, Artist] = {}
    looks, shifts = marks.quantile_styles(len(posts)), marks.dodges(len(posts))
    named = by_level and not many
    draw, mass, of_dots = marks.whiskers if named else marks.band, r.rows.mass, ""
    weighted = design.weights_name is not None
    for k, panel in enumerate(panels):
        for j, post in enumerate(posts):
            key = marks.quantile_name(post.tau) or "fitted"
            handles[key] = draw(panel, at + named * shifts[j], estimates[:, :, j, k], looks[j])
        if categories or binary:
            key = f"{'weighted' if weighted else 'observed'} share"
            handles[key] = observed.shares(panel, x, y == k + binary, mass, named)
        else:
            sized = weighted or design.frequencies_name is not None
            of_dots = observed.dots(panel, x, y, mass if sized else None, by_level)
        if named:
            label_levels(panel, values, 90 // min(len(panels), 4))
        elif not many:
            tick_dates(panel, column, 7)
    if named and panels[0].get_xticklabels()[0].get_rotation():
        figure.set_figheight(1.5 * figure.get_figheight())
    if binary:
        what = f"Probability that {response} is {outcome.categories[1]}"
    else:
        what = f"Probability of each category of {response}" if categories else response
    ranked = f"The {len(values):,} levels of {title}, in the order of their predictions"
    canvas.label_axes(figure, ranked if many else title, what)
    others = len(design.predictors) - len(design.group_columns) > 1
    held = "Other variables are at typical values" * others
    more = ". ".join(
        filter(None, [held, "Group effects are at zero" * bool(Groups.of(r)), of_dots])
    )
    canvas.add_legend(figure, handles, f"With {intervals.caption}{marks.gaps(estimates)}\n{more}")
    return figure
