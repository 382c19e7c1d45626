"""Going through the rows cluster by cluster, in bounded memory."""

from collections.abc import Iterator

import numpy as np


def cluster_batches(clusters: np.ndarray, most: int) -> Iterator[list[np.ndarray]]:
    """Batches of whole clusters of one size, as pieces of at most `most` rows.

    A piece is a (cluster, member) array of row numbers. Only a batch of one large cluster has
    more than one piece.
    """
    sizes, order = np.bincount(clusters), np.argsort(clusters, kind="stable")
    starts = sizes.cumsum() - sizes
    for size in np.unique(sizes):
        members = order[starts[sizes == size, None] + np.arange(size)]
        step = max(1, most // size)
        for first in range(0, len(members), step):
            batch = members[first : first + step]
            yield [batch[:, start : start + most] for start in range(0, size, most)]
