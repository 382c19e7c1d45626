"""First stages whose density is phi ** -power * exp(-loss / phi), so that phi is conjugate.

The loss is the check loss at the power 1, and twice its square at the power 1/2. Since the rows'
weights add up to their number, a weight only divides its row's scale.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pymc as pm

from quantilezoo._numerics.indexed import Design, Indexed
from quantilezoo._numerics.kernels.slopes import less_loss, loss_slopes
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.graph import Graph, Tensor
from quantilezoo._parts.part import Sweep, Update, Walk
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.slopes import BLUR, Slopes
from quantilezoo.custom_steps import InverseGammaScale
from quantilezoo.custom_steps.internal import Point, Step


class TwoPiece(FirstStage):
    #: The variable that holds the rows' scale.
    scale: ClassVar[str] = "phi"
    #: The error's mixing variables.
    mixing: ClassVar[tuple[str, ...]] = ()
    #: The step that draws the coefficients.
    coefficient_step: ClassVar[Callable[..., Step]]

    @abstractmethod
    def loss(self, error: np.ndarray, alpha: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def precision_given(self, point: Point, rows: Rows) -> np.ndarray:
        """The precision of each row's error, as the coefficients' step sees it."""

    def alpha(self, values: Draws) -> np.ndarray:
        return values["alpha"]

    def mean_given(self, point: Point) -> np.ndarray | float:
        return 0.0

    def mixing_updates(self, sweep: Sweep) -> list[Update]:
        return []

    def log_density(self, error: np.ndarray, draws: Draws, rows: Rows | None = None) -> np.ndarray:
        alpha, phi = self.alpha(draws)[:, None], draws["phi"][:, None]
        return self.power * np.log(self.unit_scale(alpha) / phi) - self.loss(error, alpha) / phi

    def log_rows(self, error: np.ndarray, point: Point) -> np.ndarray:
        alpha, scale, squared = float(self.alpha(point)), point[self.scale][()], self.power != 1
        level = self.power * np.log(self.unit_scale(self.alpha(point)[()]) / scale)
        if scale.ndim:
            return level + less_loss(0.0, error, None, alpha, squared, 1.0) / scale
        return less_loss(level, error, None, alpha, squared, float(1 / scale))

    def slopes(self, error: np.ndarray, point: Point, count: np.ndarray) -> Slopes:
        alpha, scale, squared = float(self.alpha(point)), point[self.scale][()], self.power != 1
        level = self.power * np.log(self.unit_scale(self.alpha(point)[()]) / scale)
        blur = 0.0 if squared else float(point.get(BLUR, 0.0))
        if scale.ndim:
            _, loss, location = loss_slopes(error, None, alpha, squared, 1.0, count / scale, blur)
            return Slopes(float(level @ count - loss), location, {})
        size, loss, location = loss_slopes(
            error, None, alpha, squared, float(1 / scale), count, blur
        )
        own = float((loss - self.power * size) / scale)
        return Slopes(
            float(size * level - loss), location, {"phi": own} if self.scale == "phi" else {}
        )

    def loss_at(self, rows: Rows, point: Point) -> np.ndarray:
        return self.loss(self.errors(point, rows), self.alpha(point))

    def walks(self) -> list[Walk]:
        return [Walk(["alpha"])]

    def scale_update(self, model: pm.Model, rows: Rows) -> Update:
        prior = self.scale_prior
        step = InverseGammaScale(
            model["phi"],
            alpha=prior.alpha + self.power * len(rows),
            beta=lambda point: prior.beta + (self.loss_at(rows, point) * rows.power).sum(),
        )
        return Update(step)

    def scale_updates(self, sweep: Sweep) -> list[Update]:
        return [self.scale_update(sweep.model, sweep.regression.rows)]

    def second_stage_response(self, sweep: Sweep, point: Point) -> np.ndarray:
        """The second stage's working response for eta times the first stage's location."""
        without = point | {"first_stage_beta": np.zeros(len(self.names))}
        return sweep.regression.location(without) - sweep.form.response(point)

    def updates(self, sweep: Sweep) -> list[Update]:
        # Each row informs the coefficients twice, once in each stage.
        rows, form = sweep.regression.rows, sweep.form
        columns, (mean, fixed) = self.basis.columns(rows.z), self.prior.in_basis(self.basis, rows.z)
        # An indexed design cannot be scaled by eta, so the second stage's response is divided by
        # it.
        twice = columns[np.tile(np.arange(len(rows)), 2)] if isinstance(columns, Indexed) else None

        def design(point: Point) -> Design:
            return twice or np.vstack([columns, point["eta"] * columns])

        def response(point: Point) -> np.ndarray:
            second = self.second_stage_response(sweep, point)
            if twice and point["eta"]:
                second /= point["eta"]
            first = self.errors(point | {"first_stage_beta": np.zeros(len(self.names))}, rows)
            return np.concatenate([first - self.mean_given(point), second])

        def precision(point: Point) -> np.ndarray:
            found = np.empty((2, len(rows)))
            found[0], found[1] = (
                self.precision_given(point, rows) * rows.power,
                form.precision(point),
            )
            if twice:
                found[1] *= point["eta"] ** 2
            return found.ravel()

        step = type(self).coefficient_step(
            sweep.model["first_stage_beta"],
            design=design,
            response=response,
            precision=precision,
            prior_mean=mean,
            prior_precision=lambda _: fixed,
            basis=self.basis.working.forward,
        )
        coefficients = Update(step, [*form.reads, *self.mixing, *self.scale_reads])
        return [*self.scale_updates(sweep), *self.mixing_updates(sweep), coefficients]

    def add_scale(self, r: Regression, graph: Graph) -> Tensor:
        """The rows' scale in the augmented model."""
        return graph.values["phi"] / graph.power

    def augment(self, r: Regression, graph: Graph) -> None:
        law = self.distribution(self.location(r, graph), self.add_scale(r, graph), graph.values)
        law.observed("d", r.rows.d)
