"""The numeric rows of a regression."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

#: Parameters by name, each with a first axis over draws.
Draws = dict[str, np.ndarray]


def take(draws: Draws, which: Any) -> Draws:
    return {name: value[which] for name, value in draws.items()}


@dataclass(frozen=True)
class Rows:
    """Fields that a model lacks are None."""

    x: np.ndarray
    y: Any = None
    offset: Any = None
    #: The first stage's regressors and response.
    z: Any = None
    d: Any = None
    #: Multiplies the first stage's loss: a mixture's clusters, when they are held fixed.
    loss_weight: Any = None
    #: How many identical rows each stands for.
    count: Any = None

    def __len__(self) -> int:
        return len(self.x)

    def _arrays(self) -> dict[str, np.ndarray]:
        return {f.name: a for f in fields(self) if (a := getattr(self, f.name)) is not None}

    def __getitem__(self, which: Any) -> "Rows":
        return Rows(**{name: array[which] for name, array in self._arrays().items()})

    def tiles(self, size: int) -> Iterator[tuple[slice, "Rows"]]:
        if len(self) <= size:
            yield slice(0, len(self)), self
            return
        for start in range(0, len(self), size):
            where = slice(start, min(start + size, len(self)))
            yield where, self[where]

    def distinct(self) -> "Rows":
        """The rows with their counts: identical ones merged, if that saves work."""
        arrays = [array.reshape(len(self), -1) for array in self._arrays().values()]
        # Sorting by one projection makes identical rows neighbours; the comparison is exact.
        key = sum(a @ np.sin(k + np.arange(1, a.shape[1] + 1) ** 1.5) for k, a in enumerate(arrays))
        order = np.argsort(key, kind="stable")
        ties = np.flatnonzero(np.diff(np.asarray(key)[order]) == 0)
        if len(ties) < 0.1 * len(self):
            return replace(self, count=np.ones(len(self)))
        first = np.ones(len(self), bool)
        first[ties + 1] = np.any(
            [(a[order[ties]] != a[order[ties + 1]]).any(axis=1) for a in arrays], axis=0
        )
        starts = np.flatnonzero(first)
        return replace(self[order[starts]], count=np.diff(starts, append=len(self)).astype(float))
