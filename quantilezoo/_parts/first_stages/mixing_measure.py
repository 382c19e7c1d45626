"""A Dirichlet process's measure in one fixed-size form, whichever sampler made it."""

import numpy as np
import xarray as xr

from quantilezoo._numerics.rows import Draws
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


def drawn_measure(base: InverseGamma, draws: Draws, rng: np.random.Generator) -> Draws:
    """Turn the clusters' sizes into a draw of the weights, and fill the padding from the prior."""
    sizes, concentration = draws["mixture_weight"], draws["concentration"][:, None]
    empty = sizes == 0
    log_left = np.where(empty, -rng.standard_exponential(sizes.shape) / concentration, 0.0)
    log_left[:, -1] = -1e3  # The last stick takes all that is left.
    sticks = -np.expm1(log_left) * np.exp(np.cumsum(log_left, axis=1) - log_left)
    weights = rng.standard_gamma(sizes) + rng.standard_gamma(concentration) * sticks
    fresh = base.beta / np.maximum(rng.standard_gamma(base.alpha, sizes.shape), 1e-200)
    return {
        "mixture_weight": weights / weights.sum(axis=1, keepdims=True),
        "mixture_scale": np.where(empty, fresh, draws["mixture_scale"]),
    }


def stick_breaks(weights: xr.DataArray, concentration: xr.DataArray) -> xr.DataArray:
    """Undo stick-breaking: stick k leaves exp(-break / concentration) of what was left before."""
    weights = weights.transpose(*concentration.dims, "component")
    shares = np.maximum(weights.to_numpy(), 1e-300)
    left = shares[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    breaks = xr.DataArray(np.log1p(shares[..., :-1] / left), dims=(*concentration.dims, "stick"))
    return concentration * breaks
