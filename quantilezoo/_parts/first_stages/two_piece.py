"""First stages whose density is phi ** -power * exp(-loss / phi), so that phi is conjugate.

The loss is the check loss at the power 1, and twice its square at the power 1/2. Since the rows'
weights add up to their number, a weight only divides its row's scale.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pymc as pm

from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.density import Gradient
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.graph import Graph, Tensor
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.updates import Sweep, Update, Walk
from quantilezoo.custom_steps import InverseGammaScale
from quantilezoo.custom_steps.internal import Point, Step


class TwoPiece(FirstStage):
    """A first stage whose error has one law on either side of zero, and a Gibbs sweep."""

    #: The variable that holds the rows' scale.
    scale: ClassVar[str] = "phi"
    #: The error's mixing variables.
    mixing: ClassVar[tuple[str, ...]] = ()
    #: The step that draws the coefficients.
    coefficient_step: ClassVar[Callable[..., Step]]

    @abstractmethod
    def loss(self, error: np.ndarray, alpha: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def loss_slope(self, error: np.ndarray, alpha: np.ndarray, bandwidth: float) -> np.ndarray:
        """The loss's derivative, which at a kink is averaged over `bandwidth` on either side."""

    @abstractmethod
    def precision_given(self, point: Point, rows: Rows) -> np.ndarray:
        """The precision of each row's error, as the coefficients' step sees it."""

    def alpha(self, values: Draws) -> np.ndarray:
        return values["alpha"]

    def mean_given(self, point: Point) -> np.ndarray | float:
        """The error's mean, given any mixing variables."""
        return 0.0

    def mixing_updates(self, rows: Rows, sweep: Sweep) -> list[Update]:
        return []

    def _log_density(self, error: np.ndarray, alpha: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return self.power * np.log(self.unit_scale(alpha) / scale) - self.loss(error, alpha) / scale

    def log_density(self, error: np.ndarray, draws: Draws) -> np.ndarray:
        return self._log_density(error, self.alpha(draws)[:, None], draws["phi"][:, None])

    def log_rows(self, y: np.ndarray, mu: np.ndarray, point: Point) -> np.ndarray:
        """For a Dirichlet process, this is given the scale that the point has for each row."""
        return self._log_density(-mu, self.alpha(point)[()], point[self.scale][()])

    def gradient(
        self, y: np.ndarray, mu: np.ndarray, point: Point, count: np.ndarray, bandwidth: float
    ) -> Gradient:
        location = (
            self.loss_slope(-mu, self.alpha(point)[()], bandwidth) * count / point[self.scale]
        )
        return Gradient(self.log_rows(y, mu, point) @ count, location, {})

    def loss_at(self, rows: Rows, point: Point) -> np.ndarray:
        return self.loss(self.errors(point, rows), self.alpha(point))

    def walks(self, r: Regression, beside_gradient: bool) -> list[Walk]:
        """The Hamiltonian step holds any rows' own scales still, and they must move with alpha."""
        needed = "alpha" in r.parameters and bool(self.by_row or not beside_gradient)
        return [Walk(["alpha"])] * needed + super().walks(r, beside_gradient)

    def scale_update(self, rows: Rows, model: pm.Model, auto: bool) -> Update:
        prior = self.scale_prior
        step = InverseGammaScale(
            model["phi"],
            alpha=prior.alpha + self.power * len(rows),
            beta=lambda point: prior.beta + (self.loss_at(rows, point) * rows.power).sum(),
        )
        return Update(step)

    def second_stage_response(self, r: Regression, sweep: Sweep, point: Point) -> np.ndarray:
        """The second stage's working response for eta times the first stage's location."""
        without = point | {"first_stage_beta": np.zeros(len(self.names))}
        return r.location(without) - sweep.form.response(point)

    def updates(self, r: Regression, sweep: Sweep) -> list[Update]:
        """Each row informs the coefficients twice, once in each stage."""
        rows, form = r.rows, sweep.form
        columns, (mean, fixed) = self.basis.columns(rows.z), self.prior.in_basis(self.basis, rows.z)
        twice = columns[np.tile(np.arange(len(rows)), 2)]

        def response(point: Point) -> np.ndarray:
            first = self.errors(point | {"first_stage_beta": np.zeros(len(self.names))}, rows)
            second = self.second_stage_response(r, sweep, point) / (point["eta"] or 1.0)
            return np.concatenate([first - self.mean_given(point), second])

        def precision(point: Point) -> np.ndarray:
            found = np.empty((2, len(rows)))
            found[0] = self.precision_given(point, rows) * rows.power
            found[1] = form.precision(point) * point["eta"] ** 2
            return found.ravel()

        step = type(self).coefficient_step(
            sweep.model["first_stage_beta"],
            design=lambda _: twice,
            response=response,
            precision=precision,
            prior_mean=mean,
            prior_precision=lambda _: fixed,
            basis=self.basis.working.forward,
        )
        coefficients = Update(step, [*form.reads, *self.mixing, *self.by_row])
        scale = self.scale_update(rows, sweep.model, sweep.auto)
        return [scale, *self.mixing_updates(rows, sweep), coefficients]

    def add_scale(self, r: Regression, graph: Graph) -> Tensor:
        """The rows' scale in the augmented model."""
        return graph.values["phi"] / graph.power

    def augment(self, r: Regression, graph: Graph) -> None:
        law = self.distribution(self.location(r, graph), self.add_scale(r, graph), graph.values)
        law.observed("d", r.rows.d)
