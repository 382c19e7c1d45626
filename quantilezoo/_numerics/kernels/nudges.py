"""Metropolis-Hastings on the standard effects of all the trees of a forest at once.

The proposal turns a tree's effects through an angle towards fresh noise, which leaves a
multivariate t law invariant (Kamatani, 2017). Past a right angle it is antithetic.
"""

import math

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo._numerics.kernels.forest import prior_times, solved_downwards

DEGREES = 8.0
WIDEST = 2.0
_ACCEPTANCE = 0.4


@kernel
def proposed(
    factor: np.ndarray,
    prior: np.ndarray,
    parents: np.ndarray,
    firsts: np.ndarray,
    trees: np.ndarray,
    sizes: np.ndarray,
    angles: np.ndarray,
    standard: np.ndarray,
    effects: np.ndarray,
    noise: np.ndarray,
    gammas: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The changes in the standard effects and in the effects, and each tree's log ratio but for
    its rows. `gammas` have the shapes (`DEGREES` + `sizes`) / 2."""
    before, after = np.full(sizes.size, DEGREES), np.full(sizes.size, DEGREES)
    for node in range(trees.size):
        before[trees[node]] += standard[node] ** 2
    keep, add = np.cos(angles) - 1.0, np.sin(angles) * np.sqrt(before / (2.0 * gammas))
    steps = np.empty(trees.size)
    for node in range(trees.size):
        tree = trees[node]
        steps[node] = keep[tree] * standard[node] + add[tree] * noise[node]
        after[tree] += (standard[node] + steps[node]) ** 2
    shifts = solved_downwards(factor, parents, steps)
    ratios = (DEGREES + sizes) / 2.0 * np.log(after / before)
    pull = prior_times(prior, parents, firsts, shifts)
    for node in range(trees.size):
        ratios[trees[node]] -= pull[node] * (effects[node] + shifts[node] / 2.0)
    return steps, shifts, ratios


@kernel
def settle(
    ratios: np.ndarray,
    luck: np.ndarray,
    trees: np.ndarray,
    starts: np.ndarray,
    count: np.ndarray,
    angles: np.ndarray,
    gain: float,
    standard: np.ndarray,
    steps: np.ndarray,
    effects: np.ndarray,
    shifts: np.ndarray,
    eta: np.ndarray,
    new_eta: np.ndarray,
    logs: np.ndarray,
    new_logs: np.ndarray,
) -> float:
    """Accept or reject each tree's proposal in place, and tune its angle.

    Returns the share that was accepted.
    """
    kept = np.zeros(ratios.size, np.bool_)
    for tree in range(ratios.size):
        ratio, first, last = ratios[tree], starts[tree], starts[tree + 1]
        for i in range(first, last):
            ratio += (new_logs[i] - logs[i]) * count[i]
        kept[tree] = ratio > -luck[tree]
        if kept[tree]:
            for i in range(first, last):
                eta[i], logs[i] = new_eta[i], new_logs[i]
        if gain > 0.0:
            angles[tree] = min(angles[tree] * math.exp(gain * (kept[tree] - _ACCEPTANCE)), WIDEST)
    for node in range(trees.size):
        if kept[trees[node]]:
            standard[node] += steps[node]
            effects[node] += shifts[node]
    return kept.sum() / kept.size
