"""The sampling covariance of posterior means, which does not rely on the likelihood being right.

It is the infinitesimal jackknife, plus what the jackknife misses where a row or a cluster has
leverage. A unit is a cluster if there are clusters, and otherwise a row.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from quantilezoo._limits import require_memory
from quantilezoo._messages import Argument, InputError
from quantilezoo.results._level import Level
from quantilezoo.results._robust.jackknife import LEAST_DRAWS, infinitesimal_jackknife
from quantilezoo.results._robust.leverage import hidden_by_clusters, hidden_by_rows
from quantilezoo.results._robust.parameters import Parameters


@dataclass(frozen=True)
class RobustCovariance:
    #: The rows of the summary that it covers.
    names: pd.Index
    #: NaN in the row and column of a parameter whose variance Monte Carlo noise swamps.
    matrix: np.ndarray
    #: The number of clusters, if there are any.
    clusters: int | None

    @property
    def sd(self) -> pd.Series:
        return pd.Series(np.sqrt(self.matrix.diagonal()), self.names)


def robust_covariance(level: Level, clusters: np.ndarray | None) -> RobustCovariance:
    """`clusters` has a code for each row, counted from zero."""
    if level.size < LEAST_DRAWS:
        fault = f" needs {LEAST_DRAWS} draws or more, not {level.size}."
        raise InputError(Argument("robust", True), fault)
    parameters = Parameters(level)
    require_memory(12.0 * parameters.size**2, "The robust covariance", "Use fewer terms.")
    by_row, by_cluster = infinitesimal_jackknife(parameters, clusters)
    dispersion = level.regression.dispersion(level.means)
    hidden = hidden_by_rows(parameters, dispersion * parameters.covariance)
    seen, count = by_row, None
    if clusters is not None:
        # What a cluster hides is scaled by the covariance under independent rows, since the
        # posterior's own is too narrow wherever the likelihood is wrong.
        independent = _without_negative_part(by_row) + hidden
        seen, hidden = by_cluster, hidden_by_clusters(parameters, independent, clusters)
        count = int(clusters.max()) + 1
    seen, hidden = parameters.restored(seen), parameters.restored(hidden)
    # Noise can make the jackknife's part negative. Once that cancels half of the rest, the sum
    # would be small by accident.
    known = np.where(2 * seen.diagonal() + hidden.diagonal() > 0, 1.0, np.nan)
    known[~parameters.moved] = np.nan
    matrix = (seen + hidden) * np.outer(known, known)
    return RobustCovariance(parameters.names, matrix, count)


def _without_negative_part(matrix: np.ndarray) -> np.ndarray:
    sizes, directions = np.linalg.eigh(matrix)
    return (directions * np.maximum(sizes, 0)) @ directions.T
