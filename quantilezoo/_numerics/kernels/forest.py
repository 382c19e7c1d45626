"""Linear algebra on the effects of nested groups. `_numerics/forest.py` explains the layout.

A band has a row for each effect: its entry on the diagonal, and then those with its ancestors.
"""

import math
from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel


@kernel
def add_paths(
    out: np.ndarray,
    effects: np.ndarray,
    parents: np.ndarray,
    starts: np.ndarray,
    values: np.ndarray,
    reach: np.ndarray,
) -> None:
    """Add to each row its effects times its values. `reach` has a factor for each strand."""
    for leaf in range(starts.size - 1):
        node, first, last = leaf, np.uint64(starts[leaf]), np.uint64(starts[leaf + 1])
        for strand in range(reach.size):
            effect = effects[node] * reach[strand]
            for i in range(first, last):
                out[i] += effect * values[strand, i]
            node = parents[node]


@partial(kernel, sums=True)
def path_totals(
    rows: np.ndarray, parents: np.ndarray, starts: np.ndarray, values: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """The transpose of `add_paths`."""
    out = np.zeros(parents.size)
    for leaf in range(starts.size - 1):
        node, first, last = leaf, np.uint64(starts[leaf]), np.uint64(starts[leaf + 1])
        for strand in range(reach.size):
            total = 0.0
            for i in range(first, last):
                total += rows[i] * values[strand, i]
            out[node] += total * reach[strand]
            node = parents[node]
    return out


@partial(kernel, sums=True)
def path_products(
    weights: np.ndarray,
    parents: np.ndarray,
    starts: np.ndarray,
    values: np.ndarray,
    reach: np.ndarray,
) -> np.ndarray:
    """The band of the design's weighted cross product."""
    out = np.zeros((parents.size, reach.size))
    for leaf in range(starts.size - 1):
        node, first, last = leaf, np.uint64(starts[leaf]), np.uint64(starts[leaf + 1])
        for strand in range(reach.size):
            for other in range(strand, reach.size):
                total = 0.0
                for i in range(first, last):
                    total += weights[i] * values[strand, i] * values[other, i]
                out[node, other - strand] += total * reach[strand] * reach[other]
            node = parents[node]
    return out


@kernel
def factorise(
    band: np.ndarray, prior: np.ndarray, parents: np.ndarray, firsts: np.ndarray
) -> tuple[np.ndarray, float]:
    """The Cholesky factor of the band plus the prior's precision, and its log determinant."""
    factor, strands, log_size, product = band.copy(), len(prior), 0.0, 1.0
    for strand in range(strands):
        depth = strands - strand
        for node in range(firsts[strand], firsts[strand + 1]):
            root = np.sqrt(factor[node, 0] + prior[strand, strand])
            factor[node, 0], product = root, product * root
            if not 1e-100 < product < 1e100:  # A logarithm for every effect would cost more.
                log_size, product = log_size + np.log(product), 1.0
            for d in range(1, depth):
                factor[node, d] = (factor[node, d] + prior[strand, strand + d]) / root
            above = node
            for d in range(1, depth):
                above = parents[above]
                for e in range(d, depth):
                    factor[above, e - d] -= factor[node, d] * factor[node, e]
    return factor, log_size + math.log(product)


@kernel
def solved_upwards(factor: np.ndarray, parents: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The factor's inverse times a vector."""
    out = vector.copy()
    for node in range(parents.size):
        out[node] /= factor[node, 0]
        above, d = parents[node], 1
        while above >= 0:
            out[above] -= factor[node, d] * out[node]
            above, d = parents[above], d + 1
    return out


@kernel
def solved_downwards(factor: np.ndarray, parents: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The inverse of the factor's transpose times a vector."""
    out = np.empty(vector.size)
    for node in range(parents.size - 1, -1, -1):
        total, above, d = vector[node], parents[node], 1
        while above >= 0:
            total -= factor[node, d] * out[above]
            above, d = parents[above], d + 1
        out[node] = total / factor[node, 0]
    return out


@kernel
def standardised(
    factor: np.ndarray, parents: np.ndarray, effects: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    """The effects in standard units, under the normal law of that factor and linear term."""
    out = solved_upwards(factor, parents, shift)
    for node in range(parents.size):
        total, above, d = -out[node], node, 0
        while above >= 0:
            total += factor[node, d] * effects[above]
            above, d = parents[above], d + 1
        out[node] = total
    return out


@kernel
def prior_times(
    prior: np.ndarray, parents: np.ndarray, firsts: np.ndarray, effects: np.ndarray
) -> np.ndarray:
    out = np.zeros(effects.size)
    for strand in range(len(prior)):
        for node in range(firsts[strand], firsts[strand + 1]):
            out[node] += prior[strand, strand] * effects[node]
            above = node
            for other in range(strand + 1, len(prior)):
                above = parents[above]
                out[node] += prior[strand, other] * effects[above]
                out[above] += prior[strand, other] * effects[node]
    return out


@kernel
def carried(
    band: np.ndarray,
    prior: np.ndarray,
    parents: np.ndarray,
    firsts: np.ndarray,
    shift: np.ndarray,
    standard: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The effects that have those `standard` values, which inverts `standardised`.

    Also returns the Cholesky factor, and the log of the prior's kernel times the Jacobian.
    """
    factor, log_size = factorise(band, prior, parents, firsts)
    whitened = solved_upwards(factor, parents, shift)
    for node in range(parents.size):
        whitened[node] += standard[node]
    effects = solved_downwards(factor, parents, whitened)
    pull, energy = prior_times(prior, parents, firsts, effects), 0.0
    for node in range(parents.size):
        energy += pull[node] * effects[node]
    return effects, factor, -0.5 * energy - log_size
