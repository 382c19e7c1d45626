"""The fitted density of the error, over the residuals."""

from collections.abc import Callable
from itertools import product

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quantilezoo._messages import InputError
from quantilezoo.results._fit import Fit
from quantilezoo.results._level import Level, rising
from quantilezoo.results._plots import canvas, marks
from quantilezoo.results._protocols import Outcome
from quantilezoo.results._statistics import describe

_DRAWS = 400
_PROB = 0.95
#: The share of each tail that the axis leaves out.
_TAIL = 0.005
#: Where a smaller share of the rows could show a residual, the histogram would be noise.
_LEAST_VISIBLE = 0.05
#: From values of the error to their log-density, as (draw, value).
_Density = Callable[[np.ndarray], np.ndarray]


def _uncensored(
    outcome: Outcome, y: np.ndarray, fitted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals seen, each weighted by one over the rows in which it could have been."""
    residuals, ordered = (y - fitted)[(y > outcome.left) & (y < outcome.right)], np.sort(fitted)
    first, last = (
        np.searchsorted(ordered, end - residuals) for end in (outcome.left, outcome.right)
    )
    enough = last - first >= _LEAST_VISIBLE * len(y)
    return residuals[enough], 1 / (last - first)[enough]


def _draw(
    panel: Axes, law: np.ndarray, density: _Density, residuals: np.ndarray, weights: np.ndarray
) -> dict[str, Artist]:
    """The axis reaches over a sample of the `law`. `weights` are the residuals' probabilities."""
    ends = [np.quantile(sample, [_TAIL, 1 - _TAIL]) for sample in (law, residuals) if len(sample)]
    # Zero joins the grid because the density may have a cusp there.
    x = np.union1d(np.linspace(np.min(ends), np.max(ends), 240), [0.0])
    with np.errstate(divide="ignore"):
        estimate = describe(np.exp(density(x)), _PROB)[[0, 2, 3]]
    handles: dict[str, Artist] = {}
    if len(residuals):
        low, high = ends[1] if np.ptp(ends[1]) else x[[0, -1]]
        edges = np.linspace(low, high, int(np.clip(np.sqrt(len(residuals)), 10, 60)))
        heights = np.histogram(residuals, edges, weights=weights)[0] / np.diff(edges)
        handles["residuals"] = panel.stairs(heights, edges, fill=True, color="0.82")
    curve = marks.band(panel, x, estimate, marks.style(0))
    panel.set_ylim(bottom=0)
    return handles | {f"fitted density, with {marks.interval_name(_PROB)}": curve}


def _draw_stage(panel: Axes, level: Level, stage: str) -> dict[str, Artist]:
    r, means, draws = level.regression, level.means, level.thinned(_DRAWS)
    zeros = np.zeros((len(draws["beta"]), 1))
    if stage == "first stage" and (first := r.first_stage):
        control = first.errors(means, r.rows)
        seen = control, np.full(len(control), 1 / len(control))
        return _draw(panel, control, lambda x: first.log_density(x + zeros, draws), *seen)
    sample = r.law.draw(np.random.default_rng(0), zeros.repeat(50, axis=1), draws)
    seen = np.empty(0), np.empty(0)
    if not r.outcome.discrete:
        seen = _uncensored(r.outcome, r.rows.y, r.location(means))
    return _draw(panel, sample, lambda x: r.law.log_density(x + zeros, 0 * x + zeros, draws), *seen)


def plot(fit: Fit) -> Figure:
    levels = rising(fit._levels())
    r = levels[0].regression
    if r.law.discrete:
        raise InputError("A Poisson model has no error term, and so no error density.")
    found = list(product(levels, ["second stage", "first stage"] if r.first_stage else [""]))
    names = [filter(None, [marks.quantile_name(level.tau), stage]) for level, stage in found]
    titles = [", ".join(parts).capitalize() for parts in names]
    figure, panels = canvas.titled_panels(titles, most_columns=2 if r.first_stage else 4)
    handles: dict[str, Artist] = {}
    for panel, (level, stage) in zip(panels, found, strict=True):
        handles |= _draw_stage(panel, level, stage)
    what = "Error of the latent variable" if r.outcome.discrete else "Error"
    canvas.label_axes(figure, what, "Density")
    canvas.add_legend(figure, handles)
    return figure
