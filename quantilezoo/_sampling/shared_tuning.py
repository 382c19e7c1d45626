"""What one chain's tuning learned, for the other chains of the same posterior."""

from copy import deepcopy
from typing import NamedTuple

from quantilezoo._parts.density import as_draws
from quantilezoo._parts.regression import Regression
from quantilezoo.custom_steps import WhitenedHamiltonian
from quantilezoo.custom_steps.internal import BestPlan, Point

#: A chain tunes itself for so many iterations first, since its start may need other steps.
OWN_TUNING = 150


def _hamiltonian(plan: BestPlan) -> WhitenedHamiltonian:
    (step,) = (each for each in plan.methods if isinstance(each, WhitenedHamiltonian))
    return step


def _log_likelihood(r: Regression, point: Point) -> float:
    return float(r.log_likelihood(as_draws(point), r.distinct[0])[0])


class Tuning(NamedTuple):
    """That of a plan in which only one Hamiltonian step learns anything."""

    metric: object
    step_size: float
    repeats: int
    #: That of the chain's last point.
    log_likelihood: float

    @classmethod
    def of(cls, plan: BestPlan, r: Regression, point: Point) -> "Tuning":
        step = _hamiltonian(plan)
        return cls(step.metric, step.step_size, plan.repeats, _log_likelihood(r, point))

    def suits(self, r: Regression, point: Point) -> bool:
        """Whether a chain seems to have reached the same mode.

        There, two draws' log-likelihoods differ by about the root of the number of parameters.
        """
        return abs(_log_likelihood(r, point) - self.log_likelihood) < 4 * r.size**0.5

    def give_to(self, plan: BestPlan) -> None:
        plan.stop_tuning()
        step, plan.repeats = _hamiltonian(plan), self.repeats
        step.metric, step.step_size = deepcopy(self.metric), self.step_size
