"""The precision matrices of correlated effects, from their sds and correlations."""

import numpy as np

from quantilezoo._numerics.kernels import kernel


@kernel
def block_precisions(
    sds: np.ndarray, pairs: np.ndarray, sizes: np.ndarray, numbers: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, the blocks' precision matrices, and half the log determinant of them all.

    The matrices are flattened and laid end to end, after a leading zero. Block b has `sizes[b]`
    columns, and counts `levels[b]` times in the determinant. `numbers` has each column's index in
    `sds`.
    """
    found, log_size = np.zeros((len(sds), 1 + (sizes * sizes).sum())), np.zeros(len(sds))
    root, inverse = np.zeros((sizes.max(), sizes.max())), np.zeros((sizes.max(), sizes.max()))
    for draw in range(len(sds)):
        column, pair, at = 0, 0, 1
        for block, size in enumerate(sizes):
            for j in range(size):
                for i in range(j, size):
                    left = 1.0 if i == j else pairs[draw, pair + i - j - 1]
                    for k in range(j):
                        left -= root[i, k] * root[j, k]
                    root[i, j] = np.sqrt(left) if i == j else left / root[j, j]
                pair += size - 1 - j
            for j in range(size):
                for i in range(j, size):
                    left = 1.0 / sds[draw, numbers[column + j]] if i == j else 0.0
                    for k in range(j, i):
                        left -= root[i, k] * inverse[k, j]
                    inverse[i, j] = left / root[i, i]
                log_size[draw] += levels[block] * np.log(inverse[j, j])
            for i in range(size):
                for j in range(size):
                    for k in range(max(i, j), size):
                        found[draw, at] += inverse[k, i] * inverse[k, j]
                    at += 1
            column += size
    return found, log_size
