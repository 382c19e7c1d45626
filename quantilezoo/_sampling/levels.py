"""A regression's posterior as the level-by-level step sees it.

The reference level has no coefficient. It moves when the intercept rises and all the others fall.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse

from quantilezoo._numerics.indexed import Factor, Matrix, indexed, located
from quantilezoo._numerics.kernels.check_loss import slice_each_level
from quantilezoo._numerics.kernels.levels import add_effects
from quantilezoo._numerics.kernels.slices import level_heights, rows_of_levels, shifted_rows
from quantilezoo._parts.linearised import Linearised, Place
from quantilezoo._parts.parameters import Coefficients
from quantilezoo.custom_steps.internal import Conditionals, Point

#: So many rows and their temporaries stay in the processor's cache.
_TILE_ROWS = 24_000
#: A function of some levels and their shifts.
Heights = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _quick(matrix: sparse.sparray) -> Matrix:
    """A product with a small matrix is faster if it is dense."""
    return matrix.toarray() if np.prod(matrix.shape) < 40_000 else sparse.csr_array(matrix)


def tiled_heights(
    log_rows: Heights, count: np.ndarray, starts: np.ndarray, slope: np.ndarray, bend: np.ndarray
) -> Heights:
    """The levels' densities from those of their rows, and a normal prior on each shift."""
    step = max(1, _TILE_ROWS * len(slope) // len(count))

    def of_tile(levels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        return level_heights(log_rows(levels, shifts), count, starts, levels, shifts, slope, bend)

    # A function that called itself would keep the rows' arrays until the collector came round.
    def heights(levels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        if len(levels) <= step:
            return of_tile(levels, shifts)
        tiles = (slice(k, k + step) for k in range(0, len(levels), step))
        return np.concatenate([of_tile(levels[tile], shifts[tile]) for tile in tiles])

    return heights


class _Moves:
    """For some levels, given by their columns, the move of the coefficients that shifts each.

    The prior may couple the levels. That part of it is left to `remainder`, which enters a
    Metropolis-Hastings ratio.
    """

    def __init__(self, parameter: Coefficients, factor: Factor, columns: np.ndarray) -> None:
        self.name, self.mean, self.columns = parameter.name, parameter.prior.mean, columns
        reference = parameter.basis.constant.copy()
        reference[factor.columns] -= 1
        every = sparse.vstack([sparse.eye_array(len(reference)), reference[None]], format="csr")
        directions, root = (
            sparse.csr_array(every[columns].T),
            sparse.csr_array(parameter.prior.root),
        )
        standard = root @ directions
        self.bend = (standard**2).sum(axis=0)
        self.root, self.standard, self.back = map(_quick, (root, standard, standard.T))
        self.directions, self.across, self.squares = map(
            _quick, (directions, directions.T, directions.T**2)
        )
        probe = np.random.default_rng(0).standard_normal(len(columns))
        self.coupled = abs(self.coupling(probe)).max() > 1e-9 * self.bend.max()

    def coupling(self, shifts: np.ndarray) -> np.ndarray:
        return self.back @ (self.standard @ shifts) - self.bend * shifts

    def prior(self, point: Point, shrinkage: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Each level's slope and precision under the prior without its coupling."""
        apart = point[self.name] - self.mean
        slope, bend = -(self.back @ (self.root @ apart)), self.bend
        if self.coupled:
            slope += self.coupling(apart[self.columns])
        if shrinkage is None:
            return slope, bend
        return slope - self.across @ (shrinkage * apart), bend + self.squares @ shrinkage

    def remainder(self, point: Point, shifts: np.ndarray) -> float:
        apart = (point[self.name] - self.mean)[self.columns]
        return -(apart + shifts / 2) @ self.coupling(shifts) if self.coupled else 0.0


class FactorLevels:
    """Some levels of a factor, by their `columns`, where -1 is the reference level.

    A level of the first stage moves together with its `twin`, the same level in the second stage,
    by the amount that leaves the second stage's location unchanged.
    """

    def __init__(
        self, linear: Linearised, factor: Factor, own: _Moves, twin: _Moves | None
    ) -> None:
        self.linear, self.own, self.twin = linear, own, twin
        self.names = [each.name for each in (own, twin) if each]
        #: The first stage, if the factor is that one's.
        self.stage = None if own.name == linear.coefficients[0].name else linear.stage
        self.still, places = np.zeros(len(own.columns)), np.full(factor.columns.stop + 1, -1)
        places[own.columns] = np.arange(len(own.columns))
        self.codes = levels = places[factor.codes]
        order = np.argsort(levels, kind="stable")[(levels < 0).sum() :]
        #: These levels' rows, level by level, and where each level begins among them.
        self.order = slice(order[0], order[-1] + 1) if (np.diff(order) == 1).all() else order
        self.starts = np.searchsorted(levels[order], np.arange(len(own.columns) + 1))
        self.y, self.count = linear.rows.seen[self.order], linear.rows.count[self.order]

    def scales(self, point: Point) -> np.ndarray:
        weights = self.linear.rough_weights()[bool(self.stage)][self.order]
        return (np.add.reduceat(weights, self.starts[:-1]) + self.own.bend) ** -0.5

    def _log_rows(self, point: Point) -> Heights:
        """From some levels and their shifts to their rows' log-likelihood."""
        linear, starts, stage, y = self.linear, self.starts, self.stage, self.y
        (eta, error), order = linear.place(point), self.order
        eta, error = eta[order], error if error is None else error[order]
        outcome, lean = linear.regression.outcome, linear.lean_at(point)

        def second(levels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
            whole = len(levels) == len(self.still)
            own = y if whole else y.take(rows_of_levels(starts, levels), axis=0)
            return outcome.log_rows(own, shifted_rows(eta, starts, levels, shifts, None), point)

        if stage is None or error is None:
            return second
        by_row = {name: point[name][self.order] for name in linear.by_row}

        def both(levels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
            cut = {
                n: shifted_rows(values, starts, levels, self.still, None)
                for n, values in by_row.items()
            }
            found = stage.log_rows(shifted_rows(error, starts, levels, -shifts, None), point | cut)
            return found if self.twin else found + second(levels, -lean * shifts)

        return both

    def around(self, point: Point) -> Conditionals:
        linear, log_rows, count = self.linear, self._log_rows(point), self.count
        legs = [(self.own, 1.0), *([(self.twin, linear.lean_at(point))] if self.twin else [])]
        slope, bend, shrinkage = self.still, self.still, linear.shrinkage(point)
        for moves, rate in legs:
            own = None if shrinkage is None else shrinkage[linear.slices[moves.name]]
            first, second = moves.prior(point, own)
            slope, bend = slope + rate * first, bend + rate**2 * second
        heights = tiled_heights(log_rows, count, self.starts, slope, bend)

        def values(shifts: np.ndarray) -> Point:
            found = {m.name: point[m.name] + m.directions @ (rate * shifts) for m, rate in legs}
            if not self.stage:
                eta, error = linear.place(point)
                eta = eta.copy()
                add_effects(eta[None], shifts[None], self.codes, None)
                linear.remember(point | found, Place(eta, error))
            return found

        def remainder(shifts: np.ndarray) -> float:
            return sum(moves.remainder(point, rate * shifts) for moves, rate in legs)

        compiled = None
        if not self.stage and (p := linear.regression.outcome.check_loss):
            rows = self.y, linear.place(point).eta[self.order], None, count, self.starts
            compiled = partial(slice_each_level, *rows, p, float(point["sigma"]), slope, bend)
        coupled = any(moves.coupled for moves, _ in legs)
        return Conditionals(heights, values, remainder if coupled else None, compiled)


def _has_constant(parameter: Coefficients) -> bool:
    return abs(located(parameter.x, parameter.basis.constant) - 1).max() < 1e-10


def _levels_of(linear: Linearised, own: Coefficients, factor: Factor) -> Iterator[FactorLevels]:
    """A factor's levels in one step, or with the reference level apart if the prior requires it."""
    second, twin = linear.coefficients[0], None
    if own is not second and _has_constant(second):
        same = (each for each in indexed(linear.rows.x).factors if each.name == factor.name)
        twin = next(
            (each for each in same if np.array_equal(each.codes < 0, factor.codes < 0)), None
        )

    def of(columns: np.ndarray) -> FactorLevels:
        following = None
        if twin is not None:
            apart = twin.columns.start - factor.columns.start
            following = _Moves(second, twin, np.where(columns < 0, -1, columns + apart))
        return FactorLevels(linear, factor, _Moves(own, factor, columns), following)

    dummies = np.arange(factor.columns.start, factor.columns.stop)
    if factor.codes.min() >= 0 or not _has_constant(own):
        yield of(dummies)
        return
    whole = of(np.append(dummies, -1))
    coupled = any(each.coupled for each in (whole.own, whole.twin) if each)
    shrinks = linear.regression.coefficient_prior.shrinks
    yield from [of(dummies), of(np.array([-1]))] if coupled or shrinks else [whole]


def factor_levels(linear: Linearised) -> list[FactorLevels]:
    found: list[FactorLevels] = []
    for parameter, name in zip(linear.coefficients, ("x", "z"), strict=False):
        for factor in indexed(getattr(linear.rows, name)).factors:
            found += _levels_of(linear, parameter, factor)
    return found
