"""The control variable: the first stage's error, as a regressor with the coefficient `eta`."""

from collections.abc import Callable
from functools import partial

import numpy as np

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.indexed import Indexed, cross, pulled
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.graph import TensorLike, mapped
from quantilezoo._parts.guess import least_squares
from quantilezoo._parts.parameters import NormalParameter
from quantilezoo._parts.part import Straightening
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.terms.base import Block, Term
from quantilezoo.priors import Normal

#: Takes draws of the first stage's coefficients, and regresses the control variable on the
#: regressors. Returns those coefficients and the residual mean square. A shrinkage prior would
#: resist a move of any coefficient but the intercept, so under one that is the only regressor.
_Regress = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _dense_regression(rows: Rows, basis: Basis) -> _Regress:
    # The control variable is `both @ (1, -first_stage_beta)`, so `both` is regressed on x.
    x, both = rows.x, np.column_stack([rows.d, rows.z])
    if basis.orthogonal:
        explained = basis.forward @ ((x @ basis.forward).T @ both) / len(both)
    else:
        explained = np.outer(basis.constant, both.mean(axis=0))
    unexplained = np.linalg.qr(both - x @ explained, "r") / np.sqrt(len(both))

    def regress(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = np.empty((len(coefficients), explained.shape[1]))
        weights[:, 0], weights[:, 1:] = 1.0, -coefficients
        return weights @ explained.T, np.square(weights @ unexplained.T).sum(axis=1)

    return regress


def _indexed_regression(rows: Rows, basis: Basis, stage: Basis) -> _Regress:
    # The control variable is the least-squares residual plus `z @ gap`, which are orthogonal.
    best = least_squares(rows.z, stage, rows.d)
    residual, x = rows.d - rows.z @ best, basis.columns(rows.x)
    forward = basis.forward[:, np.flatnonzero(basis.orthogonal | (basis.constant != 0))]
    onto, mean_square = (basis.working.inverse @ forward).T / len(rows), np.mean(residual**2)
    start, products = pulled(x, residual), cross(x, np.ones(len(rows)), stage.columns(rows.z))

    def regress(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gap = best - coefficients
        explained = mapped(onto, start + mapped(products, mapped(stage.working.inverse, gap)))
        whole = mean_square + np.square(mapped(stage.inverse, gap)).sum(axis=1)
        return mapped(forward, explained), (whole - np.square(explained).sum(axis=1)).clip(0)

    return regress


class Control(Term):
    unobserved, leans = ("z", "d"), True
    parameters: list[NormalParameter]

    def __init__(self, stage: FirstStage) -> None:
        self.width, self.stage_basis, self.sd = stage.width, stage.basis, stage.eta_sd

    def declare(self, r: Regression, priors: PriorChoice) -> list[NormalParameter]:
        prior = priors.vector("eta", 1, Normal(0.0, self.sd * r.guess.spread / self.width))
        return [NormalParameter("eta", prior, 0.0)]

    def contribution(self, values: Draws, rows: Rows) -> TensorLike:
        return values["eta"][..., None] * FirstStage.errors(values, rows)

    def design(self, point: Draws, rows: Rows) -> np.ndarray:
        return FirstStage.errors(point, rows)[:, None]

    def block(self, r: Regression) -> Block:
        prior = self.parameters[0].prior
        precision = prior.root**2
        return Block(partial(self.design, rows=r.rows), np.eye(1), prior.mean, lambda _: precision)

    def sharp_straightening(self, r: Regression) -> Straightening:
        return self.straightening(r, 1e-6)

    def straightening(self, r: Regression, bluntness: float = 1.0) -> Straightening:
        """Reparametrise to the reduced form.

        The part of the control variable that the regressors explain is folded into their
        coefficients, and eta is multiplied by the size of the rest.
        """
        if isinstance(r.rows.x, Indexed) or isinstance(r.rows.z, Indexed):
            regress = _indexed_regression(r.rows, r.basis, self.stage_basis)
        else:
            regress = _dense_regression(r.rows, r.basis)
        floor = bluntness * self.width**2 / len(r.rows)  # This keeps a weak instrument regular.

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

        return Straightening(encode, decode)
