"""Directions in which group effects make up exactly for other coefficients.

If the intercept rises and every school's effect falls, no row's location changes. Only the priors
change along such a move, and they are normal, so it can be drawn exactly. This helps the
coefficient of any regressor that is constant within groups to mix.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from quantilezoo._numerics.forest import is_nested
from quantilezoo._numerics.indexed import Design, Factor, indexed
from quantilezoo._parts.linearised import Linearised
from quantilezoo.custom_steps.internal import Point

_MOST_TOGETHER = 200


def _making_up(
    x: Design, constant: np.ndarray, effects: Factor
) -> Iterator[tuple[sparse.sparray, sparse.sparray]]:
    """Moves of the coefficients of `x`, and those of the effects that match them, side by side."""
    x, codes = indexed(x), effects.codes - effects.columns.start
    values, some = (
        np.ones(len(x)) if effects.values is None else effects.values,
        np.empty(effects.width, int),
    )
    order = np.argsort(abs(values))
    some[codes[order]] = order  # Each level's row of the largest value.
    centring = effects.values is None and np.allclose(x @ constant, 1, rtol=0, atol=1e-12)
    for at, column in zip(x.at, x.dense.T, strict=True):
        ratios = np.divide(
            column[some], values[some], out=np.zeros(len(some)), where=values[some] != 0
        )
        if np.array_equal(ratios[codes] * values, column) and ratios.any():
            # Beside an intercept, a column far from zero would cost the precision its digits.
            mean = ratios.mean() if centring and np.ptp(ratios) and not constant[at] else 0.0
            own = (np.arange(len(constant)) == at) - mean * constant
            yield sparse.csc_array(own[:, None]), sparse.csc_array((ratios - mean)[:, None])
    for factor in x.factors:
        if effects.values is None and is_nested(codes, factor.codes):
            levels = np.flatnonzero(factor.codes[some] >= 0)
            entries = (
                np.ones(len(levels)),
                (levels, factor.codes[some][levels] - factor.columns.start),
            )
            own = sparse.eye_array(len(constant), format="csc")[:, factor.columns]
            yield own, sparse.csc_array(entries, (effects.width, factor.width))


def _placed(block: sparse.sparray, start: int, size: int) -> sparse.csc_array:
    return sparse.eye_array(size, block.shape[0], k=-start, format="csc") @ block


class Translations:
    def __init__(self, linear: Linearised, moves: sparse.sparray) -> None:
        assert linear.varying is not None
        self.linear, self.varying, self.moves = linear, linear.varying, sparse.csr_array(moves)
        self.across, standard = sparse.csr_array(moves.T), linear.root @ self.moves
        self.fixed, self.products = (
            (standard.T @ standard).toarray(),
            self.varying.products(self.moves),
        )
        self.pull = sparse.csr_array(standard.T @ linear.root)
        self.shrunk = self.moves[linear.slices["beta"]]

    def conditional(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        flat, shrinkage = self.linear.flat(point), self.linear.shrinkage(point)
        precision = self.fixed + self.varying.curvature(point, self.products)
        pull = self.varying.times(point, flat)
        if shrinkage is not None:
            pull += shrinkage * flat
            precision += (
                (self.shrunk.T * shrinkage[: self.shrunk.shape[0]]) @ self.shrunk
            ).toarray()
        return precision, self.pull @ (self.linear.mean - flat) - self.across @ pull

    def values(self, point: Point, move: np.ndarray) -> Point:
        return self.linear.named(self.linear.flat(point) + self.moves @ move)


def translations(linear: Linearised) -> list[Translations]:
    r, rows, size, found = linear.regression, linear.rows, len(linear.mean), []
    constants = {each.name: each.basis.constant for each in linear.coefficients}
    for effects in r.groups.effects if r.groups else ():
        others = {linear.coefficients[effects.stage].name: rows.z if effects.stage else rows.x}
        others |= {name: getattr(rows, name) for name in r.effect_names(effects.stage)}
        for factor in indexed(others.pop(effects.name)).factors:
            start = linear.slices[effects.name].start + factor.columns.start
            for name, x in others.items():
                for own, matching in _making_up(
                    x, constants.get(name, np.zeros(x.shape[1])), factor
                ):
                    found.append(
                        _placed(own, linear.slices[name].start, size)
                        - _placed(matching, start, size)
                    )
    moves = sparse.hstack(found, format="csc") if found else sparse.csc_array((size, 0))
    starts = range(0, moves.shape[1], _MOST_TOGETHER)
    return [Translations(linear, moves[:, start : start + _MOST_TOGETHER]) for start in starts]
