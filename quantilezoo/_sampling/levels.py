"""One factor of a block, such as the schools' intercepts, as `LevelSlice` sees it.

When a level's coefficient moves, those of the levels that are nested in it move by their
approximate conditional mean. So a school can rise while its classes fall, and an intercept while
its slope makes up for it. A shift is in units of the level's approximate conditional sd.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.cholesky import Cholesky
from quantilezoo._numerics.design import Factor
from quantilezoo._numerics.kernels.slices import shifted_rows
from quantilezoo._parts.approximation import Block
from quantilezoo._parts.density import Density, State
from quantilezoo.custom_steps.internal import Conditionals, Point


class _UnitShift(NamedTuple):
    """What happens when every level shifts by 1, under one Cholesky factor."""

    cholesky: Cholesky
    coefficients: np.ndarray
    #: As (predictor, row).
    rates: np.ndarray
    #: The prior precision of each level's shift.
    precisions: np.ndarray


class FactorLevels:
    """The levels of the factor `number` of the block's family, each of which has some rows."""

    def __init__(self, block: Block, number: int) -> None:
        self.block, self.density, factor = block, block.density, block.family[number]
        self.width, self.columns = factor.width, factor.columns
        #: The level of each row, and of each coefficient that moves. For any other it is `width`.
        self.codes = np.where(factor.codes < 0, self.width, factor.codes - factor.columns.start)
        owners = np.full(self.density.size + 1, self.width)
        for nested in block.family[: number + 1]:
            owners[nested.codes] = self.codes
        self.owners, self.order = owners[:-1], np.argsort(self.codes, kind="stable")
        self.starts = np.searchsorted(self.codes[self.order], np.arange(self.width + 1))
        self._ones = 1.0 * np.isin(block.columns, np.r_[factor.columns])
        self._last: _UnitShift | None = None

    def scales(self, point: Point) -> np.ndarray:
        return np.ones(self.width)

    def _by_level(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners, values, self.width + 1)[:-1]

    def _unit_shift(self, weights: np.ndarray) -> _UnitShift:
        block, density, cholesky = self.block, self.density, self.block.cholesky(weights)
        if self._last is None or self._last.cholesky is not cholesky:
            move = block.placed(cholesky.solve_upper(self._ones))
            rates = np.array(
                density.by_levels(move, [np.zeros(len(self.codes))] * len(density.designs))
            )
            precisions = -self._by_level(move * density.log_prior(move, weights, block.root)[1])
            self._last = _UnitShift(cholesky, move, rates, precisions)
        return self._last

    def around(self, point: Point) -> Conditionals:
        density, root = self.density, self.block.root
        (here, predictors), weights = density.state(point), density.weights(point)
        _, move, rates, precisions = self._unit_shift(weights)
        gradients = self._by_level(move * density.log_prior(here, weights, root)[1])
        by_level = self.order, self.starts
        stacked = np.array(predictors) if predictors[1:] else predictors[0][None]

        def log_densities(levels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
            rows, firsts, moved = shifted_rows(stacked, rates, *by_level, levels, shifts)
            prior = (gradients[levels] - precisions[levels] * shifts / 2) * shifts
            return prior + np.add.reduceat(density.log_rows([*moved], point, rows), firsts)

        def shifted(shifts: np.ndarray) -> np.ndarray:
            return here + move * np.append(shifts, 0.0)[self.owners]

        def values(shifts: np.ndarray) -> Point:
            there = shifted(shifts)
            return density.values(State(there, density.by_levels(there - here, predictors)))

        def remainder(shifts: np.ndarray) -> float:
            """The change in what `Block.root` leaves out of the prior, which joins the levels."""
            exact, apart = (
                [density.log_prior(each, weights, own)[0] for each in (shifted(shifts), here)]
                for own in (density.root, root)
            )
            return exact[0] - exact[1] - (apart[0] - apart[1])

        (likelihood, *others), compiled = density.likelihoods, None
        if not others and (slicer := likelihood.level_slicer(density.seen[0], point)):
            rows = predictors[0], rates[0], density.rows.count
            compiled = partial(slicer, *rows, *by_level, gradients, precisions)
        return Conditionals(
            log_densities, values, None if root is density.root else remainder, compiled
        )


class ReferenceLevel:
    """The level that has no coefficient. It rises as the intercept rises and all other levels fall.

    The Hamiltonian step moves it too, but slowly if its posterior is far from normal. `constant`
    has the coefficients that add 1 to every row.
    """

    def __init__(self, density: Density, factor: Factor, constant: np.ndarray) -> None:
        self.density, self.direction = density, constant.copy()
        self.direction[factor.columns] -= 1

    def scales(self, point: Point) -> np.ndarray:
        return np.ones(1)

    def around(self, point: Point) -> Conditionals:
        def values(shifts: np.ndarray) -> Point:
            return {"beta": point["beta"] + shifts[0] * self.direction}

        def log_densities(levels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
            density, there = self.density, point | values(shifts)
            coefficients, predictors = density.state(there)
            prior = density.log_prior(coefficients, density.weights(there))[0]
            return np.array([prior + density.log_rows(predictors, there).sum()])

        return Conditionals(log_densities, values)
