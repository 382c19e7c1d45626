"""The variance that the jackknife misses because the fit follows a unit's own errors.

A unit that determines a term is fitted exactly, so it seems to have no influence. If it has the
leverage H and the estimates have the covariance S, the variance that it hides is H S H'. Measuring
units from their stratum's mean makes up for the mean leverage already, so H is measured from that
mean too. Where the units' variances are in proportion to their information this removes the bias,
as Bell and McCaffrey's (2002) correction does, and it stays finite at the leverage 1.

Scales, shapes and cut-points have no regressors that could single out a unit, so a unit's leverage
on those is its share of the weight. The two factors H come from different halves of the draws.
Their Monte Carlo noise would otherwise add up over the units, and inflate the variance in
proportion to the number of terms.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.units import batches, totals_by
from quantilezoo.results._posterior import CELLS
from quantilezoo.results._robust.influence import LeverageFactors, RowInfluence
from quantilezoo.results._robust.jackknife import MergedRows

#: The mean leverage of a stratum with more rows than this is too small to count.
_FEW_ROWS = 30


class Variances(NamedTuple):
    """The covariance of the coordinates, and the variance of each level's residual."""

    common: np.ndarray
    own: np.ndarray

    def plus(self, other: "Variances", sign: int = 1) -> "Variances":
        return Variances(self.common + sign * other.common, self.own + sign * other.own)


class _Leverages(NamedTuple):
    """Some units' H, as `response.T @ slope`. A small unit's is cheaper to keep in factors."""

    #: Each is (half of the draws, unit, factor, coordinate).
    response: np.ndarray
    slope: np.ndarray
    #: Each unit's share of the weight.
    shares: np.ndarray


