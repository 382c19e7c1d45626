"""How many degrees of freedom a robust variance has.

A variance that is a sum of the units' squared influences c is itself uncertain, and more so where a
few units hold most of it. Matching its first two moments to a chi-square's (Satterthwaite, 1946;
Welch, 1947) gives 3 sum(c^2)^2 / sum(c^4) - 2 degrees of freedom. That is about the number of units
if they are alike and normal. For q quantities at once, in coordinates in which their covariance is
the identity, it is q (q + 2) / sum(|c|^4) - 2.

Only the largest influences matter to the fourth powers, so only those are kept.
"""

from typing import NamedTuple

import numpy as np

_LEAST_KEPT, _KEPT_EACH = 256, 4
#: The fewest degrees of freedom. The leverage correction draws on the spread of all the rows.
#: Allowing for that, a dummy for k normal rows has k^2 / (k - 1), which is never less than this.
_LEAST = 4


def freedom(
    unevenness: np.ndarray, most: int, quantities: int = 1, noise: np.ndarray | float = 0.0
) -> np.ndarray:
    """The degrees of freedom, from the sum of the standardised influences' fourth powers.

    They are capped at `most`, the sampling design's. `noise` is that of `Kinks`.
    """
    found = quantities * (quantities + 2) / np.fmax(unevenness, 1e-12) - 2
    found = np.clip(found, 1e-9, most)
    found = found / (1 + found * np.nan_to_num(noise))
    return np.minimum(np.maximum(found, _LEAST + quantities - 1), most)


class Largest:
    """Keeps the largest influences among those of all the `units`."""

    def __init__(self, size: int, units: int) -> None:
        self._most, self._units = max(_LEAST_KEPT, _KEPT_EACH * size), units
        self.vectors, self._strata = np.zeros((0, size)), np.zeros(0, int)
        self._sizes = np.zeros(0)
        #: Each kept vector's multiplier in the count of units, the sum of squares and that of
        #: fourth powers.
        self._counts = np.zeros((0, 3))

    def add(
        self, vectors: np.ndarray, lengths: np.ndarray, strata: np.ndarray, counts: np.ndarray
    ) -> None:
        """Offer more influences. They are ranked by `lengths`, which are their squared norms."""
        sizes = lengths**2 * counts[:, 2]
        new = sizes >= (self._sizes[-1] if len(self._sizes) == self._most else 0)
        sizes = np.append(self._sizes, sizes[new])
        kept = np.argsort(-sizes, kind="stable")[: self._most]
        self._sizes, self._strata = sizes[kept], np.append(self._strata, strata[new])[kept]
        self.vectors = np.vstack([self.vectors, vectors[new]])[kept]
        self._counts = np.vstack([self._counts, counts[new]])[kept]

    def centre(self, strata: np.ndarray, means: np.ndarray) -> None:
        """Subtract their means from the influences in `strata`, which are sorted and complete."""
        own = np.isin(self._strata, strata)
        self.vectors[own] -= means[np.searchsorted(strata, self._strata[own])]

    def unevenness(self, squares: np.ndarray, total: np.ndarray) -> np.ndarray:
        """The sum of the influences' fourth powers, over the square of their sum of squares.

        `squares` is (quantity, kept unit). The other units share the rest of `total` equally.
        """
        kept, others = squares @ self._counts[:, 1], self._units - self._counts[:, 0].sum()
        rest = (total - kept).clip(0) * (others > 0)
        fourths = np.square(squares) @ self._counts[:, 2] + rest**2 / max(others, 1)
        return np.divide(fourths, (kept + rest) ** 2, out=np.zeros(len(kept)), where=fourths > 0)


class Leading(NamedTuple):
    """The largest influences under each clustering, with the sum of all its outer products."""

    parts: list[tuple[Largest, np.ndarray]]

    @property
    def size(self) -> int:
        return max(len(largest.vectors) for largest, _ in self.parts)

    def unevenness(self, g: np.ndarray, seen: np.ndarray, together: bool = False) -> np.ndarray:
        """`Largest.unevenness` of the quantities with the gradients `g`, or of them `together`.

        `seen` is the jackknife's covariance under all the clusterings at once.
        """

        def pooled(squares: np.ndarray) -> np.ndarray:
            return squares.sum(axis=0, keepdims=True) if together else squares

        fourths, most = 0.0, pooled(np.vecdot(g @ seen, g))
        for largest, own in self.parts:
            total = pooled(np.vecdot(g @ own, g))
            uneven = largest.unevenness(pooled(np.square(g @ largest.vectors.T)), total)
            if len(self.parts) == 1:
                return uneven
            fourths, most = fourths + uneven * total**2, np.maximum(most, total)
        return fourths / np.square(most).clip(1e-300)
