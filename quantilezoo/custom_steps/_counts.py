"""The steps that only a Poisson regression needs."""

from dataclasses import dataclass

import numpy as np

from quantilezoo._numerics.kernels import arrivals
from quantilezoo.custom_steps._base import Input, Point, Stats, Step
from quantilezoo.custom_steps._conditional import ConditionalStep

#: The first iterations of tuning, which accept every proposal: in the tail that a chain starts in,
#: the correction would reject them all.
_UNCORRECTED = 20


@dataclass(kw_only=True, eq=False, repr=False)
class PoissonArrivals(ConditionalStep):
    """Draw minus the log of each waiting time, and then its component of the normal mixture."""

    name = "poisson_arrivals"
    counts: np.ndarray
    eta: Input

    def update(self, point: Point) -> tuple[Point, Stats]:
        eta, counts = self.read(point)["eta"], self.counts.astype(np.int64)
        times = arrivals.arrival_draws(self.rng, counts, eta)
        components = arrivals.component_draws(self.rng, times - np.repeat(eta, counts + 1))
        return self.as_values(point, [times, components]), {}


@dataclass(kw_only=True, eq=False, repr=False)
class Recentring(Step):
    """While the chain tunes, move the centre of a quadratic expansion to the mean of `eta`.

    The variables are that centre, and a flag that says whether proposals are to be corrected yet.
    Neither changes once tuning is over.
    """

    name = "recentring"
    eta: Input
    tuned = 0

    def restart(self) -> None:
        self.tuned = 0

    def update(self, point: Point) -> tuple[Point, Stats]:
        centre, corrected = self.names
        if not self.tune:
            return {corrected: np.array(1.0)}, {}
        self.tuned += 1
        averaged = self.tuned - _UNCORRECTED
        # Newton's method overshoots from below, so a move is limited.
        move = np.clip(self.read(point)["eta"] - point[centre], -1, 1) / max(averaged, 1)
        return {centre: point[centre] + move, corrected: np.array(float(averaged > 0))}, {}
