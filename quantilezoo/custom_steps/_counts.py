"""The step that only a Poisson regression needs."""

from dataclasses import dataclass

import numpy as np

from quantilezoo.custom_steps._base import Input, Point, Stats
from quantilezoo.custom_steps._conditional import ConditionalStep
from quantilezoo.custom_steps._kernels import arrivals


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
