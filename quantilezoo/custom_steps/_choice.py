"""The compound step of "auto": it tries a few plans during tuning, and keeps the best."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from pymc.step_methods import CompoundStep

from quantilezoo.custom_steps._base import Point, Stats, Step

#: An iteration repeats its plan until no autocorrelation should exceed the first number, but no
#: more often than the second.
_GOAL, _MOST_REPEATS = 0.35, 8
#: A trial measures so many iterations, after those in which the plan tunes itself.
_MEASURED = 120


class Plan(NamedTuple):
    """Steps that make a valid sampler by themselves, and need no earlier latent draws."""

    #: Returns the steps to run in the next iteration.
    steps: Callable[[], Sequence[Step]]
    #: Estimates an iteration's cost from its statistics. Timing it would make the choice of plan,
    #: and so the draws, irreproducible.
    work: Callable[[Stats], float]
    #: The iterations that the plan needs before its trial, and an optimistic bound on its effective
    #: draws per unit of work.
    warm_up: int
    best_rate: float
    #: Says, after the warm-up, whether the plan mixes well enough to be kept without a trial.
    suffices: Callable[[], bool] = lambda: False
    repeats: bool = True


class _Mixing:
    """Running sums for each parameter's variance and lag-1 autocorrelation, and their cost."""

    def __init__(self, start: np.ndarray) -> None:
        self.start, self.last, self.count, self.work = start, start, 0, 0.0
        self.total, self.squares, self.jumps = np.zeros((3, len(start)))

    def add(self, values: np.ndarray, work: float) -> None:
        apart, jump = values - self.start, values - self.last
        self.total += apart
        self.squares += apart * apart
        self.jumps += jump * jump
        self.last, self.count, self.work = values, self.count + 1, self.work + work

    @property
    def variances(self) -> np.ndarray:
        return self.squares / self.count - (self.total / self.count) ** 2

    def correlation(self, variances: np.ndarray) -> float:
        """The largest lag-1 autocorrelation, less the upward bias of a maximum of noisy ones."""
        with np.errstate(all="ignore"):
            each = np.nan_to_num(1 - self.jumps / self.count / (2 * variances), nan=1.0)
        worst = float(np.clip(each.max(), 0.0, 1 - 1e-6))
        chance = math.sqrt(2 * math.log(len(each)) / self.count)
        return max(0.0, math.tanh(math.atanh(worst) - 0.8 * chance))

    def rate(self, variances: np.ndarray) -> float:
        """Effective draws for a unit of work."""
        correlation = self.correlation(variances)
        return (1 - correlation) / (1 + correlation) * self.count / self.work


class BestPlan(CompoundStep):
    """Tries the `plans` in turn, until one does better than could be hoped of the rest.

    It judges by the draws of `parameters` alone, and after tuning nothing changes. If even the best
    mixes badly, it runs all that it tried. `last` ends every iteration.
    """

    def __init__(
        self,
        methods: Sequence[Step],
        plans: Sequence[Plan],
        parameters: Sequence[str],
        last: Sequence[Step] = (),
    ) -> None:
        super().__init__(methods)
        self.plans, self.parameters, self.last = plans, parameters, last
        self.idle = {name: np.nan for step in methods for name in step.stats_dtypes[0]}
        self.idle["collapsed_tries"] = 0
        self.reset_tuning()

    def reset_tuning(self) -> None:
        self.running, self.repeats, self.iteration = [self.plans[0]], 1, 0
        self.learning = self.on_trial = True
        self.trials: list[_Mixing] = []
        self.mixing: _Mixing | None = None

    def _choose(self) -> None:
        # A chain that hardly moved has not seen the whole spread.
        variances = np.max([trial.variances for trial in self.trials], axis=0)
        rates = [trial.rate(variances) for trial in self.trials]
        best, untried = int(np.argmax(rates)), self.plans[len(rates) :]
        stuck = self.trials[best].correlation(variances) ** _MOST_REPEATS > _GOAL
        if self.learning and untried and (stuck or rates[best] < max(p.best_rate for p in untried)):
            self.running = [untried[0]]
        else:
            tried = [plan for plan in self.plans[: len(rates)] if plan.repeats]
            self.running = tried if stuck and tried else [self.plans[best]]
            self.on_trial = False
        self.iteration, self.mixing = 0, None

    def _learn(self, point: Point, stats: Stats) -> None:
        self.iteration += 1
        if self.on_trial and self.iteration < self.running[0].warm_up:
            return
        if self.mixing is None and all(plan.suffices() for plan in self.running):
            self.learning = False
            return
        values = np.concatenate([np.ravel(point[name]) for name in self.parameters])
        if self.mixing is None:
            self.mixing = _Mixing(values)
            return
        self.mixing.add(values, sum(plan.work(stats) for plan in self.running))
        if self.on_trial and self.mixing.count == _MEASURED:
            self.trials.append(self.mixing)
            self._choose()

    def stop_tuning(self) -> None:
        super().stop_tuning()
        was_learning, self.learning = self.learning, False
        if not was_learning or not self.trials:
            return
        if self.on_trial:
            self._choose()
        recent = self.mixing if self.mixing and self.mixing.count >= _MEASURED // 2 else None
        if recent and all(plan.repeats for plan in self.running):
            correlation = max(recent.correlation(recent.variances), _GOAL)
            needed = math.ceil(math.log(_GOAL) / math.log(correlation))
            self.repeats = min(needed, _MOST_REPEATS // len(self.running))

    def step(self, point: Point) -> tuple[Point, list[Stats]]:
        stats = self.idle.copy()
        steps: list[Step] = []
        for plan in self.running:
            steps += plan.steps()
        steps *= self.repeats
        if self.last and steps[-1] is not self.last[-1]:
            steps += self.last
        for step in steps:
            changed, own = step.update(point)
            point = point | changed
            stats.update(own)
        if self.learning and self.tune:
            self._learn(point, stats)
        return point, [stats]
