"""Cholesky factors of a precision over nested factors and a few dense columns.

If classes are nested in schools, a class's effect shares rows with no other effect than its own
school's. The levels thus form trees, in which a level's *ancestors* are the coarser ones that hold
its rows. Eliminated from the finest to the coarsest, they create no new entries, so the work is
linear in their number. The dense columns come last.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import cg

from quantilezoo._numerics.design import Factor
from quantilezoo._numerics.kernels.cholesky import apply_upper, eliminate_levels, solve_lower


def is_nested(fine: np.ndarray, coarse: np.ndarray) -> bool:
    """Whether rows that share a `fine` code share a `coarse` one. No `fine` code is below -1."""
    some = np.empty(fine.max() + 2, coarse.dtype)
    some[fine] = coarse
    return bool((some[fine] == coarse).all())


def nested_families(factors: Iterable[Factor]) -> list[list[Factor]]:
    """The factors, in lists of which each member is nested in the next. The lists are crossed."""
    found = list[list[Factor]]()
    for factor in sorted(factors, key=lambda each: -each.levels):
        fitting = (each for each in found if is_nested(each[-1].codes, factor.codes))
        if (family := next(fitting, None)) is None:
            found.append(family := [])
        family.append(factor)
    return found


def solve_iteratively(precision: sparse.sparray, columns: np.ndarray) -> np.ndarray:
    """The inverse of a precision of any pattern times some columns, by iteration."""
    if not columns.size:
        return columns
    scaling = sparse.diags_array(1 / precision.diagonal())
    return np.array([cg(precision, k, rtol=1e-7, maxiter=200, M=scaling)[0] for k in columns.T]).T


class Cholesky(NamedTuple):
    """The lower triangular L for which a precision is L L'."""

    #: A row of L' for each level: its entries with its ancestors, and then with the dense columns.
    levels: np.ndarray
    ancestors: np.ndarray
    #: The part of L' among the dense columns.
    corner: np.ndarray
    #: It is NaN if the precision is not positive definite.
    log_determinant: float

    def solve_lower(self, vector: np.ndarray) -> np.ndarray:
        return solve_lower(self.levels, self.ancestors, self.corner, vector)

    def solve_upper(self, vector: np.ndarray) -> np.ndarray:
        """Turns standard normals into a draw that has this precision."""
        return apply_upper(self.levels, self.ancestors, self.corner, vector, True)

    def times_upper(self, vector: np.ndarray) -> np.ndarray:
        return apply_upper(self.levels, self.ancestors, self.corner, vector, False)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        return self.solve_upper(self.solve_lower(vector))

    @property
    def diagonal(self) -> np.ndarray:
        return np.append(self.levels[:, 0], self.corner.diagonal())


class Pattern:
    """Which entries of a precision are kept: those among one nested `family` and `dense` columns.

    A *packed* matrix has them in one vector, as `Cholesky` does. `size` counts all the columns.
    """

    def __init__(self, family: Sequence[Factor], dense: np.ndarray, size: int) -> None:
        #: The columns, in the order of elimination.
        self.columns = np.concatenate([*(np.r_[each.columns] for each in family), dense])
        self.dense, self.levels = len(dense), len(self.columns) - len(dense)
        #: Each column's position in that order, or -1. The last entry serves the code -1.
        self.positions = np.full(size + 1, -1)
        self.positions[self.columns] = np.arange(len(self.columns))
        parents, above = np.full(self.levels + 1, -1), np.array(-1)
        for factor in reversed(family):
            own = self.positions[factor.codes]
            parents[own], above = above, np.where(own < 0, above, own)
            parents[-1] = -1
        generations = [np.arange(self.levels)]
        for _ in family[1:]:
            generations.append(parents[generations[-1]])
        #: Each level, its parent, its parent's parent and so on, and then -1.
        self.ancestors = np.column_stack(generations)
        self._width = len(generations) + self.dense
        self._corner = self.levels * self._width

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where some entries lie in a packed matrix, or -1. It has only the upper triangle."""
        i, j, found = self.positions[rows], self.positions[columns], np.full(len(rows), -1)
        level, dense = (i >= 0) & (i < self.levels), j - self.levels
        corner = self._corner + (i - self.levels) * self.dense + dense
        found = np.where((i >= self.levels) & (j >= i), corner, found)
        found = np.where(level & (dense >= 0), (i + 1) * self._width - self.dense + dense, found)
        at, depth = np.nonzero(self.ancestors[i[level]] == np.where(j < 0, -2, j)[level, None])
        at = np.flatnonzero(level)[at]
        found[at] = i[at] * self._width + depth
        return found

    def packed(self, matrix: sparse.sparray) -> np.ndarray:
        entries = sparse.coo_array(matrix)
        places = self.places(entries.row, entries.col)
        return np.bincount(places + 1, entries.data, self._corner + self.dense**2 + 1)[1:]

    def factorise(self, packed: np.ndarray) -> Cholesky:
        """It overwrites the packed matrix."""
        levels = packed[: self._corner].reshape(self.levels, self._width)
        corner = packed[self._corner :].reshape(self.dense, self.dense)
        log_size = eliminate_levels(levels, self.ancestors)
        if self.dense:
            border = levels[:, -self.dense :]
            lower, failed = lapack.dpotrf((corner - border.T @ border).T, True, False, True)
            corner = lower.T
            log_size += np.nan if failed else np.log(corner.diagonal()).sum()
        return Cholesky(levels, self.ancestors, corner, log_size)
