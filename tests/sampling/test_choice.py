"""How "auto" chooses among its plans, with steps whose autocorrelation is known."""

from dataclasses import dataclass

import numpy as np
import pymc as pm

from quantilezoo.custom_steps.internal import BestPlan, Plan, Step
from tests.inside import start_chain


@dataclass(kw_only=True, eq=False, repr=False)
class Autoregression(Step):
    correlation: float
    calls = 0

    def update(self, point):
        self.calls += 1
        noise = np.sqrt(1 - self.correlation**2) * self.rng.normal(size=50)
        return {"x": self.correlation * point["x"] + noise}, {}


def calls(*options, tune=1000):
    """Each plan's, in tuning and in one later iteration. An option is (correlation, work)."""
    with pm.Model():
        x = pm.Flat("x", shape=50)
        steps = [Autoregression(x, correlation=correlation) for correlation, _ in options]
    plans = [
        Plan(lambda step=step: [step], lambda _, work=work: work, 20, 1 / work)
        for step, (_, work) in zip(steps, options, strict=True)
    ]
    chosen, point = BestPlan(steps, plans, ["x"]), {"x": np.zeros(50)}
    start_chain(chosen, np.random.default_rng(0), tune, 1)
    for _ in range(tune):
        point = chosen.step(point)[0]
    chosen.stop_tuning()
    tuning = [step.calls for step in steps]
    chosen.step(point)
    return tuning, [step.calls - before for step, before in zip(steps, tuning, strict=True)]


def test_a_plan_that_beats_all_hope_of_the_rest_ends_the_trials():
    assert calls((0.1, 1), (0.0, 10)) == ([1000, 0], [1, 0])


def test_the_better_plan_wins():
    assert calls((0.8, 2), (0.1, 3))[1] == [0, 1]


def test_a_plan_that_was_tried_can_lose_to_an_earlier_one():
    tuning, later = calls((0.1, 4), (0.95, 1))
    assert tuning[1] > 0 and later == [1, 0]


def test_a_slow_plan_is_repeated():
    assert 2 <= calls((0.7, 1))[1][0] <= 4


def test_where_all_mix_badly_all_run():
    assert min(calls((0.99, 1), (0.99, 1))[1]) > 0


def test_with_no_tuning_the_first_plan_runs():
    assert calls((0.9, 1), (0.0, 1), tune=0)[1] == [1, 0]
