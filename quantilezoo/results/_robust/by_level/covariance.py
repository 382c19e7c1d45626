"""Sums of outer products, without the entries between one level's residual and another's."""

from typing import NamedTuple

import numpy as np

from quantilezoo.results._information import summing
from quantilezoo.results._robust.jackknife import BLOCKS, products


class Vectors(NamedTuple):
    """Of each row, on the common coordinates and on the residuals of its own levels."""

    #: As (row, block of draws, coordinate), and as (row, factor).
    common: np.ndarray
    own: np.ndarray


class _Sums(NamedTuple):
    """The same of each unit. A cell is a unit's rows in one level."""

    common: np.ndarray
    #: By cell: the sum, the unit, and the level's place among the parameters.
    own: np.ndarray
    units: np.ndarray
    places: np.ndarray


class Units:
    """From each row's unit, and the places of its levels as (row, factor)."""

    def __init__(self, units: np.ndarray, places: np.ndarray) -> None:
        width = places.max() + 1
        cells, codes = np.unique((units[:, None] * width + places).ravel(), return_inverse=True)
        self._by_unit, self._codes, self._cells = summing(units), codes, np.divmod(cells, width)

    def sums(self, vectors: Vectors, weights: np.ndarray) -> _Sums:
        common = (self._by_unit * weights) @ vectors.common.reshape(len(weights), -1)
        own = np.bincount(self._codes, (vectors.own * weights[:, None]).ravel())
        return _Sums(common.reshape(len(common), BLOCKS, -1), own, *self._cells)


class Covariance:
    """Of parameters that are `loadings` times the common coordinates, plus any residual."""

    def __init__(self, loadings: np.ndarray) -> None:
        self.loadings = loadings
        #: Among the coordinates, of each residual with them, and of each residual with itself.
        self.common = np.zeros((loadings.shape[1],) * 2)
        self.cross, self.own = np.zeros(loadings.shape), np.zeros(len(loadings))

    def __add__(self, other: "Covariance") -> "Covariance":
        found = Covariance(self.loadings)
        found.common, found.cross = self.common + other.common, self.cross + other.cross
        found.own = self.own + other.own
        return found

    def add(self, sums: _Sums) -> None:
        """Monte Carlo noise adds up over all the rows, but not noticeably over one level's."""
        self.common += products(sums.common)
        by_place = summing(sums.places, len(self.own))
        self.cross += (by_place * sums.own) @ sums.common.mean(axis=1)[sums.units]
        self.own += by_place @ sums.own**2

    def centre(self, common: np.ndarray, own: np.ndarray, units: int) -> None:
        """Take the squares about the mean of that many units, whose totals these are."""
        self.common = (units * self.common - products(common[None])) / (units - 1)
        self.cross = (units * self.cross - np.outer(own, common.mean(axis=0))) / (units - 1)
        self.own = (units * self.own - own**2) / (units - 1)

    def variances(self) -> np.ndarray:
        return np.vecdot(self.loadings, self.loadings @ self.common + 2 * self.cross) + self.own

    def root(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How independent standard errors would move the parameters and the coordinates.

        Each residual also has an error of its own, whose size comes last.
        """
        sizes, directions = np.linalg.eigh(self.common)
        # The posterior's variance is 1 in every direction, so one this small is only noise.
        kept, sizes = sizes > 1e-3, np.sqrt(sizes.clip(1e-3))
        root, carried = directions * sizes * kept, self.cross @ directions / sizes * kept
        alone = np.sqrt((self.own - np.vecdot(carried, carried)).clip(0))
        return self.loadings @ root + carried, root, alone
