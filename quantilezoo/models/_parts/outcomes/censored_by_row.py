"""A response that is censored at values which differ from row to row.

It reads a table of each row's value and side. A censored row's own value is its bound.
"""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo.models._parts.graph import Distribution, Graph, Tensor, TensorLike, dimension
from quantilezoo.models._parts.outcomes.censored import Censored, censoring_in_words
from quantilezoo.models._parts.regression import Regression

_EDGES = np.array([-np.inf, 0.0, 0.0, np.inf])


def observe_censored(
    law: Distribution,
    rows: Rows,
    limits: tuple[TensorLike, TensorLike],
    sides: np.ndarray,
    halves: np.ndarray | None = None,
) -> Tensor:
    """Add `y`. Its draws are cut off at the limits, since no other bound is known for every row.

    A row whose entry in `halves` is not zero has the mean density over that distance either way.
    """
    names = list(law.arguments)

    def latent(*values: Tensor, size: Tensor | None = None) -> Tensor:
        return law.kind.dist(**dict(zip(names, values, strict=True)), size=size)

    def logp(value: Tensor, *values: Tensor) -> Tensor:
        found, each = pm.logp(latent(*values), value), latent(*values)
        for side, tail in ((-1, pm.logcdf), (1, pm.logccdf)):
            if (sides == side).any():
                found = pt.switch(sides == side, tail(each, value), found)
        if halves is not None and halves.any():
            reach = np.where(halves > 0, halves, halves.max())
            low, high = (pm.logcdf(each, value + sign * reach) for sign in (-1, 1))
            above = pm.logccdf(each, value - reach)
            # Written with the odds at its ends, the interval's mass is exact in either tail.
            odds = low - above - high + pm.logccdf(each, value + reach)
            mass = high + above + pt.log1mexp(odds)
            found = pt.switch(halves > 0, mass - np.log(2 * reach), found)
        return found

    return pm.CustomDist(
        "y",
        *law.arguments.values(),
        dist=lambda *given: pt.clip(latent(*given[:-1], size=given[-1]), *limits),
        logp=logp,
        class_name="CensoredByRow",
        observed=rows.y,
        dims=dimension("row"),
    )


class CensoredByRow(Censored):
    """`left` and `right` serve the rows that have no limit of their own on that side.

    `columns` has the names of the data's columns, by the argument that gave each.
    """

    def __init__(self, left: float, right: float, columns: Mapping[str, str | None]) -> None:
        super().__init__(left, right)
        self.columns = columns
        self.limits_vary = bool(columns["left"] or columns["right"])

    def sides(self, y: np.ndarray) -> np.ndarray:
        return y[:, 1].astype(np.int64)

    def hidden(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero(y[:, 1])
        return rows, 2 * (y[rows, 1] > 0)

    def origins(self, y: np.ndarray) -> np.ndarray:
        return y[y[:, 1] != 0, 0]

    def edges(self, values: Draws) -> np.ndarray:
        return np.tile(_EDGES, (*values["beta"].shape[:-1], 1))

    def cutpoints(self, graph: Graph) -> np.ndarray:
        return _EDGES[1:-1]

    def _values(self, y: np.ndarray) -> np.ndarray:
        return y[:, 0].copy()

    def _censored(
        self, y: np.ndarray, eta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = np.flatnonzero(y[:, 1])
        return rows, y[rows, 0] - eta[rows], y[rows, 1] > 0

    def observe(self, r: Regression, graph: Graph) -> None:
        own = self.at(r.rows)
        law, sides = self.law.distribution(graph), self.sides(r.rows.seen)
        observe_censored(law, r.rows, (own.left, own.right), sides)

    def describe(self, r: Regression) -> dict[str, str]:
        return censoring_in_words(r, self.columns)
