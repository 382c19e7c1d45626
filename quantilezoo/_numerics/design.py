"""A design matrix: dense columns, and an index in place of the dummies of each large factor.

A factor of 10,000 levels then takes one integer a row, and products with the design cost no more
than with one further column. Group effects are stored in the same way.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np
from scipy import sparse

from quantilezoo._numerics.kernels.levels import add_effects, add_totals

#: A factor with at least this many levels is kept as an index.
MANY_LEVELS = 20
_TILE_CELLS = 500_000


class Factor(NamedTuple):
    """Dummies, of which a row has at most one."""

    #: As the formula writes it.
    name: str
    columns: slice
    #: The column of each row's dummy, or -1 in the rows of the reference level.
    codes: np.ndarray
    #: For the slopes of groups, what stands in each row's column in place of a 1.
    values: np.ndarray | None = None

    def at(self, rows: slice | np.ndarray) -> "Factor":
        values = None if self.values is None else self.values[rows]
        return self._replace(codes=self.codes[rows], values=values)

    @property
    def width(self) -> int:
        return self.columns.stop - self.columns.start

    @property
    def levels(self) -> int:
        """The number of levels, with any reference level."""
        return self.width + bool((self.codes < 0).any())

    def shifted(self, by: int) -> "Factor":
        """With its columns so much further on."""
        columns = slice(self.columns.start + by, self.columns.stop + by)
        return self._replace(columns=columns, codes=np.where(self.codes < 0, -1, self.codes + by))


def _by_draw(values: np.ndarray) -> np.ndarray:
    return values if values.ndim == 2 else values[None]


@dataclass(frozen=True, eq=False)
class Design:
    """`dense` has the columns that belong to no factor, and `at` says which those are."""

    dense: np.ndarray
    at: np.ndarray
    factors: tuple[Factor, ...]
    #: The number of columns, if some belong neither to `dense` nor to a factor and so are zero.
    width: int = 0

    @classmethod
    def of(cls, dense: np.ndarray) -> "Design":
        return cls(dense, np.arange(dense.shape[1]), ())

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.dense), self.width or len(self.at) + sum(f.width for f in self.factors)

    def dot(self, coefficients: np.ndarray) -> np.ndarray:
        """Each row's linear predictor, for one vector or for an array of (draw, column)."""
        whole = coefficients.shape[-1] == len(self.at)
        found = (coefficients if whole else coefficients.take(self.at, axis=-1)) @ self.dense.T
        for factor in self.factors:
            add_effects(_by_draw(found), _by_draw(coefficients), factor.codes, factor.values)
        return found

    def totals(self, values: np.ndarray) -> np.ndarray:
        """`values @ design`, for one vector or for an array of (draw, row)."""
        found = np.zeros((*values.shape[:-1], self.shape[1]))
        found[..., self.at] = values @ self.dense
        for factor in self.factors:
            add_totals(_by_draw(found), _by_draw(values), factor.codes, factor.values)
        return found

    def __len__(self) -> int:
        return len(self.dense)

    def __getitem__(self, rows: slice | np.ndarray) -> "Design":
        factors = tuple(each.at(rows) for each in self.factors)
        # For whole rows of a matrix, `take` is several times as fast as indexing.
        if isinstance(rows, np.ndarray) and rows.dtype == int and self.dense.flags.c_contiguous:
            return Design(self.dense.take(rows, 0), self.at, factors, self.width)
        return Design(self.dense[rows], self.at, factors, self.width)

    def __matmul__(self, coefficients: np.ndarray) -> np.ndarray:
        if len(coefficients) == len(self.at):
            return self.dense @ coefficients
        return self.dot(np.ascontiguousarray(coefficients.T)).T

    def __array__(self, dtype: object = None, copy: object = None) -> NoReturn:
        raise TypeError("A design is not an array: its dummies may not fit in memory.")


#: A matrix over the terms. It is usually sparse if the design has a factor.
Matrix: TypeAlias = np.ndarray | sparse.csr_array


def beside(x: Design, more: np.ndarray) -> Design:
    """`x` with more columns at the end."""
    at = np.append(x.at, x.shape[1] + np.arange(more.shape[1]))
    return replace(x, dense=np.hstack([x.dense, more]), at=at)


def column_of(x: Design, column: int) -> np.ndarray:
    if column in x.at:
        return x.dense[:, x.at == column][:, 0]
    return np.sum([each.codes == column for each in x.factors], axis=0, dtype=float)


def largest(x: Design) -> Factor:
    return max(x.factors, key=lambda each: each.width)


def term_labels(x: Design, names: list[str]) -> np.ndarray:
    """The columns' names for a message, in which a factor's stands for each of its dummies."""
    labels = np.array(names, object)
    for factor in x.factors:
        labels[factor.columns] = factor.name
    return labels


def dummies(x: Design) -> sparse.csr_array:
    """The matrix with zeros in its dense columns."""
    found = sparse.csr_array(x.shape)
    for factor in x.factors:
        present = factor.codes >= 0
        starts = np.append(0, present.cumsum())
        values = np.ones(starts[-1]) if factor.values is None else factor.values[present]
        found += sparse.csr_array((values, factor.codes[present], starts), x.shape)
    return found


def as_sparse(x: Design) -> sparse.csr_array:
    placing = sparse.eye_array(x.shape[1], format="csr")[x.at]
    return sparse.csr_array(x.dense) @ placing + dummies(x)


def _by_level(factor: Factor, weights: np.ndarray, dense: np.ndarray) -> np.ndarray:
    """The weighted totals of some columns, as (level, column)."""
    found = np.zeros((dense.shape[1], factor.columns.stop))
    times = weights if factor.values is None else weights * factor.values
    add_totals(found, dense.T, factor.codes, times)
    return found[:, factor.columns].T


def _together(
    one: Factor, weights: np.ndarray, other: Factor
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entries of two factors' weighted cross product, as rows, columns and values."""
    both = (one.codes >= 0) & (other.codes >= 0)
    for each in (one, other):
        weights = weights if each.values is None else weights * each.values
    if one.codes is other.codes:
        own = np.r_[one.columns]
        return own, own, np.bincount(one.codes[both], weights[both], one.columns.stop)[own]
    return one.codes[both], other.codes[both], weights[both]


def cross(x: Design, weights: np.ndarray, other: Design) -> sparse.csr_array:
    """`x.T @ diag(weights) @ other`."""
    inner = np.zeros((len(x.at), len(other.at)))
    step = max(1, _TILE_CELLS // max(len(x.at), 1))
    for start in range(0, len(x), step):
        rows = slice(start, start + step)
        inner += (x.dense[rows].T * weights[rows]) @ other.dense[rows]
    # Each piece has its rows, its columns and their entries, which add up where they coincide.
    pieces = [(x.at[:, None], other.at, inner)]
    for factor in x.factors:
        pieces.append(
            (np.r_[factor.columns][:, None], other.at, _by_level(factor, weights, other.dense))
        )
        pieces += [_together(factor, weights, each) for each in other.factors]
    for factor in other.factors:
        pieces.append((x.at, np.r_[factor.columns][:, None], _by_level(factor, weights, x.dense)))
    flat = ([each.ravel() for each in np.broadcast_arrays(*piece)] for piece in pieces)
    at, columns, entries = map(np.concatenate, zip(*flat, strict=True))
    return sparse.csr_array((entries, (at, columns)), (x.shape[1], other.shape[1]))
