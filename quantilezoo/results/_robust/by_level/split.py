"""The parameters as common coordinates, and a residual for each level of a huge factor."""

from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.indexed import indexed, located, pulled
from quantilezoo._numerics.rows import Draws, Rows, evenly_spaced, take
from quantilezoo.results._information import huge_factors
from quantilezoo.results._level import CELLS, Level, tiles
from quantilezoo.results._robust.leverage import MOST_DRAWS, falls
from quantilezoo.results._robust.source import Vectors, require_draws
from quantilezoo.results._robust.totals import BLOCKS

#: The regression of the effects on the common coordinates needs this many draws for each.
_DRAWS_EACH = 3


class Slot(NamedTuple):
    """A huge factor in one stage."""

    stage: int
    #: The name of its coefficients, and its levels' columns among them and among the parameters.
    variable: str
    columns: slice
    places: slice

    def codes(self, rows: Rows) -> np.ndarray:
        factors = indexed(rows.z if self.stage else rows.x).factors
        return next(each.codes for each in factors if each.columns == self.columns)


def _whitened(values: np.ndarray) -> np.ndarray:
    """Uncorrelated coordinates of unit variance that span the columns, and are nearest to them.

    So they mean much the same at every quantile. A column that never moves stays at zero.
    """
    moves, found = np.ptp(values, axis=0) > 0, np.zeros(values.shape)
    values = values[:, moves] - values[:, moves].mean(axis=0)
    # The second pass takes out the rounding of the first, as of a time stamp's large intercept.
    left, sizes, right = np.linalg.svd((values - values.mean(axis=0)) / values.std(axis=0), False)
    found[:, moves] = left * (sizes > 1e-14 * sizes.max(initial=0)) @ right
    return found * np.sqrt(len(values) - 1)


