"""The control variable: the first stage's error, as a regressor with the coefficient `eta`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.design import Design, cross
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.density import Link
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.graph import TensorLike, mapped
from quantilezoo._parts.guess import least_squares
from quantilezoo._parts.parameters import Term
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Part, Regression
from quantilezoo._parts.updates import Transform
from quantilezoo.priors import Normal

#: Takes draws of the first stage's coefficients, and regresses the control variable on the
#: regressors. Returns those coefficients and the residual mean square. A shrinkage prior would
#: resist a move of any coefficient but the intercept, so under one that is the only regressor.
_Regress = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _regression_on_x(rows: Rows, basis: Basis, stage: Basis) -> _Regress:
    # The control variable is the least-squares residual plus `z @ gap`, which are orthogonal.
    best = least_squares(rows.z, stage, rows.d)
    residual, x = rows.d - rows.z @ best, basis.columns(rows.x)
    forward = basis.forward[:, np.flatnonzero(basis.orthogonal | (basis.constant != 0))]
    onto, mean_square = (basis.working.inverse @ forward).T / len(rows), np.mean(residual**2)
    products = cross(x, np.ones(len(rows)), stage.columns(rows.z))
    start, rates = onto @ x.totals(residual), onto @ products @ stage.working.inverse

    def regress(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        explained = start + mapped(rates, gap := best - coefficients)
        whole = mean_square + np.square(mapped(stage.inverse, gap)).sum(axis=1)
        return mapped(forward, explained), (whole - np.square(explained).sum(axis=1)).clip(0)

    return regress


class _Eta(Term):
    """The control variable's coefficient, as a linear predictor that is the same in every row."""

    def design(self, rows: Rows) -> Design:
        return Design.of(np.ones((len(rows), 1)))

    def contribution(self, values: Draws, rows: Rows) -> TensorLike:
        return values[self.name][..., None]


class _ControlLink(Link):
    """The predictors are the second stage's terms, the first stage's less `d`, and eta."""

    def offsets(self, rows: Rows) -> list[np.ndarray | None]:
        return [*super().offsets(rows), -rows.d, None]

    def locations(self, predictors: Sequence[TensorLike]) -> Sequence[TensorLike]:
        second, first, eta = predictors
        return second - eta * first, first

    def chain(self, predictors: Sequence[np.ndarray], by_location: list[Any]) -> list[Any]:
        (_, first, eta), (by_second, by_first) = predictors, by_location
        return [by_second, by_first - eta * by_second, -first * by_second]


class Control(Part):
    """Adds eta times the first stage's error to the response's location."""

    leads = True
    parameters: list[Term]

    def __init__(self, stage: FirstStage) -> None:
        self.width, self.stage_basis, self.sd = stage.width, stage.basis, stage.eta_sd

    def declare(self, r: Regression, priors: PriorChoice) -> list[Term]:
        prior = priors.vector("eta", 1, Normal(0.0, self.sd * r.guess.spread / self.width))
        return [_Eta("eta", prior, 0.0, dim=None, source="", predictor=2)]

    def link(self, r: Regression) -> Link:
        for stage in FirstStage.every(r):
            stage.terms = [term for term in r.terms if term.predictor == 1]
            # From a poor start NUTS may get stuck where the instruments explain nothing.
            self.traps_nuts = len(stage.terms) > 1
        return _ControlLink()

    def transform(self, r: Regression, sharp: bool) -> Transform:
        """Reparametrise to the reduced form.

        The part of the control variable that the regressors explain is folded into their
        coefficients, and eta is multiplied by the size of the rest.
        """
        regress = _regression_on_x(r.rows, r.basis, self.stage_basis)
        # The floor keeps a weak instrument regular.
        floor = (1e-6 if sharp else 1.0) * self.width**2 / len(r.rows)

        def split(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
            explained, left = regress(draws["first_stage_beta"])
            return explained, np.sqrt(left + floor) / r.guess.spread

        def encode(draws: Draws) -> Draws:
            eta, (folded, size) = draws["eta"], split(draws)
            return {"beta": draws["beta"] + eta[:, None] * folded, "eta": eta * size}

        def decode(draws: Draws) -> tuple[Draws, np.ndarray]:
            folded, size = split(draws)
            eta = draws["eta"] / size
            return {"beta": draws["beta"] - eta[:, None] * folded, "eta": eta}, -np.log(size)

        return Transform(encode, decode)
