"""The fitted density of the error, over the residuals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quantilezoo.results._fit import Fit
from quantilezoo.results._level import Level, describe
from quantilezoo.results._plots import canvas, marks

_DRAWS = 400
_PROB = 0.95
#: The share of each tail that the axis leaves out.
_TAIL = 0.005
#: Where a smaller share of the rows could show a residual, the histogram would be noise.
_LEAST_VISIBLE = 0.05


@dataclass(frozen=True)
class _Errors:
    stage: str
    #: Of an array of (draw, value).
    log_density: Callable[[np.ndarray], np.ndarray]
    #: Values that show how far the axis must reach.
    sample: np.ndarray
    residuals: np.ndarray | None = None
    #: Each residual's share of the total probability.
    weights: np.ndarray | None = None


def _uncensored(outcome: Any, y: np.ndarray, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residuals seen, each weighted by one over the rows in which it could have been."""
    residuals, ordered = (y - fitted)[(y > outcome.left) & (y < outcome.right)], np.sort(fitted)
    first, last = (
        np.searchsorted(ordered, end - residuals) for end in (outcome.left, outcome.right)
    )
    enough = last - first >= _LEAST_VISIBLE * len(y)
    return residuals[enough], 1 / (last - first)[enough]


def _errors(level: Level, draws: dict[str, np.ndarray]) -> Iterator[_Errors]:
    r, means, first = level.regression, level.means, level.regression.first_stage
    sample = r.law.draw(np.random.default_rng(0), np.zeros((len(draws["beta"]), 50)), draws)
    seen = () if r.outcome.discrete else _uncensored(r.outcome, r.rows.y, r.location(means))
    stage = "" if first is None else "second stage"
    yield _Errors(stage, lambda e: r.law.log_density(e, np.zeros(e.shape), draws), sample, *seen)
    if first is not None:
        control = first.errors(means, r.rows)
        weights = np.full(len(control), 1 / len(control))
        yield _Errors(
            "first stage", lambda e: first.log_density(e, draws), control, control, weights
        )


def _draw(panel: Axes, errors: _Errors, draws: int) -> dict[str, Any]:
    observed = errors.residuals is not None and len(errors.residuals) > 0
    samples: list[Any] = [errors.sample, errors.residuals][: 1 + observed]
    ends = [np.quantile(sample, [_TAIL, 1 - _TAIL]) for sample in samples]
    # Zero joins the grid because the density may have a cusp there.
    x = np.union1d(np.linspace(np.min(ends), np.max(ends), 240), [0.0])
    with np.errstate(divide="ignore"):
        mean, _, lower, upper = describe(np.exp(errors.log_density(np.tile(x, (draws, 1)))), _PROB)
    handles = {}
    if observed:
        low, high = ends[1] if np.ptp(ends[1]) else x[[0, -1]]
        edges = np.linspace(low, high, int(np.clip(np.sqrt(len(samples[1])), 10, 60)))
        heights = np.histogram(samples[1], edges, weights=errors.weights)[0] / np.diff(edges)
        handles["residuals"] = panel.stairs(heights, edges, fill=True, color="0.82")
    curve = marks.band(panel, x, marks.Estimate(mean, lower, upper), marks.style(0))
    panel.set_ylim(bottom=0)
    return handles | {f"fitted density, with {marks.interval_name(_PROB)}": curve}


def plot(fit: Fit) -> Figure:
    levels = sorted(fit._levels(), key=lambda level: level.tau or 0)
    if levels[0].regression.law.discrete:
        raise ValueError("A Poisson model has no error term, and so no error density.")
    found = [(level, each) for level in levels for each in _errors(level, level.thinned(_DRAWS))]
    names = [filter(None, [marks.quantile_name(level.tau), each.stage]) for level, each in found]
    titles = [", ".join(parts).capitalize() for parts in names]
    figure, panels = canvas.titled_panels(titles, most_columns=2 if found[0][1].stage else 4)
    handles: dict[str, Any] = {}
    for panel, (level, errors) in zip(panels, found, strict=True):
        handles |= _draw(panel, errors, min(level.size, _DRAWS))
    latent = levels[0].regression.outcome.discrete
    canvas.label_axes(figure, "Error of the latent variable" if latent else "Error", "Density")
    canvas.add_legend(figure, handles)
    return figure
