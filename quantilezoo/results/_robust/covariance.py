"""The sampling covariance of the posterior means at several quantiles.

It is the jackknife's estimate (`seen`), plus corrections for leverage and smoothing (`hidden`),
plus the Monte Carlo error of the means themselves.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from quantilezoo._limits import require_memory
from quantilezoo._numerics.indexed import indexed, pulled
from quantilezoo._numerics.units import Units
from quantilezoo.results._information import huge_factors
from quantilezoo.results._level import Level
from quantilezoo.results._robust.by_level import Covariance, hidden_by_level
from quantilezoo.results._robust.by_level.split import Split
from quantilezoo.results._robust.cells import Cells
from quantilezoo.results._robust.jackknife import Jackknife
from quantilezoo.results._robust.leverage import hidden_by_leverage
from quantilezoo.results._robust.linear import Regressors
from quantilezoo.results._robust.margin import Margin, is_known
from quantilezoo.results._robust.parameters import Parameters
from quantilezoo.results._robust.penalty import smoothing_bias
from quantilezoo.results._robust.source import smooth_rows

_BATCHES = 20


def goes_by_level(level: Level) -> bool:
    huge = any(huge_factors(x) for x, _ in level.regressors.values())
    return huge and level.regression.groups is None


def root_of(matrix: np.ndarray) -> np.ndarray:
    """The symmetric square root of a matrix, with any negative eigenvalues set to zero."""
    sizes, directions = np.linalg.eigh(matrix)
    return directions * np.sqrt(sizes.clip(0)) @ directions.T


def monte_carlo(values: np.ndarray) -> np.ndarray:
    """The covariance of the draws' mean, by batch means."""
    means = np.array([batch.mean(axis=0) for batch in np.array_split(values, _BATCHES)])
    return means.T @ means / (_BATCHES * (_BATCHES - 1))


def _with_unbounded(margin: Margin, level: Level, moved: np.ndarray) -> Margin:
    """Give the posterior's variance to a level whose rows all lie at the same end of the scale.

    No row moves such a level, so it would seem to be known well, or have no figure at all.
    """
    r, places = level.regression, np.flatnonzero(margin.variables == "beta")
    sides = r.outcome.sides(r.rows.seen)
    if not level.term_folds or not sides.any():
        return margin
    counts, pushes = pulled(r.rows.x, np.stack([np.ones(len(sides)), sides]))
    folded = [term in level.term_folds for term in level.model.terms]
    # A reference level falls as the constant does, while all the factor's coefficients rise.
    ways = []
    for factor in indexed(r.rows.x).factors:
        reference = sides[factor.codes < 0]
        if 0 < len(reference) == abs(reference.sum()):
            ways.append(-r.basis.constant * (abs(r.basis.constant) > 1e-6))
            ways[-1][factor.columns] += 1
    own = (counts > 0) & (abs(pushes) == counts) & folded
    if not (ways or own.any()):
        return margin
    g, apart, _ = margin.of_places(places)
    lacking = level.draws["beta"].var(axis=0, ddof=1) - np.vecdot(g @ margin.common, g) - apart
    shared, alone = np.zeros((len(moved), len(ways))), margin.alone.copy()
    for k, way in enumerate(ways):
        # A level that is unbounded itself says nothing of the reference.
        sized = (way != 0) & ~own
        shared[places, k] = way * np.sqrt((lacking[sized] / way[sized] ** 2).max(initial=0))
        lacking -= shared[places, k] ** 2
    alone[places] += own * lacking.clip(0)
    known, mended = margin.known.copy(), places[np.any([own, *ways], axis=0)]
    known[mended] = moved[mended]
    return replace(margin, alone=alone, shared=shared, known=known)


def finished(margin: Margin, level: Level, moved: np.ndarray) -> Margin:
    """An sd of effects, or a correlation, gets no less than its posterior variance.

    Near a bound its mean hardly follows the data, however little is known of it.
    """
    rows = smooth_rows(level)
    if len(places := np.flatnonzero([bool(level.kinds[row].bounds) for row in rows])):
        g, alone, known = margin.loadings[places], margin.alone.copy(), margin.known.copy()
        posterior = np.array([level.scalars[row].var(ddof=1) for row in rows[places]])
        alone[places], known[places] = (
            (posterior - np.vecdot(g @ margin.common, g)).clip(0),
            moved[places],
        )
        margin = replace(margin, alone=alone, known=known)
    return _with_unbounded(margin, level, moved)


