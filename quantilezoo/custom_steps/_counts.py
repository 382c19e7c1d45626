"""The latent variables of a Poisson regression."""

from typing import Any

import numpy as np

from quantilezoo.custom_steps._base import ConditionalStep, Input, Point, Stats
from quantilezoo.custom_steps.kernels import arrivals


class PoissonArrivals(ConditionalStep):
    """Draw minus the log of each waiting time, and then its component of the normal mixture."""

    name = "poisson_arrivals"

    def __init__(self, vars: Any, *, counts: np.ndarray, eta: Input, **kwargs: Any) -> None:
        super().__init__(vars, {"eta": eta}, **kwargs)
        self.counts = counts.astype(np.int64)

    def update(self, point: Point) -> tuple[Point, Stats]:
        eta = self.read(point)["eta"]
        times = arrivals.arrival_draws(self.rng, self.counts, eta)
        components = arrivals.component_draws(self.rng, times - np.repeat(eta, self.counts + 1))
        return self.as_values(point, [times, components]), {}
