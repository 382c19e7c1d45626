"""An update of the random walks' step sizes, given the walks' values.

The Hamiltonian step moves a walk along with its size, which the non-crossing constraint may forbid.
This update reads no rows, and cannot meet that constraint.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from quantilezoo._parts.laws.joint.walks import Walk
from quantilezoo.custom_steps.internal import Point, Stats, Step


@dataclass(kw_only=True, eq=False, repr=False)
class WalkSizes(Step):
    """Proposes each size as if its log had a flat prior, and accepts by the true prior."""

    name = "walk_sizes"
    walks: Sequence[Walk]
    #: Each walk's values at a point, as (knot, width).
    walked: Callable[[Point], list[np.ndarray]]

    def update(self, point: Point) -> tuple[Point, Stats]:
        changed = {}
        for walk, values in zip(self.walks, self.walked(point), strict=True):
            steps, prior = walk.root[walk.is_step] @ values, walk.size.prior
            old = float(point[walk.size.name])
            new = math.sqrt(np.vdot(steps, steps) / self.rng.chisquare(steps.size))
            luck = self.rng.exponential()
            if new > 0 and prior.alpha * math.log(new / old) - prior.beta * (new - old) > -luck:
                changed[walk.size.name] = np.asarray(new)
        return changed, {}
