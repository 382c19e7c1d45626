"""What a first stage gives beyond any part, and what all of them share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pymc as pm

from quantilezoo._messages import InputError
from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.graph import (
    Distribution,
    Graph,
    Tensor,
    TensorLike,
    location_of,
    weigh,
)
from quantilezoo._parts.guess import quantile_guess
from quantilezoo._parts.parameters import Bounded, Coefficients, Parameter, Scale
from quantilezoo._parts.part import Part, Straightening, Update, Walk
from quantilezoo._parts.prior_choice import PriorChoice, Zellner
from quantilezoo._parts.slopes import Slopes, as_draws
from quantilezoo.custom_steps.internal import Point
from quantilezoo.priors import InverseGamma, ScaledBeta

if TYPE_CHECKING:
    from quantilezoo._parts.regression import Regression

#: The instruments' coefficients are taken never to be all near zero if there are more than `_FEW`
#: of them, or if their Wald statistic is above `_STRONG`.
_FEW, _STRONG = 10, 40


def _location(values: Draws, rows: Rows) -> TensorLike:
    found = location_of(rows.z, values["first_stage_beta"])
    for name, design in vars(rows).items():
        if name.startswith("first_stage_"):
            found = found + location_of(design, values[name])
    return found


class FirstStage(Part, ABC):
    """The regression of `d` on `z`, with the scale phi and the quantile alpha.

    A law's width is one over its density at zero. Unlike phi, it changes little with alpha.
    """

    observes = ("d",)
    #: The error's law in words.
    law: ClassVar[str]
    #: The density is proportional to phi ** -power.
    power: ClassVar[float] = 1.0
    #: The error's mean is roughly this times its width times 1 - 2 alpha.
    lean: ClassVar[float]
    #: Whether the posterior of alpha can have a mode on either side.
    two_modes: ClassVar[bool] = False
    #: The sd of eta's default prior, in the response's spreads for each width of the error.
    eta_sd: ClassVar[float] = 10.0
    #: The latent variables that a row's scale reads.
    scale_reads: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self,
        rows: Rows,
        names: list[str],
        basis: Basis,
        endogenous: str,
        instruments: str,
        f: float,
        explained: np.ndarray | None = None,
    ) -> None:
        """`names` are the terms', and `f` is the instruments' F statistic.

        `explained` is a guess at what any group effects and smooths add to each row.
        """
        self.names, self.basis = names, basis
        self.endogenous, self.instruments, self.f_statistic = endogenous, instruments, f
        self.guess = quantile_guess(rows.z, rows.d, basis, 0.5)
        if explained is not None:
            self.guess = quantile_guess(rows.z, rows.d - explained, basis, 0.5).within(self.guess)
        self.explained = 0.0 if explained is None else explained
        self.width = 4 * self.guess.sigma
        self.rough_scale = float(self.unit_scale(np.array(0.5)) * self.width ** (1 / self.power))

    @abstractmethod
    def unit_scale(self, alpha: np.ndarray) -> np.ndarray:
        """The phi at which the width is one."""

    @abstractmethod
    def log_density(self, error: np.ndarray, draws: Draws, rows: Rows | None = None) -> np.ndarray:
        """The log density of errors as (draw, value). `rows` are any that the errors belong to."""

    def log_rows(self, error: np.ndarray, point: Point) -> np.ndarray:
        """`log_density` at one point. A mixture's is given the point's scale for each row."""
        return self.log_density(error[None], as_draws(point))[0]

    @abstractmethod
    def slopes(self, error: np.ndarray, point: Point, count: np.ndarray) -> Slopes:
        """The total of `log_rows`, and its derivatives in the location `d - error` and in phi."""

    @abstractmethod
    def distribution(
        self, mu: Tensor, scale: Tensor, values: dict[str, Tensor]
    ) -> Distribution: ...

    @staticmethod
    def errors(values: Draws, rows: Rows) -> TensorLike:
        return rows.d - _location(values, rows)

    def declare_scale(self, priors: PriorChoice) -> list[Parameter]:
        self.scale_prior = priors.scalar("phi", InverseGamma(1.0, self.rough_scale / 2))
        return [Scale("phi", self.scale_prior, self.rough_scale)]

    def declare_shapes(self, priors: PriorChoice) -> list[Parameter]:
        prior = priors.scalar("alpha", ScaledBeta(1.0, 1.0))
        return [Bounded("alpha", prior, 0.5, two_modes=self.two_modes)]

    def declare(self, r: "Regression", priors: PriorChoice) -> list[Parameter]:
        if not r.law.exact_form:
            raise InputError(f"A model with {r.law.title} cannot have a first stage.")
        name, default = "first_stage_beta", Zellner(self.guess.centre, 10 * self.guess.spread)
        self.prior = priors.coefficients(name, self.names, self.basis, default)
        beta = Coefficients(name, self.prior, self.guess, "first_stage_term", r.rows.z, self.basis)
        return [beta, *self.declare_scale(priors), *self.declare_shapes(priors)]

    def scale_update(self, model: pm.Model, rows: Rows) -> Update:
        raise NotImplementedError(f"The scale of a first stage by {self.law} is not conjugate.")

    def coords(self) -> Mapping[str, Sequence[object]]:
        return {"first_stage_term": self.names}

    def describe(self, r: "Regression") -> dict[str, str]:
        return {
            "first stage": f"{self.endogenous} on {self.instruments}; {self.law}",
            "estimand": "the quantile given the terms and the control variable, which is the "
            "first stage's error",
        }

    def straightening(self, r: "Regression") -> Straightening | None:
        """Reparametrise by the error's width and, roughly, the location of its mean."""
        lean, has_scale = self.lean * self.width * self.basis.constant, "phi" in r.parameters

        def moved(draws: Draws, sign: int) -> tuple[Draws, np.ndarray | float]:
            shift = (1 - 2 * draws["alpha"])[:, None] * lean
            changes = {"first_stage_beta": draws["first_stage_beta"] - sign * shift}
            if not has_scale:
                return changes, 0.0
            unit = self.unit_scale(draws["alpha"])
            return changes | {"phi": draws["phi"] * unit**sign}, np.log(unit)

        return Straightening(lambda draws: moved(draws, -1)[0], lambda draws: moved(draws, 1))

    def marginal_walks(self, r: "Regression") -> list[Walk]:
        """Where the instruments' coefficients are near zero, eta opens out like a funnel."""
        regressors = set(r.coords["term"])
        instruments = [k for k, name in enumerate(self.names) if name not in regressors]
        weak = 0 < self.f_statistic * len(instruments) < _STRONG and len(instruments) <= _FEW
        return super().marginal_walks(r) + [Walk(["first_stage_beta"], 4, instruments)] * weak

    def location(self, r: "Regression", graph: Graph) -> Tensor:
        return _location(graph.values, r.rows)

    def observe(self, r: "Regression", graph: Graph) -> None:
        law = self.distribution(self.location(r, graph), graph.values["phi"], graph.values)
        law.observed("d", r.rows.d)

    def augment(self, r: "Regression", graph: Graph) -> None:
        self.observe(r, graph)
        weigh(pm.modelcontext(None)["d"], r.rows)
