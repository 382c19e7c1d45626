"""The fitted rows, with identical ones merged if they share their cluster and stratum."""

import numpy as np

from quantilezoo._numerics.indexed import indexed, largest
from quantilezoo._numerics.rows import Rows
from quantilezoo._numerics.units import Units
from quantilezoo.results._protocols import Regression


def distinct_of(r: Regression) -> tuple[Rows, np.ndarray]:
    """The distinct rows, and the number of each fitted row among them."""
    distinct, places = r.distinct
    return distinct, np.arange(len(distinct))[places]


class Cells:
    """A cell is the identical rows of one cluster or, if rows are the units, of one stratum.

    The cells are in the order of their strata and clusters. Each array has a value for each.
    """

    def __init__(self, r: Regression, units: Units) -> None:
        self.units, (self.distinct, places) = units, distinct_of(r)
        groups = units.strata if units.clusters is None else units.clusters
        keys = groups.astype(np.int64) * len(self.distinct) + places
        _, first, cell = np.unique(keys, return_index=True, return_inverse=True)
        # Going by the levels of any indexed factor lets a tile read few of the draws' columns.
        x = indexed(r.rows.x)
        by_level = [largest(x).codes[first]] if x.factors else []
        order = np.lexsort((*by_level, groups[first], units.strata[first]))
        first, weights = first[order], r.rows.mass
        #: The number of the distinct row, and of the stratum.
        self.row, self.strata = places[first], units.strata[first]
        #: The clusters are numbered afresh, so that the codes rise.
        self.clusters = None
        if units.clusters is not None:
            self.clusters = np.append(0, np.cumsum(np.diff(groups[first]) != 0))
        #: The number of rows, and the sums of their weights to the powers 1, 2 and 4.
        self.count, self.mass, self.squares, self.fourths = (
            np.bincount(cell, weights**power)[order] for power in (0, 1, 2, 4)
        )
        self.inflation = units.inflation

    def __len__(self) -> int:
        return len(self.row)

    def rows(self, which: slice | np.ndarray) -> Rows:
        return self.distinct[self.row[which]]
