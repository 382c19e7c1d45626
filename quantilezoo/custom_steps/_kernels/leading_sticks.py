"""Metropolis moves on a Dirichlet process's first sticks, with the labels among them summed out.

In stick-breaking, each stick is a component with a weight and a scale, and a row's label is the
number of its stick. Relabelling row by row makes a cluster's size a slow random walk. These moves
change a weight or a scale at a stroke. They are exact for any fixed number of sticks, since a row
on a later stick stays there.
"""

import math

import numpy as np

from quantilezoo._numerics.kernels import kernel

LEADING = 8
_MOVES = 8
#: All that the scales depend on: each row's loss, the power, and the inverse-gamma base measure.
ScaleData = tuple[np.ndarray, float, tuple[float, float]]


@kernel
def _log_gamma_draw(rng: np.random.Generator, shape: float) -> float:
    """Safe from underflow at a tiny shape."""
    return math.log(rng.standard_gamma(shape + 1.0)) - rng.standard_exponential() / shape


@kernel
def _weights(logits: np.ndarray, concentration: float, later: int) -> tuple[np.ndarray, float]:
    """The sticks' weights, and the log density of their logits and of `later` rows beyond them."""
    log_taken, log_left = -np.logaddexp(0.0, -logits), -np.logaddexp(0.0, logits)
    weights = np.exp(log_taken + np.cumsum(log_left) - log_left)
    return weights, log_taken.sum() + (concentration + later) * log_left.sum()


@kernel
def _density(loss: np.ndarray, power: float, scale: float, top: np.ndarray) -> np.ndarray:
    """Each row's density at a scale, relative to exp(top)."""
    return np.exp(np.minimum(-power * math.log(scale) - loss / scale - top, 600.0))


@kernel
def _densities(
    loss: np.ndarray, power: float, weights: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As (stick, row), relative to the row's likeliest stick; and the log of that."""
    top = np.full(loss.size, -np.inf)
    for k in range(scales.size):
        log_factor = math.log(weights[k]) - power * math.log(scales[k])
        for i in range(loss.size):
            top[i] = max(top[i], log_factor - loss[i] / scales[k])
    found = np.empty((scales.size, loss.size))
    for k in range(scales.size):
        found[k] = _density(loss, power, scales[k], top)
    return found, top


@kernel
def _log_likelihood(weights: np.ndarray, densities: np.ndarray) -> float:
    total, product = 0.0, 1.0
    for mixed in weights @ densities:
        if 1e-30 < mixed < 1e30 and 1e-200 < product < 1e200:  # saves most of the logarithms
            product *= mixed
        else:
            total, product = total + math.log(product) + math.log(mixed), 1.0
    return total + math.log(product)


@kernel
def _draw_labels(
    rng: np.random.Generator, weights: np.ndarray, densities: np.ndarray
) -> np.ndarray:
    mixed = weights @ densities
    labels = np.empty(mixed.size, np.int64)
    for i in range(mixed.size):
        k, point = 0, rng.random() * mixed[i] - weights[0] * densities[0, i]
        while point >= 0.0 and k < weights.size - 1:
            k += 1
            point -= weights[k] * densities[k, i]
        labels[i] = k
    return labels


@kernel
def relabel(
    rng: np.random.Generator,
    labels: np.ndarray,
    data: ScaleData,
    weights: np.ndarray,
    scales: np.ndarray,
) -> None:
    """Redraw the labels of the rows on the leading sticks, in place."""
    loss, power, _ = data
    rows = np.flatnonzero(labels < weights.size)
    if rows.size:
        densities = _densities(loss[rows], power, weights, scales)[0]
        labels[rows] = _draw_labels(rng, weights, densities)


@kernel
def move(
    rng: np.random.Generator,
    labels: np.ndarray,
    data: ScaleData,
    concentration: float,
    scales: np.ndarray,
) -> np.ndarray:
    """Draw the leading weights, move them and `scales`, and relabel. Returns the weights."""
    logits, later = np.empty(LEADING), labels.size
    for k in range(LEADING):
        size = np.sum(labels == k)
        later -= size
        logits[k] = _log_gamma_draw(rng, 1.0 + size) - _log_gamma_draw(rng, concentration + later)
    weights, log_sticks = _weights(logits, concentration, later)
    rows = np.flatnonzero(labels < LEADING)
    if rows.size == 0:
        return weights
    loss, power, (base_shape, base_scale) = data
    loss = loss[rows]
    densities, top = _densities(loss, power, weights, scales[:LEADING])
    current = _log_likelihood(weights, densities)
    for _ in range(_MOVES):
        k = int(4 * rng.random() ** 1.5)
        # A jump of any size from small to huge suits clusters of any size.
        trial = logits.copy()
        trial[k] += 3.0 * rng.random() * rng.standard_normal()
        trial_weights, trial_sticks = _weights(trial, concentration, later)
        proposed = _log_likelihood(trial_weights, densities)
        if proposed + trial_sticks - current - log_sticks > -rng.standard_exponential():
            logits, weights, log_sticks, current = trial, trial_weights, trial_sticks, proposed
        jump = rng.random() ** 2 * rng.standard_normal()
        scale, before = scales[k] * math.exp(jump), densities[k].copy()
        densities[k] = _density(loss, power, scale, top)
        proposed = _log_likelihood(weights, densities)
        log_prior = -base_shape * jump - base_scale * (1.0 / scale - 1.0 / scales[k])
        if proposed - current + log_prior > -rng.standard_exponential():
            scales[k], current = scale, proposed
        else:
            densities[k] = before
    labels[rows] = _draw_labels(rng, weights, densities)
    return weights
