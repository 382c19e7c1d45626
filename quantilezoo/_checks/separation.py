"""Separation: a direction of the coefficients along which the likelihood never falls.

`sides` is +1 for a row whose likelihood only gains as its location rises, -1 for one that only
gains as it falls, and 0 otherwise.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from quantilezoo._messages import InputError
from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.design import Design, Factor, as_sparse, largest
from quantilezoo._numerics.rows import evenly_spaced
from quantilezoo._parts.regression import Regression
from quantilezoo._warnings import listed, warn


def _one_sided(codes: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The codes of the levels whose rows can all be pushed the same way."""
    rows, net = np.bincount(codes + 1), np.bincount(codes + 1, sides)
    return np.flatnonzero((rows > 0) & (abs(net) == rows)) - 1


def _bounded_rows(x: Design, sides: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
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


def _lowest(values: np.ndarray, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each level, the one of those rows that has the least value."""
    least, found = np.full(levels.max() + 1, np.inf), np.zeros(levels.max() + 1, int)
    np.minimum.at(least, levels[rows], values[rows])
    rows = rows[values[rows] == least[levels[rows]]]
    found[levels[rows]] = rows
    return found


def _direction(x: Design, sides: np.ndarray, levels: np.ndarray) -> np.ndarray | None:
    """A direction of the coefficients that separates the rows within every level, or None.

    Each level's own effect can then complete the separation. Within a level, every row whose side
    is 0 or +1 must lie at or above every row whose side is 0 or -1. The linear programme is solved
    for a few such pairs, and those that the solution violates are added.
    """
    size, free, anchors = len(x), np.arange(x.shape[1]), slice(None)
    if x.factors:
        free = np.delete(free, largest(x).columns)
    elif np.linalg.matrix_rank((own := x.dense[sides == 0]).T @ own, rtol=1e-11) == len(free):
        return None
    else:  # The one level has no effect of its own, so each row is paired with a last row of zeros.
        sides, levels, anchors = np.append(sides, 0), np.append(levels, 0), slice(-1, None)
    ups, downs, counts = np.flatnonzero(sides >= 0), np.flatnonzero(sides <= 0), np.bincount(levels)
    weights = np.zeros(len(sides))
    for rows, sign in ((ups, 1), (downs, -1)):
        weights[rows] += sign * counts[levels[rows]] / np.bincount(levels[rows])[levels[rows]]
    total, direction = x.totals(weights[:size])[free], np.zeros(x.shape[1])
    pairs, most = np.empty((2, 0), int), max(300, 2 * len(free))
    if not x.factors:  # A few rows spread over the data usually show that there is no direction.
        below = sides[some := evenly_spaced(size, 2 * most)] < 0
        pairs = np.array([np.where(below, size, some), np.where(below, some, size)])
    while len(free):
        high, low = (sparse.diags_array(1.0 * (k < size)) @ as_sparse(x[k % size]) for k in pairs)
        found = linprog(-total, (low - high)[:, free], np.zeros(pairs.shape[1]), bounds=(-1, 1)).x
        if found is None or total @ found < 1e-5:
            break
        direction[free] = found
        values = np.append(x @ direction, 0)
        high = np.append(ups, _lowest(values, ups[anchors], levels)[levels[downs]])
        low = np.append(_lowest(-values, downs[anchors], levels)[levels[ups]], downs)
        margins = values[high] - values[low]
        worst = np.argpartition(margins, min(most, len(margins) - 1))[:most]
        worst, before = worst[margins[worst] < -1e-7], pairs.shape[1]
        pairs = np.unique(np.hstack([pairs, [high[worst], low[worst]]]), axis=1)
        if pairs.shape[1] == before:
            return direction
    return None


def _separating_terms(
    x: Design, columns: Design, basis: Basis, sides: np.ndarray, names: list[str]
) -> list[str]:
    """The terms that separate the rows, strongest first. `columns` are `x` in the basis."""
    codes = largest(x).codes if x.factors else np.zeros(len(x))
    levels = np.unique(codes, return_inverse=True)[1]
    if (direction := _direction(columns, sides, levels)) is None:
        return []
    beta = np.append(basis.working.forward @ direction, 0)

    def size_within(values: np.ndarray) -> float:
        return (values - (np.bincount(levels, values) / np.bincount(levels))[levels]).std()

    sizes = {names[k]: size_within(beta[k] * c) for k, c in zip(x.at, x.dense.T, strict=True)}
    sizes |= {each.name: size_within(beta[each.codes]) for each in x.factors}
    least = 1e-4 * max(sizes.values())
    return [name for name in sorted(sizes, key=lambda n: -sizes[n]) if sizes[name] > least]


def _tell_of_separation(r: Regression, cause: str, effect: str) -> None:
    cause += ", so the likelihood has no maximum"
    if r.parameters["beta"].improper:
        raise InputError(
            f"{cause}, and under a flat prior there is no posterior. Use a proper one."
        )
    warn(f"{cause}. {effect}")


def _levels_in_words(factor: Factor, codes: np.ndarray, terms: list[str]) -> str:
    names = [terms[code].removeprefix(factor.name)[1:-1] for code in codes if code >= 0]
    reference = bool((factor.codes < 0).any())
    names = [name.removeprefix("T." * reference) for name in names]
    which = ["the reference level"] * int(codes[0] < 0) + [listed(names, 5)] * bool(names)
    total = factor.width + reference
    return f"{len(codes):,} of the {total:,} levels of {factor.name!r} ({', '.join(which)})"


def check_separation(r: Regression, terms: list[str]) -> None:
    """Report the levels whose effects are unbounded, and any terms that separate the other rows."""
    x, sides = r.rows.x, r.outcome.sides(r.rows.seen)
    if len(terms) >= len(x) or not sides.any():
        return
    (rows, unbounded), columns = _bounded_rows(x, sides), r.basis.columns(r.rows.x)
    if pairs := [pair for pair in zip(x.factors, unbounded, strict=True) if len(pair[1])]:
        aside = ", apart from any in another such level," * (len(pairs) > 1)
        cause = (
            f"The data do not bound {' and '.join(_levels_in_words(*p, terms) for p in pairs)}. "
            f"Such a level is separated: its rows{aside} are all at the same end of the scale of "
            f"{r.response!r}"
        )
        effect = (
            "The size of its coefficient comes from the prior and may be huge. Its rows have "
            "almost no bearing on the other terms."
        )
        if any(codes[0] < 0 for _, codes in pairs):
            effect = (
                "The size of its effect comes from the prior, and every coefficient of a factor is "
                "a comparison with the reference level. Choose another, as in "
                "C(g, Treatment(level))."
            )
        _tell_of_separation(r, cause, effect)
        x, columns, sides = x[rows], columns[rows], sides[rows]
    if sides.any() and (found := _separating_terms(x, columns, r.basis, sides, terms)):
        cause = f"The data are separated: {listed(found)} can predict some rows of "
        cause += f"{r.response!r} perfectly"
        _tell_of_separation(r, cause, "The size of those coefficients comes from the prior.")