class LeverageCorrection:
    """`by_row` is the jackknife's covariance of the coordinates without any clusters."""

    def __init__(self, source: RowInfluence, rows: MergedRows, by_row: np.ndarray) -> None:
        self.source, self.coordinates, self.rows = source, source.coordinates, rows
        self._curved = source.curved[rows.row]
        self._tile, r = CELLS // 8 // self.coordinates.size, source.post.regression
        #: An independent row's sampling variance over its posterior variance is the law's own
        #: dispersion, times a factor for a working likelihood that the jackknife shows.
        self._dispersion, self._working = r.dispersion(source.post.means), 1.0
        self._continuous, own = not r.outcome.discrete, np.ix_(*[self.coordinates.of_beta] * 2)
        if self._continuous and by_row[own].size:
            precision = np.linalg.pinv(self.coordinates.covariance[own], 1e-9, True)
            ratio = (precision * by_row[own]).sum() / len(precision)
            self._working = max(1.0, ratio * rows.mass.sum() / rows.squares.sum())

    def _factors(self, which: np.ndarray, times: np.ndarray, by_row: bool) -> LeverageFactors:
        """Some merged rows' factors, with the responses multiplied by `times`.

        `by_row` also scales them so that S can be the posterior covariance. A weight divides the
        posterior variance, and a working likelihood makes it too small. But if a row alone
        determines its location under the check loss, the posterior is the law of its error,
        narrowed by its weight.
        """
        response, slope, own = self.source.leverage(self.rows.row[which])
        times = times[which]
        if by_row:
            weights = self.rows.squares[which] / self.rows.mass[which]
            second = [not each.stage for each in self.coordinates.factors]
            leverage = np.vecdot(response[:, 0], slope[:, 0]).mean(axis=1) + own[:, 0] @ second
            alone = (weights * leverage).clip(0, 1) * self._continuous
            ratio = self._dispersion * self._working ** (1 - alone) * weights ** (1 + alone)
            times = times * np.sqrt(ratio)
        return LeverageFactors(
            response * times[:, None, None, None], slope, own * times[:, None, None]
        )

    def _of_units(self, units: np.ndarray, times: np.ndarray, by_row: bool) -> Iterator[_Leverages]:
        """The leverages of the `units` of the merged rows, each of which counts so many `times`."""
        size, wanted = self.coordinates.size, np.flatnonzero(times * self._curved)
        shares = np.bincount(units, times) / self.rows.mass.sum() * (not by_row)

        def factored(piece: np.ndarray) -> list[np.ndarray]:
            response, slope, _ = self._factors(wanted[piece.ravel()], times, by_row)
            shape = 2, len(piece), -1, size
            return [np.moveaxis(each, 2, 0).reshape(shape) for each in (response, slope)]

        for pieces in batches(units[wanted], self._tile):
            response, slope = factored(pieces[0])
            if pieces[1:] or response.shape[2] > size:
                response = sum(
                    (s.mT @ r for r, s in map(factored, pieces[1:])), slope.mT @ response
                )
                slope = np.broadcast_to(np.eye(size), response.shape)
            yield _Leverages(response, slope, shares[units[wanted[pieces[0][:, 0]]]])

    def _sum(self, units: Iterable[_Leverages], spread: np.ndarray) -> np.ndarray:
        """The sum over units of H `spread` H'."""
        size, of_law = len(spread), self.coordinates.of_law
        total, squared_shares = np.zeros((size, size)), 0.0
        for response, slope, shares in units:
            spread_slope = (slope.reshape(-1, size) @ spread).reshape(slope.shape)
            moves = spread_slope[0] @ slope[1].mT @ response[1]
            total += response[0].reshape(-1, size).T @ moves.reshape(-1, size) / 2
            if shares.any() and of_law.any():
                moves = (spread_slope[..., of_law] * shares[:, None, None]).reshape(
                    -1, of_law.sum()
                )
                total[:, of_law] += response.reshape(-1, size).T @ moves / 2
                squared_shares += shares @ shares
        return total + total.T + squared_shares * spread * np.outer(of_law, of_law)

    def _by_level(
        self, units: np.ndarray, times: np.ndarray, by_row: bool, spread: Variances
    ) -> Variances:
        """What the residuals of levels add to the sum of H `spread` H'.

        A level's residual moves only its own rows, and only they move it. So these sums run over
        the rows that share both a unit and a level.
        """
        factors, levels = self.coordinates.factors, self.source.levels[self.rows.row]
        residual = np.append(spread.own, 0)[levels]  # A reference level has none.
        common, own = 0 * spread.common, np.zeros(len(spread.own) + 1)

        def figures(k: int, which: np.ndarray) -> list[np.ndarray]:
            response, slope, moves = self._factors(which, times, by_row)
            moves, stage = moves[..., k], factors[k].stage
            others = (j for j in range(len(factors)) if j != k)
            crossed = (moves[:, factors[j].stage] ** 2 * residual[which, j] for j in others)
            by_slope = np.einsum("is,isc->ic", moves, slope[:, :, 0])
            halves = response[:, stage].swapaxes(0, 1)
            return [*halves, by_slope, moves[:, stage], sum(crossed, np.zeros(len(which)))]

        for k in range(len(factors)):
            shared = units * len(own) + levels[:, k]
            for first, totals in totals_by(shared, self._tile, partial(figures, k)):
                one, other, by_slope, leverage, crossed = totals
                common += (one.T * residual[first, k]) @ other
                hidden = np.vecdot(by_slope @ spread.common, by_slope) + crossed
                np.add.at(own, levels[first, k], hidden + leverage**2 * residual[first, k])
        return Variances((common + common.T) / 2, own[:-1])

    def _for_rows(self) -> Variances:
        """The correction for independent rows. S is the posterior covariance, times dispersion."""
        rows, c, units = self.rows, self.coordinates, self.rows.units
        independent, each = units.clusters is None, np.arange(len(rows.row))
        times = np.sqrt(rows.squares * (rows.inflation if independent else 1.0))
        spread = Variances(c.covariance, c.residual_moments.with_location)
        common = self._sum(self._of_units(each, times, True), c.covariance)
        centring = ((units.sizes <= _FEW_ROWS) * independent * units.centring)[rows.strata]
        means = self._of_units(rows.strata, rows.mass * np.sqrt(centring), True)
        found = self._by_level(each, times, True, spread)
        return found._replace(common=found.common + common - self._sum(means, c.covariance))

    def _for_clusters(self, seen: np.ndarray, spread: Variances) -> Variances:
        """The correction for clusters, from the jackknife's covariance and a first guess at S.

        The guess is the covariance of independent rows, which is all that can be known of a term
        that one cluster determines. It stands if the clusters are too few to say more.
        """
        rows, size = self.rows, self.coordinates.size
        times = rows.mass * np.sqrt(rows.inflation)
        centred = rows.mass * np.sqrt(rows.units.centring[rows.strata])
        strata = partial(self._of_units, rows.strata, centred, False)
        kept = list(strata()) if len(rows.units.sizes) * size**2 <= CELLS else None
        by_level, common = self._by_level(rows.unit, times, False, spread), spread.common
        for _ in range(2 if len(np.unique(rows.unit)) >= 2 * size else 1):
            hidden = by_level.common + self._sum(self._of_units(rows.unit, times, False), common)
            hidden -= self._sum(kept or strata(), common)
            common = seen + hidden
        return Variances(hidden, by_level.own)

    def hidden(self, seen: Variances, by_row: Variances | None) -> Variances:
        """The correction, from the jackknife's variances and those without any clusters."""
        c, found = self.coordinates, self._for_rows()
        independent, moments = (by_row or seen).plus(found), c.residual_moments
        if by_row is not None:
            own = (independent.own - c.loading_noise(independent.common)).clip(0)
            guess = Variances(independent.common + self.source.between, own)
            found = self._for_clusters(seen.common, guess)
        for factor in c.factors:
            # Where two huge factors are crossed, a level gets some variance from the other's rows.
            # That is the posterior's, scaled as the robust variance scales that of its own rows.
            whole, own = moments.variance[factor.levels], moments.with_location[factor.levels]
            ratio = independent.own[factor.levels].sum() / max(own.sum(), 1e-300)
            found.own[factor.levels] += ratio * (whole - own).clip(0)
        return found
