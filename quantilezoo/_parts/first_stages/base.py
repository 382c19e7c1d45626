"""What the first stages of an endogenous model share.

The endogenous variable `d` is regressed on `z`, which has the instruments and the exogenous terms.
That regression's error is the control variable, and enters the second stage as a regressor.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
import pymc as pm

from quantilezoo._messages import InputError
from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.density import Likelihood
from quantilezoo._parts.graph import (
    Distribution,
    Graph,
    Tensor,
    TensorLike,
    weigh,
)
from quantilezoo._parts.guess import quantile_guess
from quantilezoo._parts.parameters import Bounded, Coefficients, Parameter, Scale, Term
from quantilezoo._parts.prior_choice import PriorChoice, Zellner
from quantilezoo._parts.regression import Part, Regression
from quantilezoo._parts.reported import Reported
from quantilezoo._parts.updates import Transform, Walk
from quantilezoo.priors import InverseGamma, ScaledBeta

#: The instruments' coefficients are taken never to be all near zero if there are more than `_FEW`
#: of them, or if their Wald statistic is above `_STRONG`.
_FEW, _STRONG = 10, 40


class FirstStage(Part, Likelihood):
    """The regression of `d` on `z`, whose error has the scale phi and its alpha quantile at zero.

    The error's *width* is one over its density at zero. Unlike phi, it changes little with alpha.
    """

    observes = ("d",)
    #: The error's law in words.
    law: ClassVar[str]
    #: The density is proportional to phi ** -power.
    power: ClassVar[float] = 1.0
    #: The error's mean is roughly this times its width times 1 - 2 alpha.
    skew: ClassVar[float]
    #: Whether the posterior of alpha can have a mode on either side.
    two_modes: ClassVar[bool] = False
    #: The sd of eta's default prior, in the response's spreads for each width of the error.
    eta_sd: ClassVar[float] = 10.0
    #: The terms of its location. The part that holds the control variable sets them.
    terms: list[Term]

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
        self.guessed_scale = float(self.unit_scale(np.array(0.5)) * self.width ** (1 / self.power))

    @abstractmethod
    def unit_scale(self, alpha: np.ndarray) -> np.ndarray:
        """The phi at which the width is one."""

    @abstractmethod
    def log_density(self, error: np.ndarray, draws: Draws) -> np.ndarray:
        """The log density of errors as (draw, value)."""

    @property
    def shapes(self) -> Sequence[Parameter]:
        return self.parameters[1:]

    def seen(self, rows: Rows) -> np.ndarray:
        return rows.d

    def log_prob(self, y: np.ndarray, mu: np.ndarray, draws: Draws) -> np.ndarray:
        """The location `mu` is measured from the endogenous variable, so it is minus the error."""
        return self.log_density(-mu, draws)

    @abstractmethod
    def distribution(
        self, mu: Tensor, scale: Tensor, values: dict[str, Tensor]
    ) -> Distribution: ...

    def errors(self, values: Draws, rows: Rows) -> TensorLike:
        return rows.d - sum(term.contribution(values, rows) for term in self.terms)

    def declare_scale(self, priors: PriorChoice) -> list[Parameter]:
        self.scale_prior = priors.scalar("phi", InverseGamma(1.0, self.guessed_scale / 2))
        return [Scale("phi", self.scale_prior, self.guessed_scale)]

    def declare_shapes(self, priors: PriorChoice) -> list[Parameter]:
        prior = priors.scalar("alpha", ScaledBeta(1.0, 1.0))
        return [Bounded("alpha", prior, 0.5, two_modes=self.two_modes)]

    def declare(self, r: Regression, priors: PriorChoice) -> list[Parameter]:
        if not r.law.exact_form:
            raise InputError(f"A model with {r.law.title} cannot have a first stage.")
        name, default = "first_stage_beta", Zellner(self.guess.centre, 10 * self.guess.spread)
        self.prior = priors.coefficients(name, self.names, self.basis, default)
        beta = Coefficients(self.prior, self.guess, r.rows, self.basis, stage=1)
        return [beta, *self.declare_scale(priors), *self.declare_shapes(priors)]

    def coords(self) -> Mapping[str, Sequence[object]]:
        return {"first_stage_term": self.names}

    def describe(self, r: Regression) -> dict[str, str]:
        return {
            "first stage": f"{self.endogenous} on {self.instruments}; {self.law}",
            "estimand": "the quantile given the terms and the control variable, which is the "
            "first stage's error",
        }

    def transform(self, r: Regression, sharp: bool) -> Transform | None:
        """Reparametrise by the error's width and the approximate location of its mean."""
        skew, has_scale = self.skew * self.width * self.basis.constant, "phi" in r.parameters

        def moved(draws: Draws, sign: int) -> tuple[Draws, np.ndarray | float]:
            shift = (1 - 2 * draws["alpha"])[:, None] * skew
            changes = {"first_stage_beta": draws["first_stage_beta"] - sign * shift}
            if not has_scale:
                return changes, 0.0
            unit = self.unit_scale(draws["alpha"])
            return changes | {"phi": draws["phi"] * unit**sign}, np.log(unit)

        return Transform(lambda draws: moved(draws, -1)[0], lambda draws: moved(draws, 1))

    def walks(self, r: Regression, beside_gradient: bool) -> list[Walk]:
        """Where the instruments' coefficients are near zero, eta opens out like a funnel."""
        regressors = set(r.coords["term"])
        instruments = [k for k, name in enumerate(self.names) if name not in regressors]
        weak = 0 < self.f_statistic * len(instruments) < _STRONG and len(instruments) <= _FEW
        return [Walk(["first_stage_beta"], 4, instruments)] * (weak and beside_gradient)

    def reported(self) -> list[Reported]:
        return [each._replace(first_stage=True) for each in super().reported()]

    def location(self, r: Regression, graph: Graph) -> Tensor:
        return r.rows.d + graph.locations[1]

    def observe(self, r: Regression, graph: Graph) -> None:
        law = self.distribution(self.location(r, graph), graph.values["phi"], graph.values)
        law.observed("d", r.rows.d)

    def augment(self, r: Regression, graph: Graph) -> None:
        self.observe(r, graph)
        weigh(pm.modelcontext(None)["d"], r.rows)
