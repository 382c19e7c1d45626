"""A Dirichlet process's measure as a fixed number of components, whichever sampler made it."""

import numpy as np

from quantilezoo.custom_steps.internal import Point
from quantilezoo.priors import InverseGamma

#: How many of a mixture's components NUTS samples, and a fit stores.
COMPONENTS = 20


def _merge_closest(sizes: np.ndarray, scales: np.ndarray) -> None:
    """Pool the two clusters whose scales are most alike, which changes the density least."""
    order = np.flatnonzero(sizes)[np.argsort(scales[sizes > 0])]
    at = np.diff(np.log(scales[order])).argmin()
    pair = order[at : at + 2]
    scales[pair] = np.average(scales[pair], weights=sizes[pair]), 0
    sizes[pair] = sizes[pair].sum(), 0


def _clusters(point: Point) -> tuple[np.ndarray, np.ndarray, int]:
    """The clusters' sizes and scales, largest first and pooled or padded; and their count."""
    sizes = np.bincount(point["labels"], minlength=COMPONENTS).astype(float)
    scales = np.zeros(len(sizes))
    scales[point["labels"]] = point["scales"]
    count = int(np.count_nonzero(sizes))
    for _ in range(count - (COMPONENTS - 1)):
        _merge_closest(sizes, scales)
    largest = np.argsort(-sizes, kind="stable")[: COMPONENTS - 1]
    return np.append(sizes[largest], 0), np.append(scales[largest], 0), count


def drawn_measure(point: Point, base: InverseGamma, rng: np.random.Generator) -> Point:
    """A draw of the measure given the clusters. The empty components come from the prior.

    Stick k leaves exp(-break / concentration) of what the earlier sticks left.
    """
    (sizes, scales, count), concentration = _clusters(point), point["concentration"]
    log_left = np.where(sizes, 0.0, -rng.standard_exponential(COMPONENTS) / concentration)
    log_left[-1] = -1e3  # The last stick takes all that is left.
    sticks = -np.expm1(log_left) * np.exp(log_left.cumsum() - log_left)
    weights = rng.standard_gamma(sizes) + rng.standard_gamma(concentration) * sticks
    weights = np.maximum(weights / weights.sum(), 1e-300)
    fresh = base.beta / np.maximum(rng.standard_gamma(base.alpha, COMPONENTS), 1e-200)
    scales = np.where(sizes, scales, fresh)
    return {
        "n_clusters": np.array(count),
        "mixture_weight": weights,
        "mixture_scale": scales,
        "stick_breaks": concentration * np.log1p(weights[:-1] / weights[:0:-1].cumsum()[::-1]),
        "stick_scales": scales,
    }