class Split:
    """Arrays over the smooth parameters have one more place, the last, for a reference level."""

    def __init__(self, level: Level) -> None:
        self.level, r = level, level.regression
        smooth = np.array([kind.smooth for kind in level.kinds.values()])
        self.variables = np.array([*(k.name for k in level.kinds.values() if k.smooth), ""])
        self.slots, self._apart = [], np.zeros(len(self.variables), bool)
        extra = []
        for stage, (name, (x, _)) in enumerate(level.regressors.items()):
            first, factors = np.argmax(self.variables == name), huge_factors(x)
            for columns in (each.columns for each in factors):
                places = slice(first + columns.start, first + columns.stop)
                self.slots.append(Slot(stage, name, columns, places))
                self._apart[places] = True
                # All of a factor's effects share the error of its reference level. The intercept
                # can stand for one such error, and each factor's mean effect stands for its own.
                if len(factors) > 1:
                    counts = pulled(x, np.ones(len(x)))[columns]
                    extra.append(level.draws[name][:, columns] @ counts)
        names = np.array(list(level.scalars), object)[smooth][~self._apart[:-1]]
        require_draws(level, _DRAWS_EACH * (len(names) + len(extra)))
        common = [*(level.scalars[name].ravel() for name in names), *extra]
        # The sums need one coordinate, even if nothing loads on it.
        self.values = _whitened(np.column_stack(common or [np.zeros(level.size)]))
        self.size = self.values.shape[1]
        self.of_beta = np.zeros(self.size, bool)
        self.of_beta[: len(names)] = [level.kinds[name].name == "beta" for name in names]

        loadings, errors, moves = (np.concatenate(each)[smooth] for each in self._regressions())
        #: As (parameter, coordinate).
        self.loadings = np.vstack([loadings, np.zeros(self.size)])
        self._errors, self.moved = errors[self._apart[:-1]], np.append(moves, False)
        some = evenly_spaced(level.size, MOST_DRAWS)
        self._thinned = take(level.draws, some), self.values[some]
        self._located = [name for stage in r.designs(level.means, r.rows[:1]) for name in stage]

    def _regressions(self) -> "zip[tuple[np.ndarray, ...]]":
        """Each parameter's loadings, their errors in each block of draws, and whether it moved."""
        found, blocks = [], np.array_split(self.values, BLOCKS)
        for stack in self.level.stacks(self.level.scalars):
            values = stack.reshape(len(stack), -1)
            values = values - values.mean(axis=1, keepdims=True)
            loadings = values @ self.values / (self.level.size - 1)
            left = np.array_split(values - loadings @ self.values.T, BLOCKS, axis=1)
            errors = [part @ block / len(block) for part, block in zip(left, blocks, strict=True)]
            found.append((loadings, np.stack(errors, axis=1), np.ptp(values, axis=1) > 0))
        return zip(*found, strict=True)

    def noise(self, common: np.ndarray) -> np.ndarray:
        """What the errors of the loadings add to each variance, given the coordinates' own."""
        found = np.zeros(len(self.loadings))
        found[self._apart] = np.vecdot(self._errors @ common, self._errors).sum(axis=1)
        return found / (BLOCKS * (BLOCKS - 1))

    def places(self, rows: Rows) -> np.ndarray:
        """The places of the rows' levels among the parameters, as (row, factor)."""
        found = []
        for slot in self.slots:
            codes, shift = slot.codes(rows), slot.places.start - slot.columns.start
            found.append(np.where(codes < 0, len(self.loadings) - 1, codes + shift))
        return np.column_stack(found)

    def _residuals(self, rows: Rows, draws: Draws, values: np.ndarray) -> list[np.ndarray]:
        """The uncentred residuals of the rows' levels in each factor, as (draw, row)."""
        found = []
        for slot, places in zip(self.slots, self.places(rows).T, strict=True):
            codes, first, back = np.unique(slot.codes(rows), return_index=True, return_inverse=True)
            effects = draws[slot.variable].take(codes, axis=1) * (codes >= 0)
            found.append((effects - values @ self.loadings[places[first]].T).take(back, axis=1))
        return found

    def residual_variances(self, slot: Slot) -> np.ndarray:
        """The posterior variances of a factor's residuals, in the draws that `pulls` uses."""
        draws, values = self._thinned
        left = draws[slot.variable][:, slot.columns] - values @ self.loadings[slot.places].T
        return left.var(axis=0, ddof=1)

    @staticmethod
    def _covariances(of: np.ndarray, values: np.ndarray, residuals: list[np.ndarray]) -> Vectors:
        """The covariances of `of` with the coordinates and residuals. `of` is overwritten."""
        common = []
        for part, block in zip(*(np.array_split(v, BLOCKS) for v in (of, values)), strict=True):
            part -= part.mean(axis=0)
            common.append(part.T @ block / (len(part) - 1))
        own = [np.einsum("ij,ij->j", of, each) / (len(of) - BLOCKS) for each in residuals]
        return Vectors(np.stack(common, axis=1), np.column_stack(own))

    def _blank(self, *shape: int) -> Vectors:
        return Vectors(np.empty((*shape, BLOCKS, self.size)), np.empty((*shape, len(self.slots))))

    def influences(self, rows: Rows) -> Vectors:
        level, (common, own) = self.level, self._blank(len(rows))
        for where, tile in tiles(rows, max(1, CELLS // 4 // level.size)):
            residuals = self._residuals(tile, level.draws, self.values)
            likelihood = level.regression.working(level.draws, tile)
            common[where], own[where] = self._covariances(likelihood, self.values, residuals)
        return Vectors(common, own)

    def pulls(self, rows: Rows) -> tuple[Vectors, np.ndarray, np.ndarray]:
        """The pulls, with a row for each row and stage, and two posterior covariances.

        The first is among a row's locations, as (row, stage, stage). The second, its bond, is of
        its location with the residual of its level, as (row, factor).
        """
        r, (draws, values) = self.level.regression, self._thinned
        stages, count = len(self.level.regressors), len(values)
        common, own = self._blank(len(rows), stages)
        spreads, bonds = np.empty((len(rows), stages, stages)), np.empty_like(own[:, 0])
        for where, tile in tiles(rows, max(1, CELLS // 4 // count)):
            locations = np.array([
                sum(located(x, draws[name].reshape(count, -1)) for name, x in each.items())
                for each in r.designs(self.level.means, tile)
            ])  # fmt: skip
            locations -= locations.mean(axis=1, keepdims=True)
            spreads[where] = spread = np.einsum("sij,tij->jst", locations, locations) / (count - 1)
            residuals = self._residuals(tile, draws, values)
            for k, (slot, left) in enumerate(zip(self.slots, residuals, strict=True)):
                bonds[where, k] = np.einsum("ij,ij->j", locations[slot.stage], left) / (count - 1)
            variances = [*spread.diagonal(axis1=1, axis2=2).T]
            for stage, fall in enumerate(falls(self.level, draws, tile, variances)):
                common[where, stage], own[where, stage] = self._covariances(fall, values, residuals)
        flat = (each.reshape(-1, *each.shape[2:]) for each in (common, own))
        return Vectors(*flat), spreads, bonds

    def slopes(self, rows: Rows, moves: np.ndarray) -> np.ndarray:
        """How each column of moves of the parameters moves the locations: (row, stage, column)."""
        found = [
            sum(design @ moves[self.variables == name] for name, design in stage.items())
            for stage in self.level.regression.designs(self.level.means, rows)
        ]
        return np.stack(found, axis=1)

    def of_shared(self, moves: np.ndarray) -> np.ndarray:
        """The part of some moves of the coordinates that is of scales, shapes and cut-points."""
        common = self.moved & ~self._apart
        loadings = self.loadings[common]
        loadings = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
        shared = ~np.isin(self.variables[common], self._located)
        return np.linalg.lstsq(loadings, (loadings @ moves) * shared[:, None])[0]
