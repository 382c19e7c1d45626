"""The Gibbs sweep for errors that are normal, given one or more mixing variables for each row."""

from abc import abstractmethod
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo._parts.graph import Graph, Tensor
from quantilezoo._parts.laws.base import ErrorLaw
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.updates import Latent, NormalForm, Reader, Sweep, Update
from quantilezoo.custom_steps.internal import Point

_ONE = np.array(1.0)


def sigma_at(point: Point) -> np.ndarray:
    return point.get("sigma", _ONE)


class LatentResponse:
    """The response, with a variable `latent` in the rows where only its interval is seen."""

    def __init__(self, r: Regression) -> None:
        self.regression, self.y = r, r.rows.y
        self.hidden = r.outcome.hidden(r.rows.seen)
        self.count = len(self.y[self.hidden])
        #: What an update reads if it reads the response.
        self.reads = ("latent",) if self.count else ()

    def values(self, point: Point) -> np.ndarray:
        if self.count in (0, len(self.y)):
            return point["latent"] if self.reads else self.y
        filled = self.y.copy()
        filled[self.hidden] = point["latent"]
        return filled

    def residual(self, point: Point) -> np.ndarray:
        return self.values(point) - self.regression.location(point)

    def intervals(self) -> dict[str, Reader]:
        """The hidden rows' `mu`, `lower` and `upper`."""
        bounds = partial(self.regression.outcome.bounds, self.regression.rows.seen)
        return {
            "mu": lambda point: self.regression.location(point)[self.hidden],
            "lower": lambda point: bounds(point)[0],
            "upper": lambda point: bounds(point)[1],
        }


class NormalMixture(ErrorLaw):
    """An error law that is a mixture of normal laws, which makes the coefficients conjugate."""

    #: The names of the mixing variables.
    mixing: tuple[str, ...] = ()

    def mean_given(self, point: Point) -> np.ndarray | float:
        """The error's mean, given the mixing variables."""
        return 0.0

    @abstractmethod
    def precision_given(self, point: Point) -> np.ndarray:
        """One over the error's variance, given the mixing variables."""

    @abstractmethod
    def add_mixing(self, graph: Graph, size: int) -> tuple[Tensor, Tensor]:
        """Add the mixing variables to PyMC, and return each row's mean and sd given them."""

    @abstractmethod
    def mixing_updates(self, sweep: Sweep, response: LatentResponse) -> list[Update]:
        """The updates of the mixing variables, and of any conditionally conjugate parameter."""

    @abstractmethod
    def latent_update(self, latent: Tensor, intervals: dict[str, Reader]) -> Update:
        """Draw the response where only its interval is seen."""

    def latents(self, r: Regression, auto: bool) -> dict[str, Latent]:
        hidden = LatentResponse(r).count
        found = {"latent": Latent(np.zeros(hidden))} if hidden else {}
        return found | {name: Latent(np.full(len(r.rows), r.guess.sigma)) for name in self.mixing}

    def updates(self, r: Regression, sweep: Sweep) -> list[Update]:
        response = LatentResponse(r)
        found = [self.latent_update(sweep.model[n], response.intervals()) for n in response.reads]
        return found + self.mixing_updates(sweep, response)

    def normal_form(self, r: Regression) -> NormalForm:
        response = LatentResponse(r)
        return NormalForm(
            lambda point: response.values(point) - self.mean_given(point),
            self.precision_given,
            (*response.reads, *self.mixing),
        )

    def augment(self, r: Regression, graph: Graph) -> None:
        y, (shift, sd) = r.rows.y, self.add_mixing(graph, len(r.rows))
        mean, hidden = graph.location + shift, LatentResponse(r).hidden
        if len(seen := np.delete(np.arange(len(y)), hidden)):
            pm.Normal("y", mean[seen], sd[seen], observed=y[seen])
        if count := len(y) - len(seen):
            latent = pm.Normal("latent", mean[hidden], sd[hidden], shape=count)
            lower, upper = r.outcome.bounds(r.rows.seen, graph.values)
            inside = (lower <= latent) & (latent <= upper)
            pm.Potential("observed_interval", pt.switch(inside, 0.0, -np.inf))
