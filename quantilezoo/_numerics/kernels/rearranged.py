"""The cdf and density of the joint model at any row, even one whose quantiles cross.

Sorting a quantile function gives the law of its value at a uniform tau. So each stretch on which it
is monotone adds the share of the taus at which it lies below a value.
"""

import math
from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel


@partial(kernel, inline="always")
def _expit(z: float) -> float:
    return 1.0 / (1.0 + math.exp(-z))


@kernel
def _add_stretch(
    out: np.ndarray,
    values: np.ndarray,
    start: float,
    curve: tuple[float, float, float],
    ends: tuple[float, float],
    density: bool,
) -> None:
    """`curve` is a height, spread and curvature at the logit `start`, which `ends` count from."""
    (height, spread, curvature), (first, last) = curve, ends
    # A tail has an infinite end, and no curvature.
    rising = spread + (curvature * (first + last) / 2.0 if curvature else 0.0) > 0.0
    at_first = height + first * (spread + (0.5 * curvature * first if curvature else 0.0))
    at_last = height + last * (spread + (0.5 * curvature * last if curvature else 0.0))
    low, high = (at_first, at_last) if rising else (at_last, at_first)
    begin, end = np.searchsorted(values, low), np.searchsorted(values, high)
    for k in range(begin, end):
        slope = math.sqrt(max(spread * spread + 2.0 * curvature * (values[k] - height), 0.0))
        signed = slope if rising else -slope
        if spread * signed > 0.0:
            tau = _expit(start + 2.0 * (values[k] - height) / (spread + signed))
        else:
            tau = _expit(start + (signed - spread) / curvature)
        if density:
            out[k] += tau * (1.0 - tau) / slope
        else:
            out[k] += tau - _expit(start + first) if rising else _expit(start + last) - tau
    if not density and end < len(values):
        out[end:] += _expit(start + last) - _expit(start + first)


@kernel
def add_law(
    out: np.ndarray, values: np.ndarray, starts: np.ndarray, stretches: np.ndarray, density: bool
) -> None:
    """Add the cdf, or the `density`, at rising values. `starts` is as (segment, 3)."""
    for at in range(len(starts)):
        curve = starts[at, 0], starts[at, 1], starts[at, 2]
        first, last = -np.inf if at == 0 else 0.0, stretches[1, at]
        turn = -curve[1] / curve[2] if curve[2] else last
        if first < turn < last:
            _add_stretch(out, values, stretches[0, at], curve, (first, turn), density)
            first = turn
        _add_stretch(out, values, stretches[0, at], curve, (first, last), density)


@kernel
def cdfs(values: np.ndarray, starts: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """Each row's cdf at its own value, as (draw, row). `starts` is (draw, row, segment, 3)."""
    out = np.zeros(starts.shape[:2])
    for draw in range(len(out)):
        for i in range(len(values)):
            add_law(out[draw, i : i + 1], values[i : i + 1], starts[draw, i], stretches, False)
    return np.minimum(out, 1.0)


@kernel
def mean_densities(grid: np.ndarray, starts: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """The densities on a rising grid, averaged over the draws, as (row, value)."""
    out = np.zeros((starts.shape[1], len(grid)))
    for draw in range(len(starts)):
        for i in range(len(out)):
            add_law(out[i], grid, starts[draw, i], stretches, True)
    return out / len(starts)