def _alike(levels: Sequence[Level], seen: np.ndarray, of_beta: np.ndarray) -> np.ndarray:
    """The correlation between quantiles that is assumed for the leverage correction.

    It is that of the coefficients in the jackknife's estimate. Where the correction dominates, that
    is mere noise, so the correlation of the sample quantiles of independent rows is taken if it is
    larger.
    """
    taus = np.array([level.tau or 0.5 for level in levels])
    odds, count = np.log(taus / (1 - taus)), len(levels)
    least = np.exp(-abs(odds[:, None] - odds) / 2)
    found = np.einsum("ajbj,j->ab", seen.reshape(count, len(of_beta), count, -1), 1.0 * of_beta)
    if not (found.diagonal() > 0).all():
        return least
    found /= np.sqrt(np.outer(found.diagonal(), found.diagonal()))
    return found if found.sum() > least.sum() else least


class Joint:
    """The coordinates of the quantiles stand side by side, in the order of `levels`."""

    def __init__(self, levels: Sequence[Level], units: Units) -> None:
        if not goes_by_level(levels[0]):
            size = len(levels) * len(smooth_rows(levels[0]))
            require_memory(20.0 * size**2, "The robust covariance", "Use fewer terms or quantiles.")
        sources = [(Split if goes_by_level(each) else Parameters)(each) for each in levels]
        cells = Cells(levels[0].regression, units)
        jackknife, size = Jackknife(sources, cells), sources[0].size
        self.blocks = [slice(k * size, (k + 1) * size) for k in range(len(levels))]
        self.largest, self.most = jackknife.largest[-1], units.fitted_freedom
        #: The jackknife's part of `common`, and the Monte Carlo noise that was kept out of it.
        self.seen, self.noise = jackknife.seen.common, jackknife.seen.noise
        self.margins, unseen, residuals = list[Margin](), [], []
        for k, source in enumerate(sources):
            squares, block = jackknife.seen, self.blocks[k]
            seen = Covariance(self.seen[block, block], squares.cross[k], squares.own[:, k, k])
            by_row = Covariance.of(jackknife.by_row[k]) if jackknife.by_row else None
            if isinstance(source, Split):
                hidden = hidden_by_level(source, cells, seen, by_row)
                seen = seen._replace(own=seen.own - source.noise(seen.common))
            else:
                common = hidden_by_leverage(source, cells, seen.common, by_row and by_row.common)
                hidden = Covariance(common, 0 * seen.cross, 0 * seen.own)
            hidden = hidden._replace(
                common=hidden.common + smoothing_bias(source.level, source.values)
            )
            known = is_known(*(each.variances(source.loadings) for each in (seen, hidden)))
            total = seen.plus(hidden)
            carried, alone = total.carried()
            margin = Margin(
                source.variables,
                source.loadings + carried,
                source.values,
                total.common + monte_carlo(source.values),
                seen.common,
                alone,
                jackknife.unevenness(k),
                np.zeros((len(alone), 0)),
                known & source.moved,
                jackknife.largest[k],
                self.most,
            )
            self.margins.append(finished(margin, source.level, source.moved))
            unseen.append(hidden.common)
            residuals.append(np.sqrt(hidden.own.clip(0)))

        alike = self._join(levels, sources[0].of_beta, unseen)
        sizes = np.column_stack(residuals)
        own = jackknife.seen.own + alike * sizes[:, None] * sizes[:, :, None]
        sizes = np.sqrt(own.diagonal(axis1=1, axis2=2).clip(1e-300))
        #: The correlations of each parameter's `Margin.alone` error, as (place, quantile,
        #: quantile).
        self.correlations = (own / sizes[:, None] / sizes[:, :, None]).clip(-1, 1)
        self.correlations[:, *np.diag_indices(len(levels))] = 1.0

    @cached_property
    def regressors(self) -> Regressors:
        """The first quantile's coordinates."""
        return Regressors(self.margins[0].values)

    def _join(
        self, levels: Sequence[Level], of_beta: np.ndarray, hidden: list[np.ndarray]
    ) -> np.ndarray:
        """Make `common`, and return the correlation that it gives to what is `hidden`."""
        alike = _alike(levels, self.seen + self.noise, of_beta)
        root = np.vstack([*map(root_of, hidden)] if hidden[1:] else hidden)
        self.common = self.seen + root @ root.T * np.kron(alike, np.ones(hidden[0].shape))
        for block, margin in zip(self.blocks, self.margins, strict=True):
            self.common[block, block] = margin.common
        return alike
