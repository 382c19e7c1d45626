"""One sweep over a Dirichlet-process mixture of scales.

A row's likelihood is scale^-power exp(-loss / scale), and the base measure is inverse gamma.
A scan starts from the partition alone, and ends with each label the number of its stick.
"""

import math

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo.custom_steps._kernels import leading_sticks
from quantilezoo.custom_steps._kernels.leading_sticks import ScaleData


@kernel
def _relabel(labels: np.ndarray, new: np.ndarray) -> None:
    for i in range(labels.size):
        labels[i] = new[labels[i]]


@kernel
def _concentration(
    rng: np.random.Generator, value: float, clusters: int, rows: int, shape: float, rate: float
) -> float:
    """Escobar and West's (1995) update given the partition.

    It integrates the order of the sticks out, so it is valid only because `_stick_order`
    redraws that order next.
    """
    rate -= math.log(rng.beta(value + 1.0, float(rows)))
    odds = (shape + clusters - 1.0) / (rows * rate)
    extra = 0.0 if rng.random() * (1.0 + odds) < odds else -1.0
    return max(rng.standard_gamma(shape + clusters + extra) / rate, 1e-300)


@kernel
def _stick_order(rng: np.random.Generator, sizes: np.ndarray, concentration: float) -> np.ndarray:
    """Swap all the labels at once: draw each cluster's stick from its law given the partition.

    The next stick is empty with weight `concentration`, or goes to a waiting cluster
    with a weight equal to its size.
    """
    stick_of = np.full(sizes.size, -1)
    waiting, stick = sizes.sum(), 0
    while waiting > 0:
        point = rng.random() * (waiting + concentration)
        for k in range(sizes.size):
            if stick_of[k] < 0:
                point -= sizes[k]
                if point < 0.0:
                    stick_of[k] = stick
                    waiting -= sizes[k]
                    break
        stick += 1
    return stick_of


@kernel
def _cluster_scales(
    rng: np.random.Generator, labels: np.ndarray, count: int, data: ScaleData
) -> np.ndarray:
    loss, power, (base_shape, base_scale) = data
    shapes, totals = np.full(count, base_shape), np.full(count, base_scale)
    for i in range(labels.size):
        shapes[labels[i]] += power
        totals[labels[i]] += loss[i]
    for k in range(count):
        totals[k] /= max(rng.standard_gamma(shapes[k]), 1e-200)
    return totals


@kernel
def _slice_labels(
    rng: np.random.Generator, labels: np.ndarray, data: ScaleData, concentration: float
) -> None:
    """Walker's (2007) update, in the blocked form of Kalli, Griffin and Walker (2011)."""
    loss, power, _ = data
    # Sticks, with the slice variables integrated out.
    weights = [0.0 for _ in range(0)]
    rest, later = 1.0, labels.size
    for size in np.bincount(labels):
        later -= int(size)
        taken, left = rng.standard_gamma(1.0 + size), rng.standard_gamma(concentration + later)
        weights.append(rest * taken / (taken + left))
        rest *= left / (taken + left)
    # Slice variables; then as many more sticks as could reach over the lowest of them.
    slices = np.array(weights)[labels] * (1.0 - rng.random(labels.size))
    lowest = slices.min()
    while rest > lowest:
        log_kept = -rng.standard_exponential() / concentration
        weights.append(-rest * math.expm1(log_kept))
        rest *= math.exp(log_kept)
    rates = 1.0 / _cluster_scales(rng, labels, len(weights), data)
    log_factors, heights = power * np.log(rates), np.array(weights)
    # Labels. In order of weight, a row's candidates are a prefix, and often just its own.
    order = np.argsort(-heights)
    odds = np.empty(order.size)
    for i in range(labels.size):
        count, top = 0, -np.inf
        while count < order.size and heights[order[count]] >= slices[i]:
            odds[count] = log_factors[order[count]] - loss[i] * rates[order[count]]
            top = max(top, odds[count])
            count += 1
        if count > 1:
            total = 0.0
            for j in range(count):
                total += math.exp(odds[j] - top)
                odds[j] = total
            point, j = rng.random() * total, 0
            while j < count - 1 and odds[j] <= point:
                j += 1
            labels[i] = order[j]


@kernel
def close_gaps(labels: np.ndarray) -> np.ndarray:
    """Renumber the occupied clusters from zero, in place, and return their sizes."""
    sizes = np.bincount(labels)
    _relabel(labels, np.cumsum(sizes > 0) - 1)
    return sizes[sizes > 0]


@kernel
def sweep(
    rng: np.random.Generator,
    labels: np.ndarray,
    concentration: float,
    data: ScaleData,
    prior: tuple[float, float],
    scans: int,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Update the labels in place. Returns the concentration, the scales and the leading weights."""
    for _ in range(scans):
        sizes = close_gaps(labels)
        concentration = _concentration(rng, concentration, sizes.size, labels.size, *prior)
        _relabel(labels, _stick_order(rng, sizes, concentration))
        _slice_labels(rng, labels, data, concentration)
    count = max(labels.max() + 1, leading_sticks.LEADING)
    scales = _cluster_scales(rng, labels, count, data)
    weights = leading_sticks.move(rng, labels, data, concentration, scales)
    return concentration, scales, weights
