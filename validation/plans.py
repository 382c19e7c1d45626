"""Holding "auto" to one of its plans, so that a check is sure to meet it."""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

from quantilezoo._sampling import plans, steps
from quantilezoo.custom_steps.internal import BestPlan, Plan, Step


@contextmanager
def only(plan: str) -> Iterator[None]:
    """In this process: the "hamiltonian" plan, or the same with "slices" for all levels."""

    def chosen(
        methods: list[Step], every: list[Plan], names: list[str], last: list[Step]
    ) -> BestPlan:
        return BestPlan(methods, [each for each in every if each.repeats][:1], names, last)

    limits = {"_MOST_LEVELS": 0, "_MOST_KINKED_LEVELS": 0} if plan == "slices" else {}
    with mock.patch.object(plans, "BestPlan", chosen), mock.patch.dict(vars(steps), limits):
        yield
