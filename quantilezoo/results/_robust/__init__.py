"""The sampling covariance of posterior means, which does not rely on the likelihood being right.

It is the infinitesimal jackknife, plus what the jackknife misses where a row or a cluster has
leverage. A unit is a cluster if there are clusters, and otherwise a row.
"""

import numpy as np
import pandas as pd

from quantilezoo._limits import require_memory
from quantilezoo._messages import Argument, InputError
from quantilezoo.results._level import Level
from quantilezoo.results._robust.jackknife import LEAST_DRAWS, infinitesimal_jackknife
from quantilezoo.results._robust.leverage import Leverages
from quantilezoo.results._robust.parameters import Parameters


def robust_covariance(level: Level, clusters: np.ndarray | None) -> pd.DataFrame:
    """By the rows of the summary that it covers. `clusters` has a code for each row, from zero.

    A parameter whose variance Monte Carlo noise swamps has NaN in its row and column.
    """
    if level.size < LEAST_DRAWS:
        fault = f" needs {LEAST_DRAWS} draws or more, not {level.size}."
        raise InputError(Argument("robust", True), fault)
    parameters = Parameters(level)
    require_memory(12.0 * parameters.size**2, "The robust covariance", "Use fewer terms.")
    seen, by_cluster = infinitesimal_jackknife(parameters, clusters)
    leverages, dispersion = Leverages(parameters), level.regression.dispersion(level.means)
    hidden = leverages.hidden(leverages.by_row(), dispersion * parameters.covariance)
    if clusters is not None:
        # What a cluster hides is scaled by the covariance under independent rows, since the
        # posterior's own is too narrow wherever the likelihood is wrong.
        sizes, directions = np.linalg.eigh(seen)
        independent = (directions * np.maximum(sizes, 0)) @ directions.T + hidden
        seen, hidden = by_cluster, leverages.hidden(leverages.by_cluster(clusters), independent)
    seen, hidden = parameters.restored(seen), parameters.restored(hidden)
    # Noise can make the jackknife's part negative. Once that cancels half of the rest, the sum
    # would be small by accident.
    known = np.where(2 * seen.diagonal() + hidden.diagonal() > 0, 1.0, np.nan)
    known[~parameters.moved] = np.nan
    return pd.DataFrame(
        (seen + hidden) * np.outer(known, known), parameters.names, parameters.names
    )
