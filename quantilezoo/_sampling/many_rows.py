"""What "auto" runs for a linear quantile model of many rows. All its chains share one proposal."""

import time
from functools import cache

import numpy as np
import pymc as pm
from pymc.step_methods import CompoundStep

from quantilezoo._numerics.threads import one_blas_thread
from quantilezoo._parts.near_rows import CheckLosses
from quantilezoo._parts.regression import Regression
from quantilezoo._sampling.near_posterior import NearPosterior
from quantilezoo._sampling.runners import Runner
from quantilezoo.custom_steps.internal import Point, TunedIndependence, pick, tries_needed

#: So many proposals show how good they are.
_TRIAL = 500


@cache
def _variables() -> pm.Model:
    """A step takes only names from its model, and making one takes as long as a chain does."""
    with pm.Model(model=None) as model:
        pm.Flat("beta")
        pm.Flat("sigma")
    return model


def _trial(target: NearPosterior, count: int) -> int:
    proposal = target.approximation.defensive
    u = proposal.draw(np.random.default_rng(0), count)
    return tries_needed(target.log_density(u) - proposal.log_density(u))


class ManyRowsRunner(Runner):
    in_blocks = True

    def __init__(self, r: Regression, target: NearPosterior, tries: int, seconds: float) -> None:
        super().__init__(r)
        self.target, self.tries, self._seconds = target, tries, seconds
        size = target.approximation.size
        self.seconds_each = 1e-9 * tries * target.near.count(size**0.5) * (1 + size / 20)

    @classmethod
    def of(cls, r: Regression) -> "ManyRowsRunner | None":
        """None for any other model, or if too few proposals would be accepted."""
        started, rows = time.perf_counter(), CheckLosses.of(r)
        # A censored row's likelihood is no check loss where its quantile is censored too.
        if rows is None or (rows.sides.any() and rows.placed(r.start)[1].min() < 0):
            return None
        with one_blas_thread():
            target = NearPosterior(r, rows)
            # A poor proposal sticks at points that only a longer trial would meet.
            if (tries := _trial(target, _TRIAL)) > 2:
                tries = _trial(target, tries * _TRIAL)
        return cls(r, target, tries, time.perf_counter() - started) if tries else None

    @property
    def search_seconds(self) -> float:
        return self._seconds

    def start(self, rng: np.random.Generator, chain: int) -> Point:
        """About twice as far out as a posterior draw."""
        u = 2 * rng.standard_normal((1, self.target.approximation.size))
        return pick(self.target.values(u), 0)

    def begin(self, rng: np.random.Generator, chain: int) -> tuple[CompoundStep, Point]:
        model = _variables()
        step = TunedIndependence(model.free_RVs, model=model, target=self.target, tries=self.tries)
        return CompoundStep([step]), self.start(rng, chain)

    def recorded(self, point: Point, rng: np.random.Generator) -> Point:
        return {name: point[name] for name in self.target.slices}
