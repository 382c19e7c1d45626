"""Each sampler behind one interface: make a chain's step and start, and read its draws."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import pymc as pm
from pymc.step_methods import BlockedStep, CompoundStep

from quantilezoo._parts.regression import Regression, by_name
from quantilezoo._sampling.ordering import check_reads
from quantilezoo._sampling.plans import compound_step
from quantilezoo._sampling.steps import Updates, why_no_sweep
from quantilezoo._sampling.target import MOST_PARAMETERS, Posterior
from quantilezoo.custom_steps.internal import Point, Stats


class Runner(ABC):
    """Holds what a regression's chains share, made on first use in whichever process needs it."""

    #: How many numbers a draw keeps of the latent variables.
    latent_size = 0
    #: A guess at the time of an iteration, if that may be less than a worker's start is worth.
    seconds_each = np.inf
    #: Whether one chain's `Tuning` can serve them all.
    tunes_once = False
    #: Whether its one step is a `TunedIndependence`, which makes many iterations at once.
    in_blocks = False
    #: The most parameters for which the mode is searched for.
    _most_proposed = MOST_PARAMETERS

    def __init__(self, regression: Regression) -> None:
        self.regression = regression

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.regression, self._most_proposed)

    @property
    def search_seconds(self) -> float:
        """The time of the search for the mode."""
        return self.posterior.search_seconds

    @abstractmethod
    def begin(
        self, rng: np.random.Generator, chain: int
    ) -> tuple[BlockedStep | CompoundStep, Point]:
        """A new step method for the chain of that number, and its first point."""

    @abstractmethod
    def recorded(self, point: Point, rng: np.random.Generator) -> Point:
        """What a draw keeps."""

    def statistics(self, stats: list[Stats]) -> Stats:
        return stats[0] if len(stats) == 1 else {k: v for some in stats for k, v in some.items()}


class StepRunner(Runner):
    """Runs our own steps.

    With `keep_latent`, each draw keeps the Gibbs sweep's latent variables. If `augmented`, those
    must be the ones of the augmented PyMC model, though "auto" might mix better with others.
    """

    def __init__(
        self, r: Regression, sampler: str, keep_latent: bool = False, augmented: bool = False
    ) -> None:
        super().__init__(r := r if sampler == "gibbs" or keep_latent else r.condensed())
        self.sampler, self.keep_latent, self._reads_checked = sampler, keep_latent, False
        self._auto = sampler != "gibbs" and not augmented
        needed = sampler == "gibbs" or keep_latent
        self._swept = not why_no_sweep(r) and (needed or r.law.quick_sweep)
        parts = (part for part in r.parts if self._swept or r.law.quick_sweep or part is not r.law)
        self.latents = by_name(k for part in parts for k in part.latents(r, self._auto).items())
        kept = {name: k.start.size for name, k in self.latents.items() if k.stored or keep_latent}
        self.names, self.latent_size = [*r.parameters, *kept], sum(kept.values())
        self._recording = [part for part in r.parts if part.nuts_outputs]
        if sampler == "auto":
            self._most_proposed, self.tunes_once = r.outcome.most_proposed(r), r.law.tunes_once(r)

    def start(self, rng: np.random.Generator, chain: int) -> Point:
        point = {name: each.start for name, each in self.latents.items()}
        point |= self.posterior.dispersed(rng, chain)
        for part in self.regression.parts:
            point |= part.dispersed_start(self.regression, point, rng)
        return point

    def begin(self, rng: np.random.Generator, chain: int) -> tuple[CompoundStep, Point]:
        point = self.start(rng, chain)
        # The steps take only names from their model. Building the full graph would cost more than
        # a small fit does.
        with pm.Model(model=None) as model:
            for name, value in point.items():
                pm.Flat(name, shape=np.shape(value))
            updates = Updates(model, self.posterior, self.latents, self._auto)
            step = compound_step(updates, self.sampler, self._swept, self.keep_latent)
        if self._swept and not self._reads_checked:
            check_reads(
                [u for u in updates.sweep if u in updates.conditionals], point, self.latents
            )
            self._reads_checked = True
        return step, point

    def recorded(self, point: Point, rng: np.random.Generator) -> Point:
        found = {name: point[name] for name in self.names}
        for part in self._recording:
            found |= part.recorded(point, rng)
        return found
