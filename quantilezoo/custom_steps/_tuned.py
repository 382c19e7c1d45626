"""Independence Metropolis-Hastings with a proposal that needs no tuning by the chain."""

from dataclasses import dataclass

import numpy as np

from quantilezoo.custom_steps._base import Point, Stats, Step
from quantilezoo.custom_steps._independence import IndependenceStep
from quantilezoo.custom_steps._target import Target, pick


@dataclass(kw_only=True, eq=False, repr=False)
class TunedIndependence(Step):
    """Each iteration `tries` so many proposals from the target's approximation, with wider tails.

    Nothing else need run between its iterations, so `run` makes any number of them at once.
    """

    name = "collapsed"
    stats_dtypes_shapes = IndependenceStep.stats_dtypes_shapes
    target: Target
    tries: int

    def run(self, point: Point, count: int) -> tuple[Point, Point]:
        """The values and the statistics of so many iterations, along a first axis."""
        target, proposal = self.target, self.target.approximation.defensive
        u = np.vstack([target.coordinates(point), proposal.draw(self.rng, count * self.tries)])
        log_weights = target.log_density(u) - proposal.log_density(u)
        thresholds = (log_weights + self.rng.standard_exponential(len(u))).tolist()
        states, known = [0], log_weights.tolist()
        for number in range(1, len(u)):
            states.append(number if thresholds[number] > known[states[-1]] else states[-1])
        accepted = (np.diff(states) > 0).reshape(count, -1).mean(axis=1)
        stats = {"collapsed_accept": accepted, "collapsed_tries": np.full(count, self.tries)}
        return target.values(u[states[self.tries :: self.tries]]), stats

    def update(self, point: Point) -> tuple[Point, Stats]:
        values, stats = self.run(point, 1)
        return pick(values, 0), {name: own.item() for name, own in stats.items()}
