"""The effects of nested groups as a forest, in which a Cholesky factor has no fill.

A strand gives each row one effect, such as its class's intercept or its school's slope. Strands go
from the finest grouping to the coarsest, and an effect's parent is the one that its rows have in
the next strand. So a row has the effects on one path, from a leaf up to a root.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.kernels import forest as kernels
from quantilezoo._numerics.rows import Selection


class Strand(NamedTuple):
    #: The number of each row's effect, and what that is multiplied by, if not by 1.
    places: np.ndarray
    values: np.ndarray | None
    #: 1 if it belongs to a first stage.
    stage: int


def is_nested(fine: np.ndarray, coarse: np.ndarray) -> bool:
    """Whether rows that share a `fine` code share a `coarse` one. No `fine` code is below -1."""
    some = np.empty(fine.max() + 2, coarse.dtype)
    some[fine] = coarse
    return bool((some[fine] == coarse).all())


class Forest:
    """Its effects are numbered strand by strand, and its rows stand leaf by leaf.

    `rows` are the only ones that have these effects, if not all do.
    """

    def __init__(self, strands: Sequence[Strand], rows: np.ndarray | None = None) -> None:
        rows = np.arange(len(strands[0].places)) if rows is None else rows
        order = rows[np.lexsort([each.places[rows] for each in strands])]
        #: The positions of its rows among all the model's rows, leaf by leaf.
        self.order: Selection = order
        if (np.diff(order) == 1).all():
            self.order = slice(order[0], order[-1] + 1)
        self.stages = np.array([each.stage for each in strands])
        self.values = np.ones((len(strands), len(order)))
        #: By strand, where each effect's rows begin, and last where they all end.
        self.starts, places = list[np.ndarray](), []
        for own, each in zip(self.values, strands, strict=True):
            ordered = each.places[self.order]
            self.starts.append(np.flatnonzero(np.diff(ordered, prepend=-1, append=-1)))
            places.append(ordered[self.starts[-1][:-1]])
            if each.values is not None:
                own[:] = each.values[self.order]
        #: The number that each effect was given, and where each strand's effects begin.
        self.places, self.firsts = np.concatenate(places), np.cumsum([0, *map(len, places)])
        self.parents = np.full(len(self.places), -1)
        for k in range(len(strands) - 1):
            self.parents[self.strand(k)] = self.firsts[k + 1] + self._within(k, k + 1)

    def strand(self, number: int) -> slice:
        return slice(self.firsts[number], self.firsts[number + 1])

    def _within(self, strand: int, higher: int) -> np.ndarray:
        return np.searchsorted(self.starts[higher], self.starts[strand][:-1], "right") - 1

    def owners(self, strand: int) -> np.ndarray:
        """For each effect up to the end of that strand, its ancestor's place within the strand."""
        return np.concatenate([self._within(k, strand) for k in range(strand + 1)])

    def added(self, rows: np.ndarray, effects: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """The rows plus their effects, of which each strand's are multiplied by its `reach`."""
        found = rows.copy()
        kernels.add_paths(found, effects, self.parents, self.starts[0], self.values, reach)
        return found

    def totals(self, rows: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return kernels.path_totals(rows, self.parents, self.starts[0], self.values, reach)

    def products(self, weights: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return kernels.path_products(weights, self.parents, self.starts[0], self.values, reach)

    def factor(self, band: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """`prior` is the precision among the effects of a path."""
        return kernels.factorise(band, prior, self.parents, self.firsts)[0]

    def solve(self, factor: np.ndarray, vector: np.ndarray) -> np.ndarray:
        upwards = kernels.solved_upwards(factor, self.parents, vector)
        return kernels.solved_downwards(factor, self.parents, upwards)

    def prior_times(self, prior: np.ndarray, effects: np.ndarray) -> np.ndarray:
        return kernels.prior_times(prior, self.parents, self.firsts, effects)
