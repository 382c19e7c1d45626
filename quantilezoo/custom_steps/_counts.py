"""The steps that only a Poisson regression needs."""

from typing import Any, Protocol

import numpy as np

from quantilezoo._numerics.kernels import arrivals
from quantilezoo.custom_steps._base import ConditionalStep, Input, Point, Stats
from quantilezoo.custom_steps._coefficients import GaussianCoefficients, SpikeAndSlabCoefficients

#: The first tuning iterations, which accept every proposal: in the tail that a chain starts in,
#: the correction would reject them all.
_UNCORRECTED = 20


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


class Expansion(Protocol):
    def recentre(self, point: Point, share: float) -> None:
        """Move that share of the way to the point."""

    def reset(self) -> None:
        """Go back to where it began."""


class RecentredCoefficients(GaussianCoefficients):
    """Corrected Gaussian proposals, from an expansion that follows the chain while it tunes."""

    def __init__(self, vars: Any, *, expansion: Expansion, **kwargs: Any) -> None:
        super().__init__(vars, **kwargs)
        self.expansion, self.tuned = expansion, 0

    def restart(self) -> None:
        super().restart()
        self.expansion.reset()
        self.tuned = 0

    def update(self, point: Point) -> tuple[Point, Stats]:
        if not self.tune:
            return super().update(point)
        self.tuned += 1
        if self.tuned <= _UNCORRECTED:
            changed, stats = self.propose(point), {self.statistic: 1.0}
        else:
            changed, stats = super().update(point)
        self.expansion.recentre(point | changed, 1 / max(self.tuned - _UNCORRECTED, 1))
        return changed, stats


class RecentredSpikeAndSlab(RecentredCoefficients, SpikeAndSlabCoefficients):
    """The same, with the indicators in the proposal."""
