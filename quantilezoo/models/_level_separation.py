"""Separation in a design that has a factor with many levels.

`sides` is +1 for a row whose likelihood only gains as its location rises, -1 for one that only
gains as it falls, and 0 otherwise.
"""

import numpy as np
from scipy.optimize import linprog

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.indexed import Indexed, as_sparse, indexed, largest, pulled


def _one_sided(codes: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The codes of the levels whose rows can all be pushed the same way."""
    rows, net = np.bincount(codes + 1), np.bincount(codes + 1, sides)
    return np.flatnonzero((rows > 0) & (abs(net) == rows)) - 1


def _lowest(values: np.ndarray, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each level, the one of those rows that has the least value."""
    least, found = np.full(levels.max() + 1, np.inf), np.zeros(levels.max() + 1, int)
    np.minimum.at(least, levels[rows], values[rows])
    rows = rows[values[rows] == least[levels[rows]]]
    found[levels[rows]] = rows
    return found


def _direction(x: Indexed, sides: np.ndarray, levels: np.ndarray) -> np.ndarray | None:
    """A direction of the coefficients that separates the rows within every level, or None.

    Each level's own effect can then complete the separation. Within a level, every row whose side
    is 0 or +1 must lie at or above every row whose side is 0 or -1. The linear programme is solved
    for a few such pairs, and those that the solution violates are added.
    """
    ups, downs, counts = np.flatnonzero(sides >= 0), np.flatnonzero(sides <= 0), np.bincount(levels)
    weights = np.zeros(len(x))
    for rows, sign in ((ups, 1), (downs, -1)):
        weights[rows] += sign * counts[levels[rows]] / np.bincount(levels[rows])[levels[rows]]
    rest = np.delete(np.arange(x.shape[1]), largest(x).columns)
    total, direction = pulled(x, weights)[rest], np.zeros(x.shape[1])
    pairs, most = np.empty((2, 0), int), max(300, 2 * len(rest))
    while len(rest):
        losses = (as_sparse(x[pairs[1]]) - as_sparse(x[pairs[0]]))[:, rest]
        found = linprog(-total, losses, np.zeros(pairs.shape[1]), bounds=(-1, 1)).x
        if found is None or total @ found < 1e-5:
            break
        direction[rest] = found
        values = x @ direction
        high = np.append(ups, _lowest(values, ups, levels)[levels[downs]])
        low = np.append(_lowest(-values, downs, levels)[levels[ups]], downs)
        margins = values[high] - values[low]
        worst = np.argpartition(margins, min(most, len(margins) - 1))[:most]
        worst, before = worst[margins[worst] < -1e-7], pairs.shape[1]
        pairs = np.unique(np.hstack([pairs, [high[worst], low[worst]]]), axis=1)
        if pairs.shape[1] == before:
            return direction
    return None


def bounded_rows(x: Indexed, sides: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The rows outside the unbounded levels, and the codes of those levels in each factor.

    Once the rows of one factor's levels are pushed away, they no longer bound those of another.
    """
    rows, found = np.arange(len(x)), [np.zeros(0, int) for _ in x.factors]
    while True:
        codes = [each.codes[rows] for each in x.factors]
        new = [_one_sided(each, sides[rows]) for each in codes]
        if not any(map(len, new)):
            return rows, found
        found = list(map(np.union1d, found, new))
        rows = rows[~np.any(list(map(np.isin, codes, new)), axis=0)]


def separating_terms(x: Indexed, basis: Basis, sides: np.ndarray, names: list[str]) -> list[str]:
    """The terms that separate the rows, strongest first. No level of `x` may be unbounded."""
    if not sides.any():
        return []
    levels = np.unique(largest(x).codes, return_inverse=True)[1]
    if (direction := _direction(indexed(basis.columns(x)), sides, levels)) is None:
        return []
    beta = np.append(basis.working.forward @ direction, 0)

    def size_within(values: np.ndarray) -> float:
        return (values - (np.bincount(levels, values) / np.bincount(levels))[levels]).std()

    sizes = {names[k]: size_within(beta[k] * c) for k, c in zip(x.at, x.dense.T, strict=True)}
    sizes |= {each.name: size_within(beta[each.codes]) for each in x.factors}
    least = 1e-4 * max(sizes.values())
    return [name for name in sorted(sizes, key=lambda n: -sizes[n]) if sizes[name] > least]
