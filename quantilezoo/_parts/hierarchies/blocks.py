"""The normal prior of a hierarchy's effects, given their sds and correlations.

The effects of both stages stand end to end, the second stage's first, and so do their sds.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from quantilezoo._numerics.correlations import Triangle, pairs_of, root_of
from quantilezoo._numerics.indexed import Matrix
from quantilezoo._numerics.kernels.precisions import block_precisions
from quantilezoo._parts.graph import TensorLike


class Column(NamedTuple):
    """Effects that share an sd, such as the intercepts of the schools."""

    label: str
    stage: int
    #: Their places among the effects of their stage, and their sd's among its sds.
    where: slice
    number: int

    @property
    def size(self) -> int:
        return self.where.stop - self.where.start


#: Columns of one size whose effects are correlated, level by level. A first stage's come first.
Block = Sequence[Column]


class Blocks:
    """The effects' prior precision matrix, held as its few distinct entries, the `weights`.

    The first weight is always zero.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        columns = sorted((each for block in blocks for each in block), key=lambda c: c.number)
        #: By stage.
        self.columns = [[each for each in columns if each.stage == stage] for stage in (0, 1)]
        self.sizes = [sum(each.size for each in own) for own in self.columns]
        #: The two sets of effects that each further weight joins.
        self.joined = [(self.places(a), self.places(b)) for own in blocks for a in own for b in own]
        numbers = [self.sd_number(each) for block in blocks for each in block]
        self._layout = [*map(np.array, ([*map(len, blocks)], numbers, [b[0].size for b in blocks]))]

    def places(self, column: Column) -> slice:
        before = column.stage * self.sizes[0]
        return slice(before + column.where.start, before + column.where.stop)

    def sd_number(self, column: Column) -> int:
        return column.stage * len(self.columns[0]) + column.number

    def pair_numbers(self) -> Iterator[range]:
        """For each block, the positions of its correlations among all of them."""
        start = 0
        for block in self.blocks:
            yield range(start, start := start + len(pairs_of(len(block))))

    def roots(self, correlations: TensorLike) -> Iterator[tuple[Block, Triangle]]:
        """Each block with the Cholesky factor of its correlation matrix.

        The factor's entries have a last axis of length 1, to broadcast over the levels.
        """
        for block, numbers in zip(self.blocks, self.pair_numbers(), strict=True):
            yield block, root_of([correlations[..., k : k + 1] for k in numbers], len(block))

    def weights(self, sds: np.ndarray, correlations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The precision's distinct entries and half its log determinant, for draws or a point."""
        if sds.ndim == 2:
            pairs = np.ascontiguousarray(correlations.reshape(len(sds), correlations.shape[-1]))
            return block_precisions(sds, pairs, *self._layout)
        found, log_size = block_precisions(sds[None], correlations[None].copy(), *self._layout)
        return found[0], log_size[0]

    def times(self, weights: np.ndarray, effects: np.ndarray) -> np.ndarray:
        found = np.zeros(len(effects))
        for weight, (one, other) in zip(weights[1:], self.joined, strict=True):
            found[one] += weight * effects[other]
        return found

    def matrix(self, weights: np.ndarray) -> sparse.csr_array:
        rows, columns = (np.r_[tuple(each)] for each in zip(*self.joined, strict=True))
        entries = weights[1:].repeat([one.stop - one.start for one, _ in self.joined])
        return sparse.csr_array((entries, (rows, columns)), (sum(self.sizes),) * 2)

    def products(self, moves: Matrix) -> np.ndarray:
        """What a unit of each weight adds to the curvature between some moves of the effects."""
        found = [sparse.csr_array((moves.shape[1],) * 2)]
        found += [moves[one].T @ moves[other] for one, other in self.joined]
        return np.array([each.toarray() if sparse.issparse(each) else each for each in found])

    def table(self, path: np.ndarray) -> np.ndarray:
        """For each pair of the effects in `path`, which of the weights is their prior precision."""
        found = np.zeros((len(path),) * 2, int)
        for number, (one, other) in enumerate(self.joined, 1):
            inside = (one.start <= path) & (path < one.stop)
            found[inside[:, None] & (path[:, None] - one.start == path - other.start)] = number
        return found
