"""Holding "auto" to one of its plans, so that a check is sure to meet it."""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

from quantilezoo._sampling import hierarchical, runners, sweep
from quantilezoo.custom_steps.internal import ChosenSweep, Plan, Step


@contextmanager
def hamiltonian_alone() -> Iterator[None]:
    """In this process: the Hamiltonian step, with the level-by-level step and the jumps."""

    def first_plan(
        methods: list[Step], plans: list[Plan], names: list[str], last: list[Step]
    ) -> ChosenSweep:
        return ChosenSweep(methods, plans[:1], names, last)

    with (
        mock.patch.object(runners, "most_proposed", lambda _: 0),
        mock.patch.object(hierarchical, "_MOST_CARRYING", 0),
        mock.patch.object(sweep, "ChosenSweep", first_plan),
    ):
        yield
