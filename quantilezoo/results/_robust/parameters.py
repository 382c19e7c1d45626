"""The parameters that get a robust variance, in well-conditioned coordinates."""

from functools import cached_property

import numpy as np
from scipy import sparse

from quantilezoo._numerics.rows import Draws, Rows, evenly_spaced, take
from quantilezoo.results._level import CELLS, Level, tiles
from quantilezoo.results._robust.source import Vectors, smooth_rows
from quantilezoo.results._robust.totals import BLOCKS

#: The variable of the products of eta with the first stage's coefficients, each less its mean.
PRODUCTS = "(products)"
#: Draws are thinned only past this many rows times draws, and then no further than to the larger
#: of a fixed number and so many for each coordinate.
_WORK, _LEAST_DRAWS, _DRAWS_EACH = 400_000, 240, 20
#: Past this many rows times draws times coordinates, products are taken in single precision. That
#: halves the time, and its error is far below the draws' own.
_HEAVY = 500_000_000


class Parameters:
    """Coefficients are taken in their design's basis, and everything is centred and scaled.

    A quadratic form in the raw coefficients of a regressor such as a time stamp would cancel to
    nothing.
    """

    def __init__(self, level: Level) -> None:
        self.level, names = level, smooth_rows(level)
        self.variables = np.array([level.kinds[row].name for row in names], object)
        values = np.column_stack([level.scalars[name].ravel() for name in names])
        self.moved = np.ptp(values, axis=0) > 0
        values = values - values.mean(axis=0)
        bases = {name: basis for name, (_, basis) in level.regressors.items()}
        if level.regression.first_stage:
            # With these an endogenous model's location is linear, however weak the instruments.
            more = values[:, self.columns("eta")] * values[:, self.columns("first_stage_beta")]
            values = np.hstack([values, more - more.mean(axis=0)])
            self.variables = np.append(self.variables, [PRODUCTS] * more.shape[1])
            self.moved = np.append(self.moved, np.ptp(more, axis=0) > 0)
            bases[PRODUCTS] = bases["first_stage_beta"]
        self.size, self.of_beta = len(self.variables), self.variables == "beta"
        self.loadings = np.eye(self.size)
        for name, basis in bases.items():
            own = self.columns(name)
            values[:, own] = values[:, own] @ basis.inverse.T
            self.loadings[np.ix_(own, own)] = sparse.csr_array(basis.forward).toarray()
        scales = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)
        self.loadings *= scales
        #: The coordinates at all the draws, and at those for which any group effects were kept.
        self.whole = values / scales
        self.values = self.whole[level.kept]
        #: The coordinates' posterior covariance.
        self.covariance = self.whole.T @ self.whole / (len(values) - 1)

    @cached_property
    def _blocks(self) -> tuple[Draws, list[np.ndarray]]:
        return self.thinned(self.level.size, BLOCKS)

    def columns(self, *variables: str) -> np.ndarray:
        return np.flatnonzero(np.isin(self.variables, variables))

    def thinned(self, most: int, parts: int) -> tuple[Draws, list[np.ndarray]]:
        """Some draws, and weights that turn a function's values there into its covariances.

        Each part of the draws has its weights, as (draw, coordinate). With many rows, nearly every
        row's log-likelihood is linear over the posterior. A few draws then give its slopes, and the
        covariance of all the draws turns those into covariances. A shrinkage prior's posterior may
        be too far from normal for that.
        """
        level, r = self.level, self.level.regression
        enough = max(_LEAST_DRAWS, _DRAWS_EACH * self.size, _WORK // len(r.distinct[0]))
        by_slopes = r.basis.orthogonal and enough <= min(most, level.size // 2)
        chosen, weights = [], []
        for part in np.array_split(np.arange(level.size), parts):
            some = part[evenly_spaced(len(part), (enough if by_slopes else most) // parts)]
            thin, whole = (self.values[k] - self.values[k].mean(axis=0) for k in (some, part))
            if by_slopes:
                weights.append(np.linalg.pinv(thin, 1e-8).T @ (whole.T @ whole) / (len(part) - 1))
            else:
                weights.append(thin / (len(some) - 1))
            chosen.append(some)
        if len(r.distinct[0]) * sum(map(len, chosen)) * self.size > _HEAVY:
            weights = [each.astype(np.float32) for each in weights]
        return take(level.draws, np.concatenate(chosen)), weights

    def places(self, rows: Rows) -> np.ndarray:
        return np.zeros((len(rows), 0), int)

    def influences(self, rows: Rows) -> Vectors:
        (draws, weights), found = self._blocks, np.empty((len(rows), BLOCKS, self.size))
        for where, tile in tiles(rows, max(1, CELLS // 4 // len(draws["beta"]))):
            values = self.level.regression.working(draws, tile)
            values -= values[0].copy()
            found[where] = np.stack(covariances(values, weights), axis=1)
        return Vectors(found, np.zeros((len(rows), 0)))


def covariances(values: np.ndarray, weights: list[np.ndarray]) -> list[np.ndarray]:
    """The covariances of `values`, as (draw, row), with the coordinates.

    Each part of the draws gives an array of (row, coordinate).
    """
    values = values.astype(weights[0].dtype, copy=False)
    parts = np.split(values, np.cumsum([len(each) for each in weights[:-1]]))
    return [part.T @ each for part, each in zip(parts, weights, strict=True)]
