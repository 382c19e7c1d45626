"""The numeric rows of a regression."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from quantilezoo._numerics.indexed import Design, Indexed

#: Parameters by name, each with a first axis over draws.
Draws = dict[str, np.ndarray]
Selection = slice | np.ndarray


def take(draws: Draws, which: Selection) -> Draws:
    return {name: value[which] for name, value in draws.items()}


def evenly_spaced(size: int, most: int) -> np.ndarray:
    """The numbers of at most that many draws."""
    return np.linspace(0, size - 1, min(most, size)).round().astype(int)


class Rows:
    """Named arrays whose first axis is the row. Whatever a part needs of each row goes here.

    `x` holds the regressors, `y` the response, `offset` any known part of the location, and `count`
    how many identical rows each stands for. A first stage has the regressors `z` and response `d`.
    """

    def __init__(self, **arrays: Design | None) -> None:
        vars(self).update({name: array for name, array in arrays.items() if array is not None})

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> np.ndarray: ...

    def __len__(self) -> int:
        return len(self.x)

    def __contains__(self, name: str) -> bool:
        return name in vars(self)

    def __getitem__(self, which: Selection) -> "Rows":
        return Rows(**{name: array[which] for name, array in vars(self).items()})

    def having(self, **arrays: np.ndarray) -> "Rows":
        return Rows(**vars(self) | arrays)

    def tiles(self, size: int) -> Iterator[tuple[slice, "Rows"]]:
        if len(self) <= size:
            yield slice(0, len(self)), self
            return
        for start in range(0, len(self), size):
            where = slice(start, min(start + size, len(self)))
            yield where, self[where]

    def distinct(self) -> tuple["Rows", Selection]:
        """The rows with their counts, and the place of each of these rows among them.

        Identical rows are merged, if that saves work.
        """
        arrays = []
        for array in vars(self).values():
            if isinstance(array, Indexed):
                arrays += [array.dense, *(each.codes[:, None] for each in array.factors)]
            else:
                arrays.append(array.reshape(len(self), -1))
        # Sorting by one projection makes identical rows neighbours; the comparison is exact.
        key = sum(a @ np.sin(k + np.arange(1, a.shape[1] + 1) ** 1.5) for k, a in enumerate(arrays))
        order = np.argsort(key, kind="stable")
        ties = np.flatnonzero(np.diff(np.asarray(key)[order]) == 0)
        if len(ties) < 0.1 * len(self):
            return self.having(count=np.ones(len(self))), slice(None)
        first, places = np.ones(len(self), bool), np.empty(len(self), int)
        first[ties + 1] = np.any(
            [(a[order[ties]] != a[order[ties + 1]]).any(axis=1) for a in arrays], axis=0
        )
        places[order] = first.cumsum() - 1
        return self[order[first]].having(count=np.bincount(places).astype(float)), places
