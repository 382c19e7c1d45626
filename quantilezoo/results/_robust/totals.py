"""Influences added up by unit, and the sums of their products."""

from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.units import summing

#: The draws are cut into this many blocks, each of which gives its own estimate of an influence.
BLOCKS = 4


def products(influence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the units' outer products, from (unit, block, coordinate), and its noise.

    The two factors come from different blocks of draws, so Monte Carlo noise does not inflate the
    sum. The second matrix is what that noise would have added.
    """
    mean = influence.mean(axis=1)
    apart = (influence - mean[:, None]).reshape(-1, influence.shape[2])
    noise = apart.T @ apart / (BLOCKS * (BLOCKS - 1))
    return mean.T @ mean - noise, noise


class Totals(NamedTuple):
    """The total influences of some rows, clusters or strata. Only a huge factor fills `own`."""

    #: Each one's number, and its total on the common coordinates as (unit, block, coordinate).
    ids: np.ndarray
    common: np.ndarray
    #: Totals on the residuals of levels, as (entry, quantile). An entry has its unit's position in
    #: `ids`, and its level's place among the parameters.
    own: np.ndarray
    owners: np.ndarray
    places: np.ndarray

    @classmethod
    def of_rows(cls, common: np.ndarray, own: np.ndarray, places: np.ndarray) -> "Totals":
        """`own` is (row, factor, quantile), and `places` is (row, factor)."""
        ids = np.arange(len(common))
        owners = ids.repeat(places.shape[1])
        return cls(ids, common, own.reshape(-1, own.shape[2]), owners, places.ravel())

    def times(self, factors: np.ndarray) -> "Totals":
        common, own = self.common * factors[:, None, None], self.own * factors[self.owners, None]
        return self._replace(common=common, own=own)

    def grouped(self, groups: np.ndarray) -> "Totals":
        ids, codes = np.unique(groups, return_inverse=True)
        common = summing(codes) @ self.common.reshape(len(codes), -1)
        found = self._replace(ids=ids, common=common.reshape(len(ids), BLOCKS, -1))
        if not len(self.own):
            return found
        width = self.places.max() + 1
        keys, entries = np.unique(codes[self.owners] * width + self.places, return_inverse=True)
        owners, places = np.divmod(keys, width)
        return found._replace(own=summing(entries) @ self.own, owners=owners, places=places)

    def part(self, start: int, stop: int) -> "Totals":
        kept = (start <= self.owners) & (self.owners < stop)
        own = self.own[kept], self.owners[kept] - start, self.places[kept]
        return Totals(self.ids[start:stop], self.common[start:stop], *own)

    def at(self, quantile: int) -> "Totals":
        """One quantile's totals, out of those of all the quantiles side by side."""
        common = np.split(self.common, self.own.shape[1], axis=2)[quantile]
        return self._replace(common=common, own=self.own[:, [quantile]])


class Running:
    """Adds up groups that come in order, and may each be spread over several tiles."""

    def __init__(self, groups: np.ndarray) -> None:
        self._groups, self._open = groups, list[Totals]()

    def finished(self, totals: Totals, where: slice) -> Totals:
        """The groups that end among these rows."""
        found = totals.grouped(self._groups[where])
        if self._open:
            later = found._replace(owners=found.owners + 1)
            both = Totals(*map(np.concatenate, zip(self._open.pop(), later, strict=True)))
            found = both.grouped(both.ids)
        if where.stop < len(self._groups) and self._groups[where.stop] == found.ids[-1]:
            last = len(found.ids) - 1
            self._open.append(found.part(last, last + 1))
            return found.part(0, last)
        return found


class Squares:
    """Sums of products, without those between one level's residual and another's."""

    def __init__(self, places: int, quantiles: int, size: int) -> None:
        #: Among the coordinates of all the quantiles.
        self.common, self.noise = np.zeros((2, quantiles * size, quantiles * size))
        #: The products of each residual with its quantile's coordinates, and with itself at every
        #: quantile.
        self.cross = np.zeros((quantiles, places, size))
        self.own = np.zeros((places, quantiles, quantiles))

    def add(self, totals: Totals, sign: int = 1) -> None:
        """Monte Carlo noise adds up over all the rows, but not noticeably over one level's."""
        common, noise = products(totals.common)
        self.common += sign * common
        self.noise += sign * noise
        if len(totals.own):
            by_place = sign * summing(totals.places, len(self.own))
            means = np.split(totals.common.mean(axis=1)[totals.owners], len(self.cross), axis=1)
            for k, (own, mean) in enumerate(zip(totals.own.T, means, strict=True)):
                self.cross[k] += by_place @ (own[:, None] * mean)
                self.own[:, k] += by_place @ (own[:, None] * totals.own)
