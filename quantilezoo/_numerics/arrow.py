"""Arrowhead matrices: precisions that are diagonal among the levels of one factor.

No row has two dummies of one factor, so a design's cross product has this shape, and so has the
precision of most priors. The work and the memory are linear in the number of those levels. Any
other factor counts among the dense columns, so the matrix is exact, as a Gibbs draw or a least
squares fit needs. `cholesky.py` instead drops the entries between crossed factors, which suits an
approximation.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from quantilezoo._limits import require_memory
from quantilezoo._numerics.design import Design, Matrix, largest
from quantilezoo._numerics.kernels.arrow import add_with_dense, add_with_dummies


def cholesky(precision: np.ndarray) -> np.ndarray:
    factor, failed = lapack.dpotrf(precision, lower=True)
    if failed:
        raise np.linalg.LinAlgError(
            "The coefficients' conditional precision is not positive definite: the design is "
            "collinear, or the prior is too wide for what the data can tell."
        )
    return factor


def _solve(factor: np.ndarray, values: np.ndarray, transposed: bool = False) -> np.ndarray:
    if not len(factor):  # LAPACK takes no empty matrix.
        return values
    return lapack.dtrtrs(factor, values, lower=True, trans=int(transposed))[0]


@dataclass(frozen=True, eq=False)
class Arrow:
    """A symmetric matrix, by its `diagonal` at the `levels` and its whole `columns` at the `rest`.

    The outer products of the few rows of `wide` are added to that. Such a row joins all the levels,
    as a prior on the mean of the rows' locations does, and is handled by Woodbury's identity.
    """

    levels: slice
    rest: np.ndarray
    diagonal: np.ndarray
    columns: np.ndarray
    wide: np.ndarray

    @classmethod
    def of_prior(cls, root: Matrix, x: Design) -> "Arrow":
        """`root.T @ root`, shaped for that design. A root that is not sparse leaves no levels."""
        size, shaped = root.shape[1], x.factors and (sparse.issparse(root) or not root.shape[0])
        levels = largest(x).columns if shaped else slice(0, 0)
        rest, root = np.delete(np.arange(size), levels), sparse.csr_array(root)
        what = f"Matrices of {size:,} by {len(rest):,} terms"
        # The basis, the prior and the whitening each keep sparse matrices of that size.
        require_memory(14.0 * size * len(rest), what, "Use fewer terms, or a simpler prior.")
        wide = np.diff(root[:, levels].indptr) > 1
        narrow = root[~wide]
        own, others = narrow[:, levels], narrow[:, rest].toarray()
        columns = np.empty((size, len(rest)))
        columns[levels], columns[rest] = own.T @ others, others.T @ others
        return cls(levels, rest, own.power(2).sum(axis=0), columns, root[wide].toarray())

    def beside(self, block: np.ndarray) -> "Arrow":
        """With that block after it on the diagonal."""
        rest = np.append(self.rest, len(self.columns) + np.arange(len(block)))
        wide = np.hstack([self.wide, np.zeros((len(self.wide), len(block)))])
        columns = np.zeros((wide.shape[1], len(rest)))
        columns[: len(self.columns), : len(self.rest)] = self.columns
        columns[len(self.columns) :, len(self.rest) :] = block
        return replace(self, rest=rest, columns=columns, wide=wide)

    def plus_diagonal(self, diagonal: np.ndarray) -> "Arrow":
        columns = self.columns.copy()
        columns[self.rest, np.arange(len(self.rest))] += diagonal[self.rest]
        return replace(self, diagonal=self.diagonal + diagonal[self.levels], columns=columns)

    def plus(self, x: Design, weights: np.ndarray | float) -> "Arrow":
        """With `x.T @ diag(weights) @ x` added."""
        weights = np.full(len(x), weights, float)
        places = np.zeros(x.shape[1], int)
        places[self.rest] = np.arange(len(self.rest))
        columns, at = np.zeros_like(self.columns), places[x.at]
        others = [each for each in x.factors if each.columns != self.levels]
        for factor in x.factors:
            add_with_dense(columns, factor.codes, weights, x.dense, at)
            for other in others:
                add_with_dummies(columns, factor.codes, weights, other.codes, places)
        columns[x.at] = columns[self.rest][:, at].T
        columns[np.ix_(x.at, at)] = (x.dense.T * weights) @ x.dense
        diagonal = self.diagonal + x.totals(weights)[self.levels]
        return replace(self, diagonal=diagonal, columns=columns + self.columns)

    def whole_diagonal(self) -> np.ndarray:
        """The whole diagonal of the matrix, without the part that `wide` adds."""
        found = np.empty(len(self.columns))
        found[self.levels], found[self.rest] = self.diagonal, self.columns[self.rest].diagonal()
        return found

    def filled(self) -> np.ndarray:
        found = np.diag(self.whole_diagonal())
        found[:, self.rest], found[self.rest] = self.columns, self.columns.T
        return found + self.wide.T @ self.wide

    def quadratic(self, v: np.ndarray) -> float:
        """`v @ matrix @ v`."""
        own, products = v[self.levels], self.columns @ v[self.rest]
        found = own @ (self.diagonal * own + products[self.levels]) + v @ products
        return float(found + np.square(self.wide @ v).sum())

    @property
    def log_size(self) -> float:
        """Half the log determinant."""
        roots, _, corner = self._factors
        found = np.log(roots).sum() + np.log(corner.diagonal()).sum()
        return float(found + np.linalg.slogdet(self._conditioning[1])[1] / 2)

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The three blocks of the Cholesky factor, with the levels first, and without `wide`."""
        roots = np.sqrt(self.diagonal)
        border = self.columns[self.levels] / roots[:, None]
        return roots, border, cholesky(self.columns[self.rest] - border.T @ border)

    def _solve(self, shift: np.ndarray, noise: np.ndarray) -> np.ndarray:
        (roots, border, corner), found = self._factors, np.empty(len(shift))
        first = shift[self.levels] / roots
        second = _solve(corner, shift[self.rest] - first @ border) + noise[self.rest]
        found[self.rest] = _solve(corner, second, transposed=True)
        found[self.levels] = (first + noise[self.levels] - border @ found[self.rest]) / roots
        return found

    @cached_property
    def _conditioning(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse without `wide` times each such row, and the variance of those rows."""
        solved = [self._solve(row, np.zeros(len(row))) for row in self.wide]
        gains = np.reshape(solved, self.wide.shape).T
        return gains, np.eye(len(self.wide)) + self.wide @ gains

    def solve(self, shift: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """The mean of the normal with this precision and that linear term, or with `rng` a draw."""
        size, wide = len(shift), self.wide
        noise = (np.zeros if rng is None else rng.standard_normal)(size + len(wide))
        found = self._solve(shift, noise[:size])
        if len(wide):
            # Each such row is an observation of zero, on which the draw is conditioned.
            gains, variance = self._conditioning
            found -= gains @ np.linalg.solve(variance, wide @ found + noise[size:])
        return found

    def root(self) -> tuple[sparse.csr_array, sparse.csr_array, float]:
        """A root of the matrix without `wide`, its inverse, and its log determinant."""
        roots, border, corner = self._factors
        inverse = _solve(corner, np.eye(len(corner)), transposed=True)

        def joined(diagonal: np.ndarray, upper: np.ndarray, lower: np.ndarray) -> sparse.csr_array:
            columns, whole = np.empty_like(self.columns), np.zeros(len(self.columns))
            columns[self.levels], columns[self.rest], whole[self.levels] = upper, lower, diagonal
            return with_columns(whole, self.rest, columns)

        return (
            joined(roots, border, corner.T),
            joined(1 / roots, -border @ inverse / roots[:, None], inverse),
            replace(self, wide=self.wide[:0]).log_size if len(self.wide) else self.log_size,
        )


def with_columns(diagonal: np.ndarray, at: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    """A diagonal matrix whose columns `at` are replaced."""
    diagonal = diagonal.copy()
    diagonal[at] = 0
    placing = sparse.eye_array(len(diagonal), format="csr")[at]
    return sparse.csr_array(sparse.csr_array(columns) @ placing + sparse.diags_array(diagonal))
