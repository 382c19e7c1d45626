"""What shrinkage priors share: every coefficient but the intercept is normal given its variance."""

from abc import abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none

from quantilezoo._messages import InputError
from quantilezoo._numerics.arrow import Arrow
from quantilezoo._parts.approximation import Approximation
from quantilezoo._parts.coefficient_priors.base import CoefficientPrior
from quantilezoo._parts.density import Density, Penalty
from quantilezoo._parts.graph import Graph, Tensor, TensorLike, dimension, mapped
from quantilezoo._parts.normal_prior import intercept_only
from quantilezoo._parts.parameters import Coefficients
from quantilezoo._parts.prior_choice import PriorChoice, Standardised, Zellner
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.updates import Latent, Sweep, Update
from quantilezoo.custom_steps.internal import Point, Step


@dataclass(eq=False)
class ScaleMixture(CoefficientPrior):
    """A prior under which the *values* `beta[terms] / units` are normal, given their `variances`.

    `terms` are all but the intercept. The `units` standardise the coefficients, unless the user
    gave the hyperparameter `beta`.
    """

    title, shrinks = "a shrinkage prior", True
    reads: ClassVar[tuple[str, ...]] = ("variances",)
    #: The hyperparameter `beta` if the user gives none. The coefficients are then standardised.
    default_beta: ClassVar[float]

    #: The hyperprior's parameters as the user gave them. `shape` and `rate` hold those in force.
    alpha: float
    beta: float | None

    @property
    def name(self) -> str:
        """That of the prior that a user states."""
        return type(self).__name__.removesuffix("Part")

    @abstractmethod
    def log_values(self, values: TensorLike, xp: ModuleType) -> TensorLike:
        """The log density over the last axis, with the variances integrated out.

        `xp` is NumPy or PyTensor.
        """

    @abstractmethod
    def draw_values(self, batch: tuple[Tensor, ...]) -> Tensor:
        """Values from the prior, as a PyMC expression of that batch shape."""

    @abstractmethod
    def add_variances(self) -> Tensor:
        """Add the hierarchy to PyMC, and return the variance of each value."""

    @abstractmethod
    def variance_step(self, variances: Tensor) -> Step:
        """The Gibbs step that draws the variances, given the coefficients."""

    def coefficients(
        self, r: Regression, priors: PriorChoice, names: list[str], default: Zellner
    ) -> Coefficients:
        self.terms = at = np.flatnonzero(np.arange(len(names)) != r.basis.intercept)
        if not len(at):
            raise InputError(f"{self.name} needs a term besides the intercept.")
        default = priors.default("beta", default)
        unit = priors.default("shrinkage", Standardised(self.default_beta, r.guess.spread))
        self.shape, self.rate = self.alpha, self.beta or unit.beta
        scales = r.basis.forward.diagonal()[at]
        self.units = np.ones(len(at)) if self.beta else unit.spread * scales
        self._in_working_basis = (r.basis.working.forward.diagonal()[at] / self.units) ** 2
        priors.labels["beta"] = label = repr(self).replace(type(self).__name__, self.name)
        intercept = intercept_only(r.basis, default.centre, default.sd, label)
        found = _Shrunk(intercept, r.guess, r.rows, r.basis)
        found.mixture, found.improper = self, False
        return found

    def standardised(self, point: Point) -> TensorLike:
        return point["beta"][..., self.terms] / self.units

    def log_density(self, beta: TensorLike, xp: ModuleType) -> TensorLike:
        return self.log_values(self.standardised({"beta": beta}), xp) - np.log(self.units).sum()

    def graph_density(self, beta: Tensor) -> Tensor:
        return self.log_density(beta, pt)

    def latents(self, r: Regression, auto: bool) -> dict[str, Latent]:
        return {"variances": Latent(np.ones(len(self.terms)))}

    def _variance_update(self, model: pm.Model) -> Update:
        others = [name for name in self.reads if name != "variances"]
        return Update(self.variance_step(model["variances"]), others)

    def updates(self, r: Regression, sweep: Sweep) -> list[Update]:
        return [self._variance_update(sweep.model)]

    def marginal_updates(
        self, r: Regression, model: pm.Model, shared: Approximation, auto: bool
    ) -> list[Update]:
        return [self._variance_update(model)]

    def penalty(self, density: Density) -> Penalty:
        places = density.slices["beta"].start + self.terms
        return Penalty(np.c_[places, places, range(len(places))], self.reads, self.weights)

    def weights(self, point: Point) -> np.ndarray:
        """The prior precision of each shrunk coefficient, in the working basis."""
        return self._in_working_basis / point["variances"]

    def precision(self, fixed: np.ndarray | Arrow, point: Point) -> np.ndarray | Arrow:
        if isinstance(fixed, Arrow):
            own = np.zeros(len(fixed.columns))
            own[self.terms] = self._in_working_basis / point["variances"]
            return fixed.plus_diagonal(own)
        precision = fixed.copy()
        precision[self.terms, self.terms] = self._in_working_basis / point["variances"]
        return precision

    def observe(self, r: Regression, graph: Graph) -> None:
        if graph.nuts:
            pm.Potential("shrinkage", self.graph_density(graph.values["beta"]))

    def augment(self, r: Regression, graph: Graph) -> None:
        law = pm.Normal.dist(0, pt.sqrt(self.add_variances()) * self.units)
        pm.Potential("shrinkage", pm.logp(law, graph.values["beta"][self.terms]))


class _Shrunk(Coefficients):
    """Shrunk coefficients. `prior` covers at most the location at the regressors' means."""

    separate = True
    mixture: ScaleMixture

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        return self.mixture.log_density(value, np) + self.prior.log_density(value)

    def variable(self, transformed: bool) -> Tensor:
        """For users it is one joint law, since forward sampling ignores a Potential."""
        if not transformed:
            return super().variable(transformed)
        mixture, intercept, mean = self.mixture, self.prior, self.prior.mean

        def draw(size: Tensor) -> Tensor:
            batch = () if rv_size_is_none(size) else tuple(size)
            slopes = mixture.draw_values(batch) * mixture.units
            beta = pt.set_subtensor(pt.zeros((*batch, len(mean)))[..., mixture.terms], slopes)
            if intercept.flat:
                return beta
            row, at = mapped(intercept.root.T, np.ones(1)), self.basis.intercept
            shortfall = pm.Normal.dist(size=batch) - ((beta - mean) * row).sum(axis=-1)
            return pt.set_subtensor(beta[..., at], shortfall / row[at])

        def logp(value: Tensor) -> Tensor:
            log_factor = 0 if intercept.flat else intercept.log_density(value)
            return mixture.graph_density(value) + log_factor

        return pm.CustomDist(
            self.name,
            dist=draw,
            logp=logp,
            support_point=lambda rv, *_: pt.zeros_like(rv) + mean,
            signature="->(k)",
            class_name=mixture.name,
            shape=self.shape,
            dims=dimension(self.dim),
        )
