"""Auxiliary mixture sampling for counts (Fruhwirth-Schnatter and Wagner, 2006).

A count y at the rate exp(eta) has y + 1 waiting times. Minus the log of each is eta plus a
Gumbel error, which a mixture of ten normals approximates.
"""

import math

import numpy as np

from quantilezoo._numerics.kernels import kernel

# The mixture of Fruhwirth-Schnatter and Fruhwirth (2007).
WEIGHTS = np.array([0.00397, 0.0396, 0.168, 0.147, 0.125, 0.101, 0.104, 0.116, 0.107, 0.088])
WEIGHTS /= WEIGHTS.sum()
MEANS = np.array([5.09, 3.29, 1.82, 1.24, 0.764, 0.391, 0.0431, -0.306, -0.673, -1.06])
VARIANCES = np.array([4.50, 2.02, 1.10, 0.422, 0.198, 0.107, 0.0778, 0.0766, 0.0947, 0.146])
LOG_FACTORS = np.log(WEIGHTS) - 0.5 * np.log(2 * np.pi * VARIANCES)


@kernel
def arrival_draws(rng: np.random.Generator, counts: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """Minus the log of every waiting time, row after row."""
    out = np.empty(counts.sum() + counts.size)
    start = 0
    for i in range(counts.size):
        last, total = start + counts[i], 0.0
        for j in range(start, last + 1):  # normalised exponentials are uniform spacings
            out[j] = rng.standard_exponential()
            total += out[j]
        for j in range(start, last):
            out[j] = -math.log(out[j] / total)
        out[last] = -math.log(out[last] / total + rng.standard_exponential() * math.exp(-eta[i]))
        start = last + 1
    return out


def _component_odds(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each component's density relative to the widest one's, and the log of that."""
    logs = LOG_FACTORS[:, None] - (errors - MEANS[:, None]) ** 2 * (0.5 / VARIANCES)[:, None]
    widest = logs[0].copy()
    logs -= widest
    return np.exp(np.maximum(logs, -600.0, out=logs), out=logs), widest


def component_draws(rng: np.random.Generator, errors: np.ndarray) -> np.ndarray:
    ladder = _component_odds(errors)[0].cumsum(axis=0)
    return (ladder[:-1] < rng.random(errors.size) * ladder[-1]).sum(axis=0)


def mixture_log_error(errors: np.ndarray) -> float:
    """The log of the Gumbel density over the mixture's, summed."""
    odds, widest = _component_odds(errors)
    with np.errstate(over="ignore"):
        return float(np.sum(-errors - np.exp(-errors) - widest - np.log(odds.sum(axis=0))))
