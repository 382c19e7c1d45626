"""A whole iteration of the carrying step, under asymmetric Laplace errors.

That step proposes the other parameters with the group effects held fixed in standard units, so that
the effects are carried along. It is compiled whole, since in a small model Python's calls would
cost more than the rows. `_sampling/carriage.py` has the same moves for any law, and explains
the arrays.
"""

import math
from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo._numerics.kernels.direct import al_between
from quantilezoo._numerics.kernels.forest import add_paths, carried, prior_times
from quantilezoo._numerics.kernels.nudges import proposed, settle
from quantilezoo._numerics.kernels.slopes import less_loss

Arrays = tuple[np.ndarray, ...]


@kernel
def _logs(y: np.ndarray, eta: np.ndarray, p: float, sigma: float, edges: np.ndarray) -> np.ndarray:
    """Each row's log-likelihood. `edges` is empty if the response is observed exactly."""
    if edges.size:
        return al_between(y, eta, edges, p, 1.0 / sigma)
    return less_loss(math.log(p * (1.0 - p) / sigma), y, eta, p, False, 1.0 / sigma)


@partial(kernel, sums=True)
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@kernel
def _combined(base: np.ndarray, factors: np.ndarray, rows: np.ndarray, sign: float) -> np.ndarray:
    out = base.copy()
    for k in range(len(rows)):
        factor = sign * factors[k]
        for i in range(out.size):
            out[i] += factor * rows[k, i]
    return out


@kernel
def _overwrite(old: np.ndarray, new: np.ndarray) -> None:
    old, new = old.reshape(-1), new.reshape(-1)
    for i in range(old.size):
        old[i] = new[i]


@kernel
def _moves(
    forest: Arrays, rows: Arrays, stand_in: Arrays, state: Arrays, batch: Arrays,
    p: float, first: int, last: int, weight: float,
) -> tuple[int, int, float]:  # fmt: skip
    """Try the candidates from `first` on, and change the state in place.

    Returns the last that was accepted or -1, how many were, and the state's new log `weight`.
    """
    parents, firsts, starts, values, ones = forest
    (y, count, x, offset), (band, base, falls) = rows, stand_in
    standard, effects, factor, eta, logs = state
    leading, priors, levels, luck, sigmas, edges = batch
    chosen, accepted = -1, 0
    for k in range(first, last):
        shift = _combined(base, leading[k], falls, -1.0)
        new_effects, new_factor, height = carried(band, priors[k], parents, firsts, shift, standard)
        new_eta = _combined(offset, leading[k], x, 1.0)
        add_paths(new_eta, new_effects, parents, starts, values, ones)
        new_logs = _logs(y, new_eta, p, sigmas[k], edges[k])
        height += _dot(new_logs, count) + levels[k]
        if height + luck[k] > weight:
            chosen, accepted, weight = k, accepted + 1, height
            _overwrite(effects, new_effects)
            _overwrite(factor, new_factor)
            _overwrite(eta, new_eta)
            _overwrite(logs, new_logs)
    return chosen, accepted, weight


@kernel
def _nudge(
    forest: Arrays, rows: Arrays, trees: Arrays, state: Arrays, noise: Arrays,
    prior: np.ndarray, p: float, sigma: float, edges: np.ndarray, gain: float,
) -> tuple[float, float]:  # fmt: skip
    """Returns the share of the trees that moved, and the change in the log weight."""
    parents, firsts, starts, values, ones = forest
    (y, count, _, _), (owners, sizes, tops, angles) = rows, trees
    standard, effects, factor, eta, logs = state
    normals, gammas, luck = noise
    before = _dot(logs, count) - _dot(prior_times(prior, parents, firsts, effects), effects) / 2
    steps, shifts, ratios = proposed(
        factor, prior, parents, firsts, owners, sizes, angles, standard, effects, normals, gammas
    )
    new_eta = eta.copy()
    add_paths(new_eta, shifts, parents, starts, values, ones)
    share = settle(
        ratios, luck, owners, tops, count, angles, gain, standard, steps, effects, shifts,
        eta, new_eta, logs, _logs(y, new_eta, p, sigma, edges),
    )  # fmt: skip
    after = _dot(logs, count) - _dot(prior_times(prior, parents, firsts, effects), effects) / 2
    return share, after - before


@kernel
def laplace_rounds(
    forest: Arrays, rows: Arrays, trees: Arrays, stand_in: Arrays, state: Arrays, batch: Arrays,
    noise: Arrays, prior: np.ndarray, edges: np.ndarray, p: float, sigma: float, weight: float,
    first: int, tries: int, first_noise: int, rounds: int, gain: float,
) -> tuple[int, int, float, float]:  # fmt: skip
    """Alternate `_moves` and `_nudge`.

    Returns what `_moves` does, and then the share of the trees that the last nudge moved.
    """
    (_, priors, _, _, sigmas, all_edges), (normals, gammas, luck) = batch, noise
    chosen, accepted, share = -1, 0, 0.0
    for k in range(first_noise, first_noise + rounds):
        last, more, weight = _moves(
            forest, rows, stand_in, state, batch, p, first, first + tries, weight
        )
        if more:
            chosen, prior, sigma, edges = last, priors[last], sigmas[last], all_edges[last]
        own = normals[k], gammas[k], luck[k]
        share, change = _nudge(forest, rows, trees, state, own, prior, p, sigma, edges, gain)
        first, accepted, weight = first + tries, accepted + more, weight + change
    return chosen, accepted, weight, share
