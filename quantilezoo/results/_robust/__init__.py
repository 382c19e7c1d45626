"""The sampling covariance of posterior means, which does not rely on the likelihood being right.

It is the infinitesimal jackknife, plus what the jackknife misses where a row or a cluster has
leverage. A unit is a cluster if there are clusters, and otherwise a row.
"""

from itertools import compress

import numpy as np
import pandas as pd

from quantilezoo._limits import require_memory
from quantilezoo._messages import Argument, InputError
from quantilezoo._numerics.indexed import indexed, pulled
from quantilezoo.results._information import huge_factors
from quantilezoo.results._level import Level
from quantilezoo.results._robust.by_level import variances_by_level
from quantilezoo.results._robust.jackknife import LEAST_DRAWS, infinitesimal_jackknife
from quantilezoo.results._robust.leverage import Leverages
from quantilezoo.results._robust.parameters import Parameters, smooth_rows


def _known(seen: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """1 or NaN, from the two parts of each variance.

    Noise can make either part negative. Once that cancels half of the other, the sum would be small
    by accident.
    """
    return np.where(seen + hidden + np.minimum(seen, hidden).clip(max=0) > 0, 1.0, np.nan)


def _positive_part(matrix: np.ndarray, posterior: np.ndarray) -> np.ndarray:
    """It is taken where the posterior is round, so that the design's basis does not matter."""
    sizes, directions = np.linalg.eigh(posterior)
    kept = sizes > 1e-12 * sizes.max()
    root, inverse = (directions[:, kept] * sizes[kept] ** power for power in (0.5, -0.5))
    sizes, directions = np.linalg.eigh(inverse.T @ matrix @ inverse)
    root = root @ directions * np.sqrt(sizes.clip(0))
    return root @ root.T


def robust_covariance(level: Level, clusters: np.ndarray | None) -> pd.DataFrame:
    """By the rows of the summary that it covers. `clusters` has a code for each row, from zero.

    A parameter whose variance Monte Carlo noise swamps has NaN in its row and column.
    """
    parameters = Parameters(level)
    require_memory(12.0 * parameters.size**2, "The robust covariance", "Use fewer terms.")
    seen, by_cluster = infinitesimal_jackknife(parameters, clusters)
    leverages, dispersion = Leverages(parameters), level.regression.dispersion(level.means)
    hidden = leverages.hidden(leverages.by_row(), dispersion * parameters.covariance)
    if clusters is not None:
        # What a cluster hides is scaled by the covariance under independent rows, since the
        # posterior's own is too narrow wherever the likelihood is wrong.
        independent = _positive_part(seen, parameters.covariance) + hidden
        seen, hidden = by_cluster, leverages.hidden(leverages.by_cluster(clusters), independent)
    seen, hidden = parameters.restored(seen), parameters.restored(hidden)
    known = _known(seen.diagonal(), hidden.diagonal())
    known[~parameters.moved] = np.nan
    return pd.DataFrame(
        (seen + hidden) * np.outer(known, known), parameters.names, parameters.names
    )


def _unbounded(level: Level) -> list[str]:
    """The coefficients that rest on a level whose rows all lie at the same end of the scale."""
    r, terms = level.regression, level.model.terms
    sides = r.outcome.sides(r.rows.y)
    counts, pushes = pulled(r.rows.x, np.stack([np.ones(len(sides)), sides]))
    found = (counts > 0) & (abs(pushes) == counts) & [term in level.term_folds for term in terms]
    for factor in indexed(r.rows.x).factors:
        reference = sides[factor.codes < 0]
        if 0 < len(reference) == abs(reference.sum()):
            found[factor.columns] = found[abs(r.basis.constant) > 1e-6] = True
    return [f"beta[{term}]" for term in compress(terms, found)]


def robust_variances(level: Level, clusters: np.ndarray | None) -> pd.Series:
    """The diagonal of that, which needs no such matrix where a factor is huge."""
    if level.size < LEAST_DRAWS:
        fault = f" needs {LEAST_DRAWS} draws or more, not {level.size}."
        raise InputError(Argument("robust", True), fault)
    if any(huge_factors(x) for x, _ in level.regressors.values()):
        seen, hidden = variances_by_level(level, clusters)
        found = pd.Series((seen + hidden) * _known(seen, hidden), smooth_rows(level))
    else:
        found = pd.Series(np.diag(robust_covariance(level, clusters)).copy(), smooth_rows(level))
    # No row moves such a level, so it would seem to be known well, or have no figure at all.
    for row in _unbounded(level):
        found[row] = np.fmax(found[row], level.scalars[row].var(ddof=1) or np.nan)
    return found
