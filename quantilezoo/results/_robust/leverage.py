"""The variance that the jackknife misses because the fit follows a unit's own errors.

A unit that determines a term is fitted exactly, so it seems to have no influence. With V the
posterior covariance and I the unit's weighted information, its leverage is H = V I. If the
estimates have the covariance S, the variance that it hides is H S H'. Measuring units from their
stratum's mean makes up for the mean leverage already, so H is measured from that mean too. Where
the units' variances are in proportion to their information this removes the bias, as Bell and
McCaffrey's (2002) correction does, and it stays finite at the leverage 1.

An asymmetric Laplace row has no second derivative to give I, so H is taken as minus the posterior
covariance of the parameters with the unit's score. Where the posterior is normal that is V I. For
any posterior, integration by parts shows that the leverages of the units and of the prior add up to
the identity: a row that alone determines a term has the leverage 1 under every law and outcome, and
less under shrinkage.

A row depends on the coefficients only through its location in each stage, so a finite difference
in each gives its score. Scales, shapes and cut-points have no regressors that could single out a
unit, so a unit's leverage on those is its share of the weight.

The two factors H come from different halves of the draws. Their Monte Carlo noise would otherwise
add up over the units, and inflate the variance in proportion to the number of terms.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo.results._level import CELLS, Level
from quantilezoo.results._robust.cells import Cells
from quantilezoo.results._robust.parameters import PRODUCTS, Parameters, covariances
from quantilezoo.results._robust.source import Source

MOST_DRAWS = 1000
#: The step of a finite difference, in posterior standard deviations of the row's location.
STEP = 0.02
#: The rows' pulls are kept between passes if they are at most this many numbers.
_MOST_KEPT = 16 * CELLS
#: The mean leverage of a stratum with more rows than this is too small to count.
_FEW_ROWS = 30

#: Some units' pulls in each half of the draws and their slopes, each as (unit, factor, parameter),
#: and their shares of the weight. A unit's leverage is `pulls.T @ slopes`, which for a small unit
#: is cheaper to keep in factors.
_Factors = tuple[np.ndarray, np.ndarray, np.ndarray]


def moved(rows: Rows, stage: int, step: np.ndarray) -> Rows:
    """The rows with their locations in that stage raised by the steps."""
    if stage:
        return rows.having(d=rows.d - step)
    return rows.having(offset=rows.offset + step if "offset" in rows else step)


def falls(
    level: Level, draws: Draws, rows: Rows, variances: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """By stage, how fast the log-likelihoods fall as the location rises, as (draw, row).

    `variances` are those of the locations, which size the finite differences. A first stage's
    location moves the second's by eta, which is taken at its mean. At each draw's own, a row's
    score would pass for curvature, and weak instruments would get sds that are far too large.
    """
    r, steps = level.regression, [STEP * np.sqrt(np.where(v > 0, v, 1.0)) for v in variances]
    here = r.working(draws, rows)
    found = [(here - r.working(draws, moved(rows, *each))) / each[1] for each in enumerate(steps)]
    if found[1:] and not level.model._first_format:  # An older fit keeps its numbers.
        found[1] += (draws["eta"] - level.means["eta"])[:, None] * found[0]
    return found


class Dispersion:
    """The sampling variance of an independent row's location, over its posterior variance."""

    def __init__(self, source: Source, cells: Cells, by_row: np.ndarray) -> None:
        """`by_row` is the jackknife's covariance without any clusters."""
        level, own = source.level, source.of_beta
        self._law, self._working = level.regression.dispersion(level.means), 1.0
        self._continuous, self._cells = not level.regression.outcome.discrete, cells
        if self._continuous and own.any():
            values = source.values[:, own]
            precision = np.linalg.pinv(values.T @ values / (len(values) - 1), 1e-9, True)
            ratio = (precision * by_row[np.ix_(own, own)]).sum() / own.sum()
            self._working = max(1.0, ratio * cells.mass.sum() / cells.squares.sum())

    def of(self, which: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """The ratio for the cells `which`, from their rows' leverages `pulls` at the weight 1.

        A weight divides the posterior variance, and a working likelihood makes it too small by a
        factor that the jackknife shows. But if a row alone determines its location under the check
        loss, the posterior is the law of its error, narrowed by its weight.
        """
        weights = self._cells.squares[which] / self._cells.mass[which]
        alone = (weights * pulls).clip(0, 1) * self._continuous
        return self._law * self._working ** (1 - alone) * weights ** (1 + alone)


def batches(groups: np.ndarray, wanted: np.ndarray, most: int) -> Iterator[list[np.ndarray]]:
    """The wanted groups in batches of one size, as (group, member) pieces of at most `most` cells.

    `groups` rise. Only a batch of one large group has more than one piece.
    """
    sizes = np.bincount(groups, minlength=len(wanted))
    starts, wanted = sizes.cumsum() - sizes, wanted & (sizes > 0)
    for size in np.unique(sizes[wanted]):
        members = starts[wanted & (sizes == size), None] + np.arange(size)
        step = max(1, most // size)
        for first in range(0, len(members), step):
            batch = members[first : first + step]
            yield [batch[:, start : start + most] for start in range(0, size, most)]


class Leverages:
    def __init__(self, parameters: Parameters, cells: Cells, by_row: np.ndarray) -> None:
        self.parameters, self.cells, self.level = parameters, cells, parameters.level
        self.dispersion = Dispersion(parameters, cells, by_row)
        self.draws, self.weights = parameters.thinned(MOST_DRAWS, 2)
        self.tile = max(1, CELLS // 4 // max(len(self.draws["beta"]), parameters.size))
        self._kept = None
        if 3 * len(cells.distinct) * len(self.level.regressors) * parameters.size <= _MOST_KEPT:
            found = [self._pulls(rows) for _, rows in cells.distinct.tiles(self.tile)]
            self._kept = np.concatenate(found, axis=1)

    def _pulls(self, rows: Rows) -> np.ndarray:
        """The pulls in each half of the draws, and the slopes, each as (row, stage, parameter).

        A pull is how far the posterior means move when the row's response moves by one, for a
        weight of 1. A slope is the gradient of its location.
        """
        p, r = self.parameters, self.level.regression
        slopes = [
            np.asarray(sum(x @ p.loadings[p.columns(name)] for name, x in designs.items()))
            for designs in r.designs(self.level.means, rows)
        ]
        variances = [np.vecdot(slope @ p.covariance, slope) for slope in slopes]
        pairs = zip(falls(self.level, self.draws, rows, variances), slopes, strict=True)
        found = [[*covariances(fall, self.weights), slope] for fall, slope in pairs]
        return np.stack(found, axis=2)

    def _of(self, which: np.ndarray, by_row: bool) -> tuple[np.ndarray, np.ndarray]:
        """Some cells' pulls and slopes. `by_row` scales the pulls by the dispersion's root."""
        cells, kept = self.cells, self._kept
        found = self._pulls(cells.rows(which)) if kept is None else kept[:, cells.row[which]]
        pulls, slopes = found[:2], found[2]
        if by_row:
            leverages = np.vecdot(pulls.mean(axis=0)[:, 0], slopes[:, 0])
            pulls *= np.sqrt(self.dispersion.of(which, leverages))[:, None, None]
        return pulls, slopes

    def _rows(self) -> Iterator[_Factors]:
        """The factors with each row as a unit. Its share of the weight is taken to be zero."""
        cells = self.cells
        inflation = cells.inflation[cells.strata] if cells.clusters is None else 1.0
        sizes = np.sqrt(cells.squares * inflation)
        for start in range(0, len(cells), self.tile):
            which = np.arange(start, min(start + self.tile, len(cells)))
            pulls, slopes = self._of(which, True)
            yield pulls * sizes[which, None, None], slopes, np.zeros(len(which))

    def _groups(self, groups: np.ndarray, factors: np.ndarray, by_row: bool) -> Iterator[_Factors]:
        """The factors with each group as a unit, scaled so that `factors` multiply its H S H'."""
        size, mass = self.parameters.size, self.cells.mass
        shares = np.bincount(groups, mass) / mass.sum() * (not by_row)

        def factored(piece: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            pulls, slopes = self._of(piece.ravel(), by_row)
            pulls *= mass[piece.ravel(), None, None]
            return pulls.reshape(2, len(piece), -1, size), slopes.reshape(len(piece), -1, size)

        for pieces in batches(groups, factors > 0, self.tile):
            if len(pieces) == 1 and pieces[0].shape[1] <= size:
                pulls, slopes = factored(pieces[0])
            else:
                pulls = np.asarray(sum(s.mT @ p for p, s in map(factored, pieces)))
                slopes = np.broadcast_to(np.eye(size), pulls.shape[1:])
            own = groups[pieces[0][:, 0]]
            root = np.sqrt(factors[own])
            yield pulls * root[:, None, None], slopes, shares[own] * root

    def _sum(self, units: Iterable[_Factors], spread: np.ndarray) -> np.ndarray:
        """The sum over units of H `spread` H'."""
        parameters, r, size = self.parameters, self.level.regression, self.parameters.size
        total, squared_shares, shared = np.zeros((size, size)), 0.0, np.ones(size, bool)
        for stage in r.designs(self.level.means, r.rows[:1]):
            shared[parameters.columns(*stage, PRODUCTS)] = False
        for (first, second), slopes, shares in units:
            spread_slopes = (slopes.reshape(-1, size) @ spread).reshape(slopes.shape)
            moves = (spread_slopes @ slopes.mT @ second).reshape(-1, size)
            total += first.reshape(-1, size).T @ moves / 2
            if shares.any():
                moves = (spread_slopes[..., shared] * shares[:, None, None]).reshape(len(moves), -1)
                total[:, shared] += (
                    sum(half.reshape(-1, size).T @ moves for half in (first, second)) / 2
                )
                squared_shares += shares @ shares
        return total + total.T + squared_shares * spread * np.outer(shared, shared)

    def by_rows(self) -> np.ndarray:
        """The correction for independent rows. S is the posterior covariance times dispersion."""
        cells, sizes, spread = self.cells, self.cells.units.sizes, self.parameters.covariance
        few = (sizes <= _FEW_ROWS) & (cells.clusters is None)
        means = self._sum(self._groups(cells.strata, few * cells.units.centring, True), spread)
        return self._sum(self._rows(), spread) - means

    def by_clusters(self, seen: np.ndarray, independent: np.ndarray) -> np.ndarray:
        """The correction for clusters, from the jackknife's covariance and independent rows'.

        S is the covariance that is sought. The first guess at it is that of independent rows, which
        is all that can be known of a term that one cluster determines. It stands if the clusters
        are too few to say more about so many terms.
        """
        cells, clusters, spread = self.cells, self.cells.clusters, independent
        assert clusters is not None
        inflation = cells.inflation[cells.strata[np.unique(clusters, return_index=True)[1]]]
        strata = partial(self._groups, cells.strata, cells.units.centring, False)
        kept = list(strata()) if len(cells.inflation) * spread.size <= CELLS else None
        for _ in range(2 if len(inflation) >= 2 * len(spread) else 1):
            hidden = self._sum(self._groups(clusters, inflation, False), spread)
            hidden -= self._sum(kept or strata(), spread)
            spread = seen + hidden
        return hidden


def hidden_by_leverage(
    parameters: Parameters, cells: Cells, seen: np.ndarray, by_row: np.ndarray | None
) -> np.ndarray:
    """`seen` is the jackknife's covariance, and `by_row` that without the clusters."""
    leverages = Leverages(parameters, cells, seen if by_row is None else by_row)
    hidden = leverages.by_rows()
    return hidden if by_row is None else leverages.by_clusters(seen, by_row + hidden)
