"""The hierarchies' prior on all the coefficients end to end, which changes with their sds."""

from collections.abc import Mapping, Sequence
from operator import is_

import numpy as np
from scipy import sparse

from quantilezoo._numerics.indexed import Matrix
from quantilezoo._parts.hierarchies.base import Hierarchy
from quantilezoo.custom_steps.internal import Point


class VaryingPrior:
    """`slices` say where each variable lies among the coefficients. The effects come last."""

    def __init__(self, hierarchies: Sequence[Hierarchy], slices: Mapping[str, slice]) -> None:
        self.spans = {
            each: slice(slices[each.effect_names[0]].start, slices[each.effect_names[-1]].stop)
            for each in hierarchies
        }
        self.names = [name for each in hierarchies for name in each.spread_names]
        self.start = min(span.start for span in self.spans.values())
        self._last: tuple[list[np.ndarray], dict[Hierarchy, np.ndarray]] | None = None

    def weights(self, point: Point) -> dict[Hierarchy, np.ndarray]:
        key = [point[name] for name in self.names]
        if self._last is None or not all(map(is_, key, self._last[0])):
            self._last = key, {each: each.weights(point)[0] for each in self.spans}
        return self._last[1]

    def typical(self, points: Sequence[Point]) -> Point:
        return {name: np.mean([point[name] for point in points], axis=0) for name in self.names}

    def times(self, point: Point, flat: np.ndarray) -> np.ndarray:
        """The precision times the coefficients."""
        found = np.zeros(len(flat))
        for each, weights in self.weights(point).items():
            found[self.spans[each]] = each.blocks.times(weights, flat[self.spans[each]])
        return found

    def matrix(self, point: Point) -> sparse.csr_array:
        own = [each.blocks.matrix(weights) for each, weights in self.weights(point).items()]
        return sparse.block_diag([sparse.csr_array((self.start,) * 2), *own], format="csr")

    def products(self, moves: Matrix) -> np.ndarray:
        """What `curvature` needs of some fixed moves, as (coefficient, move)."""
        return np.concatenate(
            [each.blocks.products(moves[own]) for each, own in self.spans.items()]
        )

    def curvature(self, point: Point, products: np.ndarray) -> np.ndarray:
        weights = np.concatenate([*self.weights(point).values()])
        return (weights @ products.reshape(len(weights), -1)).reshape(products.shape[1:])
