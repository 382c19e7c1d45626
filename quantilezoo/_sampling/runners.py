"""Each sampler behind one interface: make a chain's step and start, and read its draws."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import pymc as pm
from pymc.step_methods import BlockedStep, CompoundStep

from quantilezoo._numerics.rows import Draws
from quantilezoo._parts.regression import Regression
from quantilezoo._sampling.plans import most_proposed
from quantilezoo._sampling.posterior import MOST_PARAMETERS, Posterior
from quantilezoo._sampling.sweep import build_steps, latents_of
from quantilezoo.custom_steps.internal import Point, Stats


class Runner(ABC):
    """Holds what a regression's chains share, made on first use in whichever process needs it."""

    #: How many numbers a draw keeps of the latent variables.
    latent_size = 0

    def __init__(self, regression: Regression) -> None:
        self.regression = regression

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.regression)

    @abstractmethod
    def begin(
        self, rng: np.random.Generator, chain: int
    ) -> tuple[BlockedStep | CompoundStep, Point]: ...

    @abstractmethod
    def stored(self, point: Point) -> Point: ...

    @abstractmethod
    def statistics(self, stats: list[Stats]) -> Stats: ...

    @abstractmethod
    def finish(self, draws: Draws, rng: np.random.Generator) -> None:
        """Add to a chain's draws whatever is made from them afterwards."""


class SweepRunner(Runner):
    def __init__(self, regression: Regression, sampler: str, keep_latent: bool = False) -> None:
        if sampler != "gibbs" and not keep_latent:
            regression = regression.condensed()
        super().__init__(regression)
        self.sampler, self._rehearsed = sampler, False
        wanted = ("always", "on request")[: 1 + keep_latent]
        latents = latents_of(regression, sampler)
        kept = {name: each.start.size for name, each in latents.items() if each.stored in wanted}
        self.names, self.latent_size = [*regression.parameters, *kept], sum(kept.values())
        # A skipped sweep would leave stored latent variables behind the parameters.
        self._skips = not keep_latent and all(latents[name].lasts for name in kept)
        self._parts = regression.parts
        self._measured = [part for part in self._parts if part.measure]

    @cached_property
    def posterior(self) -> Posterior:
        r = self.regression
        return Posterior(r, most_proposed(r) if self.sampler == "auto" else MOST_PARAMETERS)

    def begin(self, rng: np.random.Generator, chain: int) -> tuple[CompoundStep, Point]:
        r = self.regression
        point = {name: each.start for name, each in latents_of(r, self.sampler).items()}
        point |= self.posterior.dispersed(rng, chain)
        for part in self._parts:
            point |= part.scatter(r, point, rng)
        # The steps take only names from their model. Building the full augmented graph would
        # cost more than a small fit does.
        with pm.Model(model=None) as model:
            for name, value in point.items():
                pm.Flat(name, shape=np.shape(value))
        rehearsal, self._rehearsed = None if self._rehearsed else point, True
        return build_steps(model, self.posterior, self.sampler, rehearsal, self._skips), point

    def stored(self, point: Point) -> Point:
        found = {name: point[name] for name in self.names}
        for part in self._measured:
            found |= part.stored(point)
        return found

    def statistics(self, stats: list[Stats]) -> Stats:
        if len(stats) == 1:
            return stats[0]
        return {name: value for some in stats for name, value in some.items()}

    def finish(self, draws: Draws, rng: np.random.Generator) -> None:
        for part in self._parts:
            draws |= part.after_sweeps(self.regression, draws, rng)
