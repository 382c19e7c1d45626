"""Which rows a term rests on, from the design alone.

A row's information on a term is its squared weight in the term's least-squares estimate. So a slope
rests on the rows at the ends of its range, and a dummy on its own rows, however few they are. Under
a shrinkage prior the basis is only centred, so each term is taken as if it were the only one.

A level of a huge factor is taken as the mean of its rows less that of the reference level's. This
leaves out only the small weights by which the other terms adjust it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.design import Design, Factor
from quantilezoo._numerics.units import summing, totals_by
from quantilezoo.results._posterior import CELLS

#: Up to this many levels, work in proportion to rows times levels costs little more than the
#: likelihood does.
MOST_LEVELS = 200


def huge_factors(x: Design) -> list[Factor]:
    """The factors with too many levels to work out every row's weight in every level's estimate."""
    return [each for each in x.factors if each.width > MOST_LEVELS]


class _LevelWeights(NamedTuple):
    """The weights of a huge factor's terms."""

    columns: slice
    #: Each row's weight in its own level, as (row, level), and the one that it has in all levels.
    own: sparse.csr_array
    shared: np.ndarray

    @classmethod
    def of(cls, factor: Factor, basis: Basis) -> "_LevelWeights":
        columns, rows = factor.columns, np.flatnonzero(factor.codes >= 0)
        codes, shape = factor.codes[rows] - columns.start, columns.stop - columns.start
        own = 1 / np.bincount(codes)[codes], (rows, codes)
        shared = factor.codes < 0
        if not basis.orthogonal:
            shared = np.full(len(shared), basis.intercept is not None)
        weights = sparse.csr_array(own, (len(shared), shape))
        return cls(columns, weights, shared / max(int(shared.sum()), 1))


class Information:
    """How the rows of the design `x` inform its terms. Each method has a figure for each term."""

    def __init__(self, x: Design, basis: Basis) -> None:
        self._x, self._basis = x, basis
        self._levels = [_LevelWeights.of(each, basis) for each in huge_factors(x)]
        self._others = np.arange(x.shape[1])
        for each in self._levels:
            self._others = np.setdiff1d(self._others, np.r_[each.columns])
        # Going through the working basis keeps the digits of a regressor such as a time stamp.
        self._mixing = basis.forward[self._others].T
        if sparse.issparse(self._mixing):
            rest = basis.working.inverse @ basis.forward
            self._mixing = np.asfortranarray(rest @ sparse.csr_array(self._mixing).toarray())
        self._step = max(1, CELLS // max(1, len(self._others)))

    def _weights(self, rows: slice | np.ndarray) -> np.ndarray:
        """Some rows' weights in the other terms, each right up to a factor."""
        return self._basis.columns(self._x[rows]) @ self._mixing

    def _tiles(self) -> Iterator[tuple[slice, np.ndarray]]:
        for start in range(0, len(self._x), self._step):
            yield (rows := slice(start, start + self._step)), self._weights(rows)

    def share_of(self, marked: np.ndarray) -> np.ndarray:
        """The share of each term's information that comes from the marked rows."""
        both = np.stack([marked, np.ones(len(marked))])
        totals = np.zeros((2, self._x.shape[1]))
        for rows, weights in self._tiles():
            totals[:, self._others] += both[:, rows] @ weights**2
        for columns, own, shared in self._levels:
            totals[:, columns] = both @ own.power(2) + (both @ shared**2)[:, None]
        return totals[0] / totals[1]

    def effective_rows(self) -> np.ndarray:
        """The size of a small group whose dummy would spread its weights as evenly."""
        sizes, squares = np.zeros((2, self._x.shape[1]))
        for _, weights in self._tiles():
            sizes[self._others] += abs(weights).sum(axis=0)
            squares[self._others] += np.square(weights).sum(axis=0)
        for columns, own, shared in self._levels:
            sizes[columns] = own.sum(axis=0) + shared.sum()
            squares[columns] = own.power(2).sum(axis=0) + shared @ shared
        # The weights of a dummy for k rows add up to 2 in size, and their squares to about 1 / k.
        return sizes**2 / squares / 4

    def effective_clusters(self, clusters: np.ndarray) -> np.ndarray:
        """The number of equal clusters that would spread a term's information as evenly."""
        total, squares = np.zeros((2, self._x.shape[1]))
        for _, (held,) in totals_by(clusters, self._step, lambda k: [self._weights(k) ** 2]):
            total[self._others] += held.sum(axis=0)
            squares[self._others] += np.square(held).sum(axis=0)
        for columns, own, shared in self._levels:
            ours, theirs = summing(clusters) @ own.power(2), np.bincount(clusters, shared**2)
            total[columns] = ours.sum(axis=0) + theirs.sum()
            squares[columns] = ours.power(2).sum(axis=0) + 2 * theirs @ ours + theirs @ theirs
        return total**2 / squares
