"""What to tell the user where a robust interval cannot be had, or cannot be trusted."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from quantilezoo._messages import Column, Message
from quantilezoo._numerics.basis import Basis
from quantilezoo._warnings import ConvergenceWarning, listed, warn
from quantilezoo.results._information import information_on_terms
from quantilezoo.results._level import CELLS, Level
from quantilezoo.results._robust.batches import cluster_batches

_LEAST_CLUSTERS = 10
_LEAST_EFFECTIVE_CLUSTERS = 5


def not_estimated(names: Iterable[str], where: str = "") -> str:
    return (
        f"The robust interval of {listed(names)}{where} could not be estimated: the chains are "
        "too short or too sticky for it. Fit again with more draws."
    )


def warn_of_unknown(level: Level, sd: pd.Series) -> None:
    if unknown := sd.index[sd.isna()].tolist():
        warn(not_estimated(unknown, level.where), ConvergenceWarning)


def _rows_of(level: Level, variable: str) -> pd.Index:
    """A vector's rows in the summary."""
    return pd.Index([row for row, kind in level.kinds.items() if kind.name == variable])


def _effective_rows(x: np.ndarray, basis: Basis) -> np.ndarray:
    """For each term, the size of a small group whose dummy would spread its weights as evenly."""
    sizes, squares = np.zeros((2, x.shape[1]))
    step = max(1, CELLS // x.shape[1])
    for start in range(0, len(x), step):
        information = information_on_terms(x[start : start + step], basis)
        sizes += np.sqrt(information).sum(axis=0)
        squares += information.sum(axis=0)
    # The weights of a dummy for k rows add up to 2 in size, and their squares to about 1 / k.
    return sizes**2 / squares / 4


def warn_of_few_rows(levels: list[Level]) -> None:
    """The rows of a term cannot show the spread at a quantile that none of them is beyond."""
    r = levels[0].regression
    if r.outcome.discrete:
        return
    rows = _effective_rows(r.rows.x, r.basis)
    thin = {each.tau: rows * min(each.tau, 1 - each.tau) < 1 for each in levels if each.tau}
    if taus := [tau for tau, terms in thin.items() if terms.any()]:
        names = _rows_of(levels[0], "beta")[np.any(list(thin.values()), axis=0)]
        warn(
            f"The robust intervals of {listed(names)} are rough at the quantile {listed(taus)}: "
            "each rests on so few rows that less than one is expected beyond the quantile. Merge "
            "small groups, or use a more central quantile."
        )


def _effective_clusters(x: np.ndarray, basis: Basis, clusters: np.ndarray) -> np.ndarray:
    """For each term, the number of equal clusters that would spread its information as evenly."""
    total, squares = np.zeros((2, x.shape[1]))
    for pieces in cluster_batches(clusters, max(1, CELLS // x.shape[1])):
        held = sum(
            information_on_terms(x[piece.ravel()], basis).reshape(*piece.shape, -1).sum(axis=1)
            for piece in pieces
        )
        total += np.sum(held, axis=0)
        squares += np.square(held).sum(axis=0)
    return total**2 / squares


def warn_of_few_clusters(level: Level, clusters: np.ndarray, cluster: object) -> None:
    """`cluster` is the argument that gave the clusters."""
    count = int(clusters.max()) + 1
    of = Message(" of ", Column(cluster)) if isinstance(cluster, str) else ""
    if count < _LEAST_CLUSTERS:
        why = (
            ", too few to show how much clusters differ, so every robust interval is rough. "
            "Cluster at a finer level, if its units are independent."
        )
        warn(Message(f"There are only {count} clusters", of, why))
    # With very few clusters, only the terms that are worse off than the rest need naming.
    least, names = min(_LEAST_EFFECTIVE_CLUSTERS, 0.6 * count), []
    for variable, (x, basis) in level.regressors.items():
        names += _rows_of(level, variable)[_effective_clusters(x, basis, clusters) < least].tolist()
    if names:
        why = (
            ", in effect. Such a term absorbs what the rows of those clusters share, so no "
            "interval can allow for it. Read the term as describing those clusters alone, or use "
            "one that more clusters inform."
        )
        doubt = f"The robust intervals of {listed(names)} may be far too narrow: each rests on "
        warn(Message(doubt, f"fewer than {_LEAST_EFFECTIVE_CLUSTERS} clusters", of, why))
