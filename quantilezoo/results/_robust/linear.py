"""Linear approximations to functions of the parameters, by regression on the posterior draws."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.indexed import Design
from quantilezoo._numerics.rows import Rows, take
from quantilezoo.results._level import Level
from quantilezoo.results._robust.by_group.residuals import WithEffects
from quantilezoo.results._robust.margin import Gradients, Margin
from quantilezoo.results._robust.parameters import PRODUCTS


class Slopes(NamedTuple):
    #: As (quantity, regressor), and on each quantity's own regressor.
    common: np.ndarray
    own: np.ndarray


class Regressors:
    """Draws of (draw, regressor), on which those of other quantities are regressed."""

    def __init__(self, values: np.ndarray) -> None:
        left, sizes, right = np.linalg.svd(values - values.mean(axis=0), False)
        kept = sizes > 1e-7 * sizes.max(initial=0)
        #: Orthonormal columns, as (draw, direction), that span the centred regressors.
        self.span, self._back = left[:, kept], right[kept] / sizes[kept, None]

    def slopes(self, values: np.ndarray, own: np.ndarray | None = None) -> Slopes:
        """Regress draws of (draw, quantity). Each quantity may have one more regressor in `own`.

        They are stretched to give the quantity's whole posterior variance, so what is not linear
        gets the same ratio of robust to posterior variance as what is.
        """
        values = values - values.mean(axis=0)
        common, slope = self.span.T @ values, np.zeros(values.shape[1])
        explained = np.square(common).sum(axis=0)
        if own is not None:
            own = own - own.mean(axis=0)
            along = self.span.T @ own
            rest = own - self.span @ along
            size, product = (np.einsum("ij,ij->j", rest, each) for each in (rest, values))
            np.divide(product, size, out=slope, where=size > 1e-12 * np.square(along).sum(axis=0))
            common, explained = common - along * slope, explained + slope * product
        whole = np.einsum("ij,ij->j", values, values)
        stretch = np.sqrt(np.divide(whole, explained, out=0 * whole, where=explained > 0))
        return Slopes((common * stretch).T @ self._back, slope * stretch)


def of_locations(level: Level, margin: Margin) -> Callable[[Rows], Gradients]:
    if (groups := (r := level.regression).groups) is None:
        if not level.scaled:
            return partial(_by_designs, level, margin)
        slopes = Regressors(margin.values).slopes
        return lambda rows: margin.of_coordinates(slopes(r.location(level.draws, rows)).common)
    effects = WithEffects(margin)
    draws = level.draws if len(effects.some) == level.size else take(level.draws, effects.some)
    return lambda rows: effects.gradients(
        r.location(draws, rows), groups.prior_variances(level.means, rows)
    )


def _by_designs(level: Level, margin: Margin, rows: Rows) -> Gradients:
    r = level.regression
    designs: dict[str, Design] = dict(level.regression.designs(level.means, rows)[0])
    if not level.regression.first_stage:
        return margin.of_designs(designs)
    # The control variable is d - z @ first_stage_beta, and its coefficient is eta.
    factors = {"first_stage_beta": -float(level.means["eta"]), PRODUCTS: -1.0}
    present: dict[str, Design] = {name: rows.z for name in factors if name in margin.variables}
    for name, design in [*r.designs(level.means, rows)[1].items()][1:]:  # Its smooths.
        present[name], factors[name] = design, factors["first_stage_beta"]
    return margin.of_designs(designs | present, factors)
