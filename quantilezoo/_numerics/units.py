"""The sampling units of a design, which robust intervals treat as independent."""

from typing import NamedTuple

import numpy as np


class Units(NamedTuple):
    """The units are clusters within strata, or else rows. All codes count from zero."""

    #: Each fitted row's cluster, or None if every row is a unit. No cluster spans two strata.
    clusters: np.ndarray | None
    #: Each fitted row's stratum. A design without strata has one.
    strata: np.ndarray
    #: The number of units in each stratum, two or more. It includes those whose rows all have the
    #: weight 0, which are not among the fitted rows. A stratum may have no others.
    sizes: np.ndarray
    #: How many of the given clusters seem to span strata, and so were divided.
    divided: int = 0

    @property
    def freedom(self) -> int:
        """The design's degrees of freedom."""
        return int(self.sizes.sum()) - len(self.sizes)

    @property
    def fitted_freedom(self) -> int:
        """The most degrees of freedom of a variance, to which only units with fitted rows add."""
        strata = self.strata
        if self.clusters is not None:
            strata = strata[np.unique(self.clusters, return_index=True)[1]]
        held = np.bincount(strata, minlength=len(self.sizes))
        return max(1, min(int(np.minimum(held, self.sizes - 1).sum()), len(strata) - 1))
