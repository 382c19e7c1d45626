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
from quantilezoo._numerics.units import Dependence, Units, positive_part, root_of, windows
from quantilezoo.results._information import huge_factors
from quantilezoo.results._level import Level
from quantilezoo.results._robust.by_level import Covariance, hidden_by_level
from quantilezoo.results._robust.by_level.split import Split
from quantilezoo.results._robust.cells import Cells
from quantilezoo.results._robust.freedom import Leading
from quantilezoo.results._robust.jackknife import Jackknife, totals_by_cluster
from quantilezoo.results._robust.kinks import kinks_of
from quantilezoo.results._robust.leverage import hidden_by_leverage
from quantilezoo.results._robust.linear import Regressors
from quantilezoo.results._robust.margin import Margin, is_known
from quantilezoo.results._robust.parameters import Parameters
from quantilezoo.results._robust.penalty import smoothing_bias
from quantilezoo.results._robust.source import Source, smooth_rows
from quantilezoo.results._robust.totals import products

_BATCHES = 20


def goes_by_level(level: Level) -> bool:
    huge = any(huge_factors(x) for x, _ in level.regressors.values())
    return huge and level.regression.groups is None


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
    """A shape, an sd of effects or a correlation gets no less than its posterior variance.

    Near a bound, or where the likelihood is flat, its mean hardly follows the data, however little
    is known of it.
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


class _Term:
    """The jackknife's covariance and the leverage correction under one clustering."""

    def __init__(self, sources: Sequence[Source], units: Units, by_period: np.ndarray) -> None:
        cells, size = Cells(sources[0].level.regression, units), sources[0].size
        self.jackknife = jackknife = Jackknife(sources, cells)
        #: Among the coordinates of all the quantiles.
        self.common, self.noise = jackknife.seen.common, jackknife.seen.noise
        if units.periods is not None:
            self.common, self.noise = products(windows(by_period, units.width))
        #: At each quantile.
        self.seen, self.hidden = list[Covariance](), list[Covariance]()
        for k, source in enumerate(sources):
            squares, block = jackknife.seen, slice(k * size, (k + 1) * size)
            seen = Covariance(self.common[block, block], squares.cross[k], squares.own[:, k, k])
            by_row = Covariance.of(jackknife.by_row[k]) if jackknife.by_row else None
            if isinstance(source, Parameters):
                common = hidden_by_leverage(source, cells, seen.common, by_row and by_row.common)
                hidden = Covariance(common, 0 * seen.cross, 0 * seen.own)
            else:
                assert isinstance(source, Split)
                hidden = hidden_by_level(source, cells, seen, by_row)
                seen = seen._replace(own=seen.own - source.noise(seen.common))
            self.seen.append(seen)
            self.hidden.append(hidden)


def _combined(terms: list[tuple[int, _Term]], k: int) -> tuple[Covariance, Covariance]:
    """What is seen and what is hidden at the quantile `k`, under all the clusterings at once.

    The signs could leave a negative variance, so it is kept to that of the first clustering at
    least. That has the fewest units, and the others' share is the better known.
    """
    (_, first), *others = terms
    seen, hidden = first.seen[k], first.hidden[k]
    if not others:
        return seen, hidden
    least = seen.plus(hidden)
    for sign, term in others:
        seen, hidden = seen.plus(term.seen[k], sign), hidden.plus(term.hidden[k], sign)
    short = least.plus(seen.plus(hidden), -1)
    mend = Covariance(positive_part(short.common), 0 * short.cross, short.own.clip(0))
    return seen, hidden.plus(mend)


class Joint:
    """The coordinates of the quantiles stand side by side, in the order of `levels`."""

    #: Over time, the periods' influences on the coefficients, as (period, coordinate).
    by_period = np.zeros((0, 0))

    def __init__(self, levels: Sequence[Level], dependence: Dependence) -> None:
        if not goes_by_level(levels[0]):
            size = len(levels) * len(smooth_rows(levels[0]))
            require_memory(20.0 * size**2, "The robust covariance", "Use fewer terms or quantiles.")
        sources = [(Split if goes_by_level(each) else Parameters)(each) for each in levels]
        size, width, totals = sources[0].size, 1, np.zeros(0)
        if dependence.time is not None:
            totals = totals_by_cluster(sources, Cells(levels[0].regression, dependence.time))
            self.by_period = totals.mean(axis=1)[:, np.tile(sources[0].of_beta, len(levels))]
            width = dependence.width_for(self.by_period)
        terms = [(sign, _Term(sources, units, totals)) for sign, units in dependence.terms(width)]
        ways = dependence.ways(width)
        singly = [term.jackknife for _, term in terms[: len(ways)]]
        self.blocks = [slice(k * size, (k + 1) * size) for k in range(len(levels))]
        self.largest = Leading([(each.largest[-1], each.seen.common) for each in singly])
        self.most = min(way.fitted_freedom for way in ways)
        #: The jackknife's part of `common`, and the Monte Carlo noise that was kept out of it.
        self.seen = np.asarray(sum(sign * term.common for sign, term in terms))
        self.noise = np.asarray(sum(term.noise for _, term in terms))
        self.margins, unseen, residuals = list[Margin](), [], []
        for k, (source, block) in enumerate(zip(sources, self.blocks, strict=True)):
            seen, hidden = _combined(terms, k)
            if dependence.is_by_period_alone:
                # What a panel's units keep from one period to the next is in every period's total
                # alike. The totals may then vary even less than those of independent rows would.
                short = positive_part(singly[0].by_row[k].common - seen.common - hidden.common)
                hidden = hidden._replace(common=hidden.common + short)
            hidden = hidden._replace(
                common=hidden.common + smoothing_bias(source.level, source.values)
            )
            unseen.append(hidden.common)
            residuals.append(np.sqrt(hidden.own.clip(0)))
            total = seen.plus(hidden)
            if terms[1:]:  # A negative part is then no sign of Monte Carlo noise.
                seen = hidden = total
            known = is_known(*(each.variances(source.loadings) for each in (seen, hidden)))
            carried, alone = total.carried()
            margin = Margin(
                source.variables,
                source.loadings + carried,
                source.values,
                total.common + monte_carlo(source.values),
                seen.common,
                alone,
                singly[0].unevenness(k),
                np.zeros((len(alone), 0)),
                known & source.moved,
                Leading([(each.largest[k], each.seen.common[block, block]) for each in singly]),
                self.most,
                kinks=kinks_of(source.level, source.values, ways[-1]),
            )
            self.margins.append(finished(margin, source.level, source.moved))

        alike = self._join(levels, sources[0].of_beta, unseen)
        sizes = np.column_stack(residuals)
        own = singly[0].seen.own + alike * sizes[:, None] * sizes[:, :, None]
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
