"""The control variable: the first stage's error, as a regressor with the coefficient `eta`."""

from functools import partial

import numpy as np

from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo.models._parts.first_stages.base import FirstStage
from quantilezoo.models._parts.graph import TensorLike
from quantilezoo.models._parts.parameters import NormalParameter
from quantilezoo.models._parts.part import Straightening
from quantilezoo.models._parts.prior_choice import PriorChoice
from quantilezoo.models._parts.regression import Regression
from quantilezoo.models._parts.terms.base import Block, Term
from quantilezoo.priors import Normal


class Control(Term):
    unobserved = "z", "d"
    parameters: list[NormalParameter]

    def __init__(self, stage: FirstStage) -> None:
        self.width = stage.width

    def declare(self, r: Regression, priors: PriorChoice) -> list[NormalParameter]:
        prior = priors.vector("eta", 1, Normal(0.0, 10 * r.guess.spread / self.width))
        return [NormalParameter("eta", prior, 0.0)]

    def contribution(self, values: Draws, rows: Rows) -> TensorLike:
        return values["eta"][..., None] * FirstStage.errors(values, rows)

    def design(self, point: Draws, rows: Rows) -> np.ndarray:
        return FirstStage.errors(point, rows)[:, None]

    def block(self, r: Regression) -> Block:
        prior = self.parameters[0].prior
        precision = prior.root**2
        return Block(partial(self.design, rows=r.rows), np.eye(1), prior.mean, lambda _: precision)

    def straightening(self, r: Regression) -> Straightening:
        """To the reduced form.

        The part of the control variable that the regressors explain is folded into their
        coefficients, and eta is multiplied by the size of the rest.
        """
        # The control variable is `both @ (1, -first_stage_beta)`, so `both` is regressed on x.
        x, basis, both = r.rows.x, r.basis, np.column_stack([r.rows.d, r.rows.z])
        if basis.orthogonal:
            explained = basis.forward @ ((x @ basis.forward).T @ both) / len(both)
        else:  # A shrinkage prior would resist any move but the intercept's.
            explained = np.outer(basis.constant, both.mean(axis=0))
        unexplained = np.linalg.qr(both - x @ explained, "r") / np.sqrt(len(both))
        floor = self.width**2 / len(both)  # This keeps a weak instrument regular.

        def split(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
            weights = np.empty((len(draws["eta"]), explained.shape[1]))
            weights[:, 0], weights[:, 1:] = 1.0, -draws["first_stage_beta"]
            size = np.sqrt(np.square(weights @ unexplained.T).sum(axis=1) + floor)
            return weights @ explained.T, size / r.guess.spread

        def encode(draws: Draws) -> Draws:
            eta, (folded, size) = draws["eta"], split(draws)
            return {"beta": draws["beta"] + eta[:, None] * folded, "eta": eta * size}

        def decode(draws: Draws) -> tuple[Draws, np.ndarray]:
            folded, size = split(draws)
            eta = draws["eta"] / size
            return {"beta": draws["beta"] - eta[:, None] * folded, "eta": eta}, -np.log(size)

        return Straightening(encode, decode)
