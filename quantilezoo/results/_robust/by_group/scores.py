"""What each row, and each effect's prior, does to the posterior means.

Each is a log density of one number: a row's location in a stage, or an effect in standard units.
Its influence is its mean slope times that number's posterior covariance with the parameters. That
covariance has the effects follow the parameters, which is what integrates them out.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from quantilezoo._limits import require_memory
from quantilezoo._numerics.forest import is_nested
from quantilezoo._numerics.indexed import indexed
from quantilezoo._numerics.rows import Draws, Rows, evenly_spaced, take
from quantilezoo._numerics.units import Units, summing
from quantilezoo.results._level import CELLS, Level
from quantilezoo.results._robust.leverage import STEP, batches, moved
from quantilezoo.results._robust.parameters import Parameters, covariances
from quantilezoo.results._robust.source import require_draws
from quantilezoo.results._robust.totals import BLOCKS

#: Draws are thinned past this many rows times draws, but not below the larger of a fixed number
#: and so many for each parameter. A regression on the parameters needs the fewest for each.
_WORK, _LEAST_DRAWS, _DRAWS_EACH, _FEWEST_EACH = 4_000_000, 400, 24, 3


class Densities(NamedTuple):
    """Some log densities, each of one number."""

    #: That number's covariance with the parameters, as (density, block of draws, parameter).
    moves: np.ndarray
    #: The mean curvature.
    bends: np.ndarray
    #: For an effect, a row that has it and the codes of its grouping. For a row, itself and None.
    rows: np.ndarray
    codes: np.ndarray | None


class Scores:
    def __init__(self, level: Level) -> None:
        self.level, self.parameters, r = level, Parameters(level), level.regression
        size, stages = self.parameters.size, 1 + bool(r.first_stage)
        require_draws(level, _FEWEST_EACH * size)
        numbers = BLOCKS * (1.0 + stages) * size * len(r.rows)
        require_memory(numbers, "The robust covariance", "Use fewer terms.")
        self._thin(max(_LEAST_DRAWS, _DRAWS_EACH * size, _WORK // len(r.rows)))
        #: The influences, as (row, block of draws, parameter).
        self.of_rows = np.zeros((len(r.rows), BLOCKS, size), np.float32)
        self._rows = [
            Densities(
                np.empty_like(self.of_rows), np.empty(len(r.rows)), np.arange(len(r.rows)), None
            )
            for _ in range(stages)
        ]
        squares = sum(
            self._add(*tile) for tile in r.rows.tiles(max(1, CELLS // 8 // len(self.draws["beta"])))
        )
        #: The rows' mean square score over their mean curvature, which is 1 under a true
        #: likelihood.
        self.dispersion = max(1.0, squares / self._rows[0].bends.sum())
        self._effects = list(self._of_effects())

    def _thin(self, most: int) -> None:
        """The weights turn a function's values into its covariances, as in `Parameters.thinned`."""
        p, chosen, self.weights = self.parameters, [], list[np.ndarray]()
        parts = np.array_split(np.arange(self.level.size), BLOCKS)
        for part, whole in zip(parts, np.array_split(p.whole, BLOCKS), strict=True):
            chosen.append(some := part[evenly_spaced(len(part), most // BLOCKS)])
            thin = p.values[some] - p.values[some].mean(axis=0)
            if len(some) < min(len(whole), _FEWEST_EACH * p.size) or len(some) == len(whole):
                self.weights.append(thin / (len(some) - 1))
            else:
                self.weights.append(np.linalg.pinv(thin, 1e-8).T @ np.atleast_2d(np.cov(whole.T)))
        self.draws = take(self.level.draws, np.concatenate(chosen))
        self._means = [np.full((len(each), 1), 1 / len(each)) for each in self.weights]

    def _moves(self, values: np.ndarray) -> np.ndarray:
        return np.stack(covariances(values - values[0], self.weights), axis=1)

    def _influence(self, slopes: np.ndarray, moves: np.ndarray) -> np.ndarray:
        return np.stack(covariances(slopes, self._means), axis=1) * moves

    def _nudged(self) -> Iterator[tuple[np.ndarray, float, Draws]]:
        """Each scale, shape and cut-point: its draws, a step, and all the draws with that step."""
        r = self.level.regression
        apart = {name for stage in r.designs(self.level.means, r.rows[:1]) for name in stage}
        apart |= {name for each in r.hierarchies for name in each.spread_names}
        apart |= {"scale_effect", "scale_sd"}  # An effect's rows and its prior cancel.
        for name in (name for name in r.parameters if name not in apart):
            values = self.draws[name].reshape(len(self.draws[name]), -1)
            for own, unit in zip(values.T, np.eye(values.shape[1]), strict=True):
                if step := 1e-4 * own.std():
                    there = (values + step * unit).reshape(self.draws[name].shape)
                    yield own[:, None], step, self.draws | {name: there}

    def _add(self, where: slice, rows: Rows) -> float:
        """Store these rows' influences and curvatures, and return their total mean square score."""
        r, draws = self.level.regression, self.draws
        here, places = r.working(draws, rows), [r.location(draws, rows)]
        places += [rows.d - r.first_stage.errors(draws, rows)] if r.first_stage else []
        slopes: list[np.ndarray] = []
        for stage, (place, found) in enumerate(zip(places, self._rows, strict=True)):
            place = place - place.mean(axis=0)
            variance = np.square(place).mean(axis=0).clip(1e-300)
            step = STEP * np.sqrt(variance)
            slope = np.nan_to_num((r.working(draws, moved(rows, stage, step)) - here) / step)
            # A first stage's location also moves the second's, which is counted there already.
            slopes.append(slope + draws["eta"][:, None] * slopes[0] if stage else slope)
            found.moves[where] = self._moves(place)
            found.bends[where] = (-(slopes[-1] * place).mean(axis=0) / variance).clip(0)
            self.of_rows[where] += self._influence(slopes[-1], found.moves[where])
        for values, size, there in self._nudged():
            slope = np.nan_to_num((r.working(there, rows) - here) / size)
            self.of_rows[where] += self._influence(slope, self._moves(values))
        return float(np.square(slopes[0]).mean(axis=0).sum())

    def _of_effects(self) -> Iterator[tuple[Densities, np.ndarray]]:
        """The prior densities of each term's group effects, with their influences."""
        r = self.level.regression
        assert r.groups is not None
        for name, standard in r.groups.standardised(self.draws).items():
            for factor in indexed(getattr(r.rows, name)).factors:
                own, some = standard[:, factor.columns], np.empty(factor.width, int)
                some[factor.codes - factor.columns.start] = np.arange(len(r.rows))
                moves = self._moves(own)
                yield (
                    Densities(moves, np.ones(len(some)), some, factor.codes),
                    self._influence(-own, moves),
                )

    def _effects_in(
        self, way: Units, ways: Sequence[Units]
    ) -> Iterator[tuple[Densities, np.ndarray]]:
        """Each grouping belongs to the first way within whose units it lies."""
        for own, influences in self._effects:
            assert own.codes is not None
            if next(each for each in ways if is_nested(own.codes, each.codes)) is way:
                yield own, influences

    def totals(self, way: Units, ways: Sequence[Units]) -> np.ndarray:
        """The units' influences, as (unit, block of draws, parameter)."""
        found = np.zeros((way.count, BLOCKS * self.parameters.size))
        for own, influences in [(self._rows[0], self.of_rows), *self._effects_in(way, ways)]:
            for start in range(0, len(influences), step := CELLS // found.shape[1] * 16):
                some = slice(start, start + step)
                units = summing(way.codes[own.rows[some]], way.count)
                found += units @ influences[some].reshape(-1, found.shape[1])
        return found.reshape(way.count, BLOCKS, -1)

    def hidden(self, ways: Sequence[Units]) -> np.ndarray:
        """The leverage correction of `leverage.py`.

        It is a product of four estimated covariances. Each comes from its own block of the draws,
        so that their Monte Carlo errors are independent.
        """
        size, posterior = self.parameters.size, self.parameters.covariance
        own = self._rows[0]
        of_rows = (own.moves[:, 0].T * own.bends.astype(np.float32)) @ own.moves[:, 1]
        inverse = np.linalg.pinv(posterior, 1e-9, True)
        middle = inverse @ (posterior + (self.dispersion - 1) * (of_rows + of_rows.T) / 2) @ inverse
        found = np.zeros((size, size))
        for way in ways:
            every = [*self._rows, *(each for each, _ in self._effects_in(way, ways))]
            units = np.concatenate([way.codes[each.rows] for each in every])
            moves = np.concatenate([each.moves for each in every])
            bends, order = (
                np.concatenate([each.bends for each in every]),
                np.argsort(units, kind="stable"),
            )
            squares, sums = np.zeros((size, size)), np.zeros((2, size, size))
            for pieces in batches(
                units[order], np.ones(way.count, bool), max(size, CELLS // 8 // size)
            ):
                one, other = _leverages([(moves[order[k]], bends[order[k]]) for k in pieces])
                squares += _total(one[0], one[1] @ middle @ other[1].mT @ other[0])
                sums += [_total(*one), _total(*other)]
            found += (way.count * squares - sums[0] @ middle @ sums[1].T) / (way.count - 1)
        return (found + found.T) / 2


def _total(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sum over units of `left.T @ right`."""
    return left.reshape(-1, left.shape[2]).T @ right.reshape(-1, right.shape[2])


def _leverages(pieces: list[tuple[np.ndarray, np.ndarray]]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Two estimates of some units' V I V, each as factors of (unit, factor, parameter)."""
    found = []
    for block in (0, 2):
        pairs = [(m[:, :, block] * bends[..., None], m[:, :, block + 1]) for m, bends in pieces]
        left, right = pairs[0]
        if pairs[1:] or left.shape[1] > left.shape[2]:
            right = np.asarray(sum(one.mT @ other for one, other in pairs))
            left = np.broadcast_to(np.eye(right.shape[1]), right.shape)
        found.append((left, right))
    return found
