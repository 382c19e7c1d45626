"""The prediction against one raw variable, over the data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quantilezoo._labels import level_name
from quantilezoo._numerics import indexed
from quantilezoo._numerics.rows import Rows, evenly_spaced
from quantilezoo.results._effects import check_variable
from quantilezoo.results._fit import Fit
from quantilezoo.results._level import rising
from quantilezoo.results._plots import canvas, marks
from quantilezoo.results._prediction import categories_of, described
from quantilezoo.results._protocols import Design, Regression

_GRID = 101
_MOST_POINTS = 3_000
_BINS = 10


def _has_levels(design: Design, name: str) -> bool:
    return name in design.factors or design.frame[name].nunique() <= 2


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _middle(column: pd.Series) -> object:
    return column.median() if _is_numeric(column) else column.sort_values().iloc[len(column) // 2]


def _days(times: pd.Series) -> np.ndarray:
    """Dates as Matplotlib counts them, and durations in days."""
    if times.dtype.kind == "m":
        return (times / pd.Timedelta(days=1)).to_numpy()
    times = times.dt.to_timestamp() if isinstance(times.dtype, pd.PeriodDtype) else times
    return dates.date2num(times.dt.tz_localize(None).to_numpy())


def _typical_rows(r: Regression, design: Design, name: str, values: Sequence[object]) -> Rows:
    """Rows in which only `name` varies."""
    columns = {}
    for other in design.predictors:
        column = design.frame[other]
        typical = column.mode().iloc[0] if _has_levels(design, other) else _middle(column)
        found = values if other == name else [typical] * len(values)
        columns[other] = design.conform_column(pd.Series(found, name=other))
    # As in `effects`, a control variable does not follow the variable that changes.
    share = np.full(len(r.rows), 1 / len(r.rows))
    means = {name: indexed.pulled(getattr(r.rows, name), share) for name in r.unobserved}
    held = {name: np.broadcast_to(m, (len(values), *m.shape)) for name, m in means.items()}
    return design.rows(pd.DataFrame(columns)).having(**held)


def _observations(panel: Axes, x: np.ndarray, y: np.ndarray, jitter: bool) -> None:
    rng = np.random.default_rng(0)
    shown = rng.permutation(len(x))[:_MOST_POINTS]
    x = x[shown] + jitter * rng.uniform(-0.35, 0.35, len(shown))
    look: canvas.Style = {"s": 7, "color": "0.5", "alpha": 0.5, "linewidths": 0}
    panel.scatter(x, y[shown], zorder=1.5, rasterized=True, **look)  # over bands, under curves


def _shares(panel: Axes, x: np.ndarray, happened: np.ndarray, by_value: bool) -> Artist:
    """The share of rows in the category, by value or in bins of about equal size."""
    few = by_value or len(np.unique(x)) <= _BINS
    groups = x if few else pd.qcut(x, _BINS, labels=False, duplicates="drop")
    means = pd.DataFrame({"x": x, "share": happened}).groupby(groups).mean()
    return panel.scatter(means["x"], means["share"], s=16, marker="x", color="0.4", linewidths=0.9)


def _label_levels(panel: Axes, values: list[object], room: int) -> None:
    """`room` is the panel's width in characters."""
    labels = [f"{value:g}" if isinstance(value, float) else level_name(value) for value in values]
    width = room // len(labels) - 2
    turned = width < 12 and max(map(len, labels)) > width
    slant: canvas.Style = {"rotation": 90, "multialignment": "right"} if turned else {}
    labels = [canvas.folded(label, 24 if turned else width) for label in labels]
    panel.set_xticks(range(len(labels)), labels, **canvas.SMALL, **slant)
    panel.set_xlim(-0.5, len(labels) - 0.5)


def plot(fit: Fit, name: str, prob: float) -> Figure:
    design, levels = fit.model._design, rising(fit._levels())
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
        x, at, values = _days(column), _days(times), times.tolist()
    r = levels[0].regression
    estimates = described(levels, _typical_rows(r, design, name, values), prob, True)[[0, 2, 3]]
    if many := by_level and len(values) >= indexed.MANY_LEVELS:
        # Categories count by their number, so that their probabilities give the expected one.
        order = np.argsort(estimates[0].mean(axis=1) @ np.arange(1, estimates.shape[3] + 1))
        estimates, x = estimates[:, order], order.argsort()[x]

    response, y, outcome = design.response.name, r.rows.y, r.outcome
    categories, binary = categories_of(levels[0]), outcome.binary
    figure, panels = canvas.titled_panels(categories or [""], sharey=True)
    handles: dict[str, Artist] = {}
    looks, shifts = marks.quantile_styles(len(levels)), marks.dodges(len(levels))
    named = by_level and not many
    draw = marks.whiskers if named else marks.band
    for k, panel in enumerate(panels):
        for j, level in enumerate(levels):
            key = marks.quantile_name(level.tau) or "fitted"
            handles[key] = draw(panel, at + named * shifts[j], estimates[:, :, j, k], looks[j])
        if categories or binary:
            handles["observed share"] = _shares(panel, x, y == k + binary, named)
        else:
            _observations(panel, x, y, by_level)
        if named:
            _label_levels(panel, values, 90 // min(len(panels), 4))
        elif not many and not _is_numeric(column) and column.dtype.kind != "m":
            panel.xaxis.set_major_locator(ticks := dates.AutoDateLocator(maxticks=7))
            panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))
    if named and panels[0].get_xticklabels()[0].get_rotation():
        figure.set_figheight(1.5 * figure.get_figheight())
    if binary:
        what = f"Probability that {response} is {outcome.categories[1]}"
    else:
        what = f"Probability of each category of {response}" if categories else str(response)
    ranked = f"The {len(values):,} levels of {name}, in the order of their predictions"
    canvas.label_axes(figure, ranked if many else name, what)
    held = ", other variables at typical values" * (len(design.predictors) > 1)
    canvas.add_legend(figure, handles, f"With {marks.interval_name(prob)}s{held}")
    return figure
