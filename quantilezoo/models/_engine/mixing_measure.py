"""A Dirichlet process's draws in one fixed-size form, whichever sampler made them."""

import numpy as np

from quantilezoo._numerics.rows import Draws
from quantilezoo.custom_steps._base import Point
from quantilezoo.models._parts.first_stage import COMPONENTS
from quantilezoo.models._parts.regression import Regression


def _merge_closest(sizes: np.ndarray, scales: np.ndarray) -> None:
    """Pool the two clusters whose scales are most alike, which changes the density least."""
    order = np.flatnonzero(sizes)[np.argsort(scales[sizes > 0])]
    at = np.diff(np.log(scales[order])).argmin()
    pair = order[at : at + 2]
    scales[pair] = np.average(scales[pair], weights=sizes[pair]), 0
    sizes[pair] = sizes[pair].sum(), 0


def clusters_of(point: Point) -> Point:
    """The clusters' sizes and scales, largest first, pooled or padded with zeros to fit."""
    sizes = np.bincount(point["labels"], minlength=COMPONENTS).astype(float)
    scales = np.zeros(len(sizes))
    scales[point["labels"]] = point["scales"]
    count = np.count_nonzero(sizes)
    for _ in range(count - (COMPONENTS - 1)):
        _merge_closest(sizes, scales)
    largest = np.argsort(-sizes, kind="stable")[: COMPONENTS - 1]
    return {
        "n_clusters": np.array(count),
        "mixture_weight": np.append(sizes[largest], 0),
        "mixture_scale": np.append(scales[largest], 0),
    }


def complete_measure(regression: Regression, draws: Draws, rng: np.random.Generator) -> None:
    """Turn the clusters' sizes into a draw of the weights, and fill the padding from the prior."""
    sizes, concentration = draws["mixture_weight"], draws["concentration"][:, None]
    base, empty = regression.priors["phi"], sizes == 0
    log_left = np.where(empty, -rng.standard_exponential(sizes.shape) / concentration, 0.0)
    log_left[:, -1] = -1e3  # the last stick takes all that is left
    sticks = -np.expm1(log_left) * np.exp(np.cumsum(log_left, axis=1) - log_left)
    weights = rng.standard_gamma(sizes) + rng.standard_gamma(concentration) * sticks
    draws["mixture_weight"] = weights / weights.sum(axis=1, keepdims=True)
    fresh = base.beta / np.maximum(rng.standard_gamma(base.alpha, sizes.shape), 1e-200)
    draws["mixture_scale"] = np.where(empty, fresh, draws["mixture_scale"])


def count_clusters(regression: Regression, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Draw the labels that NUTS summed out, and count the distinct ones."""
    stage = regression.first_stage
    rows, counts = regression.rows, []
    names = ("first_stage_beta", "alpha", "mixture_weight", "mixture_scale")
    for beta, alpha, weights, scales in zip(*(draws[name] for name in names), strict=True):
        loss = stage.loss(rows.d - rows.z @ beta, alpha)
        with np.errstate(divide="ignore"):
            odds = np.log(weights) - stage.power * np.log(scales) - loss[:, None] / scales
        counts.append(len(np.unique((odds + rng.gumbel(size=odds.shape)).argmax(axis=1))))
    return np.array(counts, dtype=np.int64)
