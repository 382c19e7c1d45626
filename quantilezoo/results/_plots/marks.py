"""Estimates with their intervals. Series differ in dash and marker, and not only in colour."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from quantilezoo.results._plots.canvas import Style

# From Okabe and Ito's palette for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv"
NO_INTERVAL = "No interval where it could not be estimated"

#: The mean, the lower end and the upper, along the first axis.
Estimate = np.ndarray


def estimate_of(table: pd.DataFrame) -> Estimate:
    return table[["mean", "lower", "upper"]].to_numpy(float).T


def style(number: int) -> Style:
    choices = {"color": _COLOURS, "linestyle": _DASHES, "marker": _MARKERS}
    return {key: values[number % len(values)] for key, values in choices.items()}


def quantile_styles(count: int) -> list[Style]:
    """For rising quantiles: from dark to light, which survives printing in grey."""
    if count == 1:
        return [style(0)]
    shades = colormaps["viridis"](np.linspace(0.0, 0.75, count))
    return [style(k) | {"color": tuple(shade)} for k, shade in enumerate(shades)]


def quantile_name(tau: float | None) -> str:
    return "" if tau is None else f"quantile {tau:g}"


def dodges(count: int) -> np.ndarray:
    """Shifts that set several series side by side within one row or column."""
    return (np.arange(count) - (count - 1) / 2) * min(0.25, 0.75 / count)


def band(
    panel: Axes, x: np.ndarray, estimate: Estimate, look: Style, marked: bool = False
) -> Line2D:
    panel.fill_between(x, *estimate[1:], color=look["color"], alpha=0.18, linewidth=0)
    look = look if marked else look | {"marker": None}
    return panel.plot(x, estimate[0], linewidth=1.3, markersize=3, **look)[0]


def whiskers(
    panel: Axes, at: np.ndarray, estimate: Estimate, look: Style, upright: bool = True
) -> Line2D:
    draw = panel.vlines if upright else panel.hlines
    points = (at, estimate[0]) if upright else (estimate[0], at)
    draw(at, *estimate[1:], color=look["color"], linewidth=1.3)
    look = look | {"linestyle": "none"}
    return panel.plot(*points, markersize=4, **look)[0]


def cloud(
    panel: Axes, at: float, values: np.ndarray, reach: float, look: Style, upright: bool = True
) -> Line2D:
    """A dot for each value, scattered sideways. The line that is returned is for a legend."""
    beside = at + np.random.default_rng(0).uniform(-reach, reach, len(values))
    x, y = (beside, values) if upright else (values, beside)
    alpha = float(np.clip(8 / np.sqrt(len(values)), 0.1, 0.6))
    panel.scatter(x, y, s=5, c=look["color"], alpha=alpha, linewidths=0, rasterized=True)
    return Line2D([], [], markersize=4, color=look["color"], marker="o", linestyle="none")


def across_quantiles(
    panel: Axes, taus: pd.Index, estimate: Estimate, look: Style, marked: bool = True
) -> Line2D:
    """A band along the quantiles, a whisker at a lone one, or a flat band if there is none."""
    panel.set_xlim(0, 1)
    panel.set_xticks([0.25, 0.5, 0.75])
    if taus[0] is None:
        return band(panel, np.arange(2), estimate.repeat(2, axis=1), look)
    at, order = taus.to_numpy(), taus.argsort()
    if len(at) == 1:
        return whiskers(panel, at, estimate, look)
    return band(panel, at[order], estimate[:, order], look, marked)


def gaps(estimates: np.ndarray) -> str:
    """A line for a caption, since a point with no interval would pass for an exact one."""
    return f"\n{NO_INTERVAL}" * bool(np.isnan(estimates).any())
