"""What a law gives beyond any part. The location `eta` is an array of (draw, row)."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.kernels.intervals import (
    arrange_tails,
    mass_below,
    standard_bounds,
    standard_cut,
)
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.graph import Distribution, Graph, Tensor
from quantilezoo._parts.guess import Guess, quantile_guess
from quantilezoo._parts.part import NormalForm, Part
from quantilezoo._parts.slopes import Slopes, as_draws
from quantilezoo.custom_steps.internal import Point, Surface

if TYPE_CHECKING:
    from quantilezoo._parts.linearised import Linearised
    from quantilezoo._parts.regression import Regression


def scale_of(draws: Draws) -> np.ndarray:
    return draws["sigma"] if "sigma" in draws else np.ones(len(draws["beta"]))


def scale_at(point: Point) -> float:
    """The point's sigma, or NaN if it is not positive, so that no arithmetic with it raises."""
    sigma = float(point.get("sigma", 1.0))
    return sigma if sigma > 0 else math.nan


class Law(Part, ABC):
    weighs = False
    #: The quantile that the location stands for, if it stands for one.
    quantile: float | None = None
    #: Whether its values are counts, and its density a probability.
    discrete = False
    #: What `prediction` is of the response.
    predicts = "location"
    #: False if its normal form is approximate, and needs a Metropolis-Hastings correction.
    exact_form = True
    #: Whether its log density is -log(sigma) less the check loss over sigma, for a `Scale` sigma.
    is_check_loss = False
    #: Whether it gives derivatives: `slopes`, and for an error `tails_and_hazards` too,
    #: unless `direct_slopes` serves all its outcomes.
    differentiable = False
    #: Whether `log_rows` and `slopes` make one pass over the rows, and so need no tiles.
    one_pass = False

    @abstractmethod
    def guess(self, rows: Rows, basis: Basis) -> Guess:
        """Rough estimates from a response that is observed exactly."""

    @abstractmethod
    def log_density(self, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray: ...

    @abstractmethod
    def distribution(self, graph: Graph) -> Distribution: ...

    def draw(self, rng: np.random.Generator, eta: np.ndarray, draws: Draws) -> np.ndarray:
        raise NotImplementedError(f"A draw from {self.title} depends on more than the location.")

    def normal_form(self, r: "Regression", auto: bool) -> NormalForm:
        """The response's normal law given the latent variables. A law that `sweeps` needs it."""
        raise NotImplementedError(f"A model with {self.title} has no normal form.")

    @property
    def joint(self) -> Any:
        """Itself, if it gives all the quantiles at once."""
        return None

    def beyond_terms(self, values: Draws, rows: Rows) -> np.ndarray | None:
        """Any part of the location that is not linear in the coefficients."""
        return None

    def recorded(self, rows: Rows) -> Rows:
        """The fitted rows, with anything more that it reads in their `record`."""
        return rows

    def surface(self, linear: "Linearised") -> Surface[Any] | None:
        """What the Hamiltonian step sees, if the law has its own way to move all the parameters."""
        return None

    def log_rows(self, y: np.ndarray, eta: np.ndarray, point: Point) -> np.ndarray:
        """`log_density` at one point."""
        return self.log_density(y, eta[None], as_draws(point))[0]

    def slopes(self, y: np.ndarray, eta: np.ndarray, point: Point, count: np.ndarray) -> Slopes:
        """The log-likelihood and its derivatives at one point, for a response observed exactly."""
        raise NotImplementedError(f"A model with {self.title} has no derivatives.")

    def rough_location(self, y: np.ndarray) -> np.ndarray:
        """A rough estimate of each row's location from its own response alone."""
        return y

    def prediction(self, eta: np.ndarray) -> np.ndarray:
        return eta

    def sides(self, y: np.ndarray) -> np.ndarray:
        """+1 where a row's likelihood only gains as its location rises, -1 as it falls, else 0."""
        return np.zeros(len(y), int)

    def dispersion(self, r: "Regression", means: Draws) -> float:
        """How much more the rows vary than the law says, where it has no scale to learn that."""
        return 1.0

    def describe(self, r: "Regression") -> dict[str, str]:
        level = {} if self.quantile is None else {"quantile": f"{self.quantile:g}"}
        return {"likelihood": self.title} | level


class ErrorLaw(Law):
    """The location plus an error. Its scale is `sigma`, or 1 if the outcome has no free scale."""

    @abstractmethod
    def log_error_density(self, error: np.ndarray, draws: Draws) -> np.ndarray: ...

    @abstractmethod
    def log_tail(self, u: np.ndarray, draws: Draws) -> np.ndarray:
        """The log-probability beyond u, away from zero, at scale 1."""

    @abstractmethod
    def draw_standard(
        self, rng: np.random.Generator, shape: tuple[int, ...], draws: Draws
    ) -> np.ndarray:
        """Errors at scale 1."""

    def guess(self, rows: Rows, basis: Basis) -> Guess:
        y = rows.y - rows.offset if "offset" in rows else rows.y
        return quantile_guess(rows.x, y, basis, self.quantile or 0.5)

    def log_density(self, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return self.log_error_density(y - eta, draws)

    def draw(self, rng: np.random.Generator, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return eta + scale_of(draws)[:, None] * self.draw_standard(rng, eta.shape, draws)

    def log_between(
        self, edges: np.ndarray, codes: np.ndarray, eta: np.ndarray, draws: Draws
    ) -> np.ndarray:
        """The log-probability that each row lies between the edge of its code and the next."""
        lower, upper = standard_bounds(eta, codes, edges, scale_of(draws))
        first, second = self.log_tail(lower, draws), self.log_tail(upper, draws)
        level = arrange_tails(lower, upper, first, second)
        np.negative(np.expm1(first, out=first), out=first)
        first -= np.exp(second, out=second)
        level += np.log(first, out=first)
        return level

    def tails_and_hazards(self, u: np.ndarray, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """`log_tail` at one point, and the density at u over that probability."""
        raise NotImplementedError(f"A model with {self.title} has no derivatives.")


class OrderedLaw(ErrorLaw):
    """An error law that can also be cut into ordered categories."""

    def probabilities(self, cuts: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray:
        """Each category's probability, as (draw, row, category), from the finite cut-points."""
        found, last = np.empty((cuts.shape[1] + 1, eta.size)), np.zeros(eta.size)
        for cut, out in zip(cuts.T.copy(), found[:-1], strict=True):
            tail = self.log_tail(u := standard_cut(eta, cut, scale_of(draws)), draws)
            mass_below(u.ravel(), np.exp(tail, out=tail).ravel(), last, out)
        np.subtract(~np.signbit(last), last, out=found[-1])
        return np.moveaxis(found.reshape(-1, *eta.shape), 0, -1)

    def direct_logs(
        self, edges: np.ndarray, codes: np.ndarray, eta: np.ndarray, point: Point
    ) -> np.ndarray | None:
        """`log_between` at one point, if the law has a shorter way to it than by its tails."""
        return None

    def direct_slopes(self, codes: np.ndarray, eta: np.ndarray, count: np.ndarray) -> Slopes | None:
        """The total of `direct_logs` and its derivatives, if the law has them for a binary y."""
        return None

    @abstractmethod
    def rough_shape(self, levels: np.ndarray) -> tuple[np.ndarray, float]:
        """The error's quantiles at `levels` and its sd, at scale 1 and a guess at any shape."""

    @abstractmethod
    def ordered(self, graph: Graph, cutpoints: Tensor) -> Distribution: ...
