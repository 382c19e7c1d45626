"""Independence Metropolis-Hastings on all parameters, with the latent variables integrated out.

The proposals do not depend on the chain's state, so their densities are worked out in batches.
"""

from dataclasses import dataclass
from operator import is_
from typing import NamedTuple

import numpy as np
import pymc as pm
from pymc.step_methods.compound import StepMethodState
from pymc.step_methods.state import dataclass_state

from quantilezoo._numerics.t_mixture import TMixture
from quantilezoo.custom_steps._base import SCALAR, Point, Stats
from quantilezoo.custom_steps._checked import MarginalStep
from quantilezoo.custom_steps._target import Target, as_target, pick
from quantilezoo.custom_steps._tuning import Window, choose_mix, improve

_BATCH = 192  # a multiple of every number of tries
_FIRST_WINDOW = 12


class _Proposals(NamedTuple):
    u: np.ndarray
    values: Point
    #: The log of the target's density over the proposal's.
    log_weights: list[float]
    #: A proposal is accepted from any state whose log weight is below its threshold.
    thresholds: list[float]


@dataclass_state
class IndependenceStepState(StepMethodState):
    tune: bool
    proposal: TMixture
    tries: int
    sweep_every: int
    iteration: int
    windows: list[Window]
    batch: _Proposals | None
    used: int


@dataclass(kw_only=True, eq=False, repr=False)
class IndependenceStep(MarginalStep):
    """Independence Metropolis-Hastings on all parameters, with a proposal that tuning refits.

    If no proposal fits it stops trying, so it needs a second move beside it. Tuning says how
    often that should run, in `sweep_every`, and how many proposals an iteration `tries`.
    """

    name = "collapsed"
    stats_dtypes_shapes = dict.fromkeys(["collapsed_accept", "collapsed_tries"], SCALAR)
    _state_class = IndependenceStepState
    marginal: pm.Model | Target

    def __post_init__(self) -> None:
        super().__post_init__()
        self.target = as_target(self.marginal, self.model)
        if set(self.names) != set(self.target.slices):
            raise ValueError(f"vars must be all of marginal's variables: {[*self.target.slices]}.")
        self.restart()

    def restart(self) -> None:
        self.target.renew()
        self.proposal = self.target.approximation
        self.tune, self.tries, self.sweep_every, self.iteration = True, 4, 1, 0
        self.windows = [Window()]
        self.batch: _Proposals | None = None
        self.used = 0
        self._left: tuple[Point, np.ndarray, float] | None = None

    def stop_tuning(self) -> None:
        if self.tune and len(self.windows[-1].states) >= 4 * _FIRST_WINDOW:
            self.tries, self.sweep_every = choose_mix(self.windows[-1], final=True)
        self.tune, self.windows = False, []

    def _learn(self, u: np.ndarray, log_weight: float, accepted: float) -> None:
        window = self.windows[-1]
        window.states.append(u)
        window.state_weights.append(log_weight)
        window.accepted.append(accepted)
        if len(window.states) == _FIRST_WINDOW << (len(self.windows) - 1):
            self.tries, self.sweep_every = choose_mix(window, final=False)
            self.proposal = improve(self.proposal, self.windows)
            self.windows.append(Window())
            self.batch = self._left = None

    def _new_batch(self, target: Target, u: np.ndarray) -> _Proposals:
        log_target = target.log_density(u)
        log_weights = log_target - self.proposal.defensive.log_density(u)
        if self.tune and not target.conditional:
            self.windows[-1].batches.append((u, log_target, log_weights))
        thresholds = log_weights + self.rng.standard_exponential(len(u))
        return _Proposals(u, target.values(u), log_weights.tolist(), thresholds.tolist())

    def _current(self, point: Point) -> tuple[np.ndarray, float]:
        """The point's coordinates and log weight, remembered unless another step moved it."""
        if self._left and all(map(is_, map(point.get, self._left[0]), self._left[0].values())):
            return self._left[1:]
        u = self.target.coordinates(point)[None]
        return u[0], float((self.target.log_density(u) - self.proposal.defensive.log_density(u))[0])

    def _proposals(self, point: Point) -> tuple[np.ndarray, float, _Proposals, int]:
        """The current coordinates and log weight, a batch, and where its unused part begins."""
        if self.target.conditional:
            target = self.target.given(point)
            proposals = self.proposal.defensive.draw(self.rng, self.tries)
            u = np.vstack([target.coordinates(point), proposals])
            batch = self._new_batch(target, u)
            return u[0], batch.log_weights[0], batch, 1
        if self.batch is None or self.used + self.tries > len(self.batch.u):
            size = min(_BATCH, _FIRST_WINDOW * 2 ** len(self.windows)) if self.tune else _BATCH
            self.batch = self._new_batch(self.target, self.proposal.defensive.draw(self.rng, size))
            self.used = 0
        self.used += self.tries
        return *self._current(point), self.batch, self.used - self.tries

    def update(self, point: Point) -> tuple[Point, Stats]:
        self.iteration += 1
        tries = self.tries
        if tries == 0:
            return {}, {"collapsed_accept": np.nan, "collapsed_tries": 0}
        if self.target.has_changed():
            self.batch = self._left = None
        u, log_weight, batch, first = self._proposals(point)
        chosen, accepted = -1, 0
        for i in range(first, first + tries):
            if batch.thresholds[i] > log_weight:
                chosen, log_weight, accepted = i, batch.log_weights[i], accepted + 1
        if accepted:
            u, changed = batch.u[chosen], pick(batch.values, chosen)
        else:
            # Remember only arrays of our own: PyMC's workers overwrite theirs in place.
            changed = {name: np.array(point[name]) for name in self.names}
        self._left = changed, u, log_weight
        if self.tune:
            self._learn(u, log_weight, accepted / tries)
        return changed, {"collapsed_accept": accepted / tries, "collapsed_tries": tries}
