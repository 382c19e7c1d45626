"""What one chain's tuning learned, for the other chains of the same posterior."""

from copy import deepcopy
from typing import NamedTuple

from quantilezoo.custom_steps import WhitenedHamiltonian
from quantilezoo.custom_steps.internal import BestPlan


def _hamiltonian(plan: BestPlan) -> WhitenedHamiltonian:
    (step,) = (each for each in plan.methods if isinstance(each, WhitenedHamiltonian))
    return step


class Tuning(NamedTuple):
    """That of a plan in which only one Hamiltonian step learns anything."""

    metric: object
    step_size: float
    repeats: int
    #: How long it took.
    seconds: float

    @classmethod
    def of(cls, plan: BestPlan, seconds: float) -> "Tuning":
        plan.stop_tuning()
        step = _hamiltonian(plan)
        return cls(step.metric, step.step_size, plan.repeats, seconds)

    def give_to(self, plan: BestPlan) -> None:
        plan.stop_tuning()
        step, plan.repeats = _hamiltonian(plan), self.repeats
        step.metric, step.step_size = deepcopy(self.metric), self.step_size
