"""Independence moves of a few parameters that carry many group effects along."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from quantilezoo._numerics.t_mixture import TMixture
from quantilezoo.custom_steps._base import SCALAR, Point, Stats, Step
from quantilezoo.custom_steps._refitting import refit

_BATCH, _DEGREES = 512, 12
#: The proposal is fitted after so many iterations, to all their draws but the earliest.
FITS, _BURN_IN = (32, 48, 80, 150, 300, 600), 10
#: An iteration makes enough proposals that the chance of rejecting them all is about this.
_STAYING, _MOST_TRIES = 0.03, 6
#: If a smaller share of the effects moves in a round, an iteration has several rounds. Their number
#: is odd, since two antithetic moves would undo each other.
_ALL_MOVED, _ROUNDS = 0.8, 3
#: Below this acceptance the step cannot do without others beside it.
_POOR = 0.15


class Carriage(Protocol):
    """A chain's state in which the group effects follow any move of the other parameters.

    The effects are held standardised by their approximate conditional mean and covariance, so they
    change when those do. An implementation silences NumPy's warnings itself, since doing so around
    compiled code would cost too much.
    """

    #: The other parameters' coordinates.
    here: np.ndarray

    def coordinates(self, point: Point) -> np.ndarray: ...

    def enter(self, point: Point, proposal: TMixture) -> None:
        """Make `point` the current state, and find its importance weight under `proposal`."""

    def offer(self, u: np.ndarray, densities: np.ndarray, luck: np.ndarray) -> None:
        """Take some candidates, the proposal's log density at each, and standard exponentials."""

    def rounds(
        self, rng: np.random.Generator, first: int, tries: int, rounds: int, gain: float
    ) -> tuple[int, float]:
        """Run rounds that each try the next `tries` candidates and then update the effects.

        The candidates start at the number `first`. Returns how many were accepted, and the share of
        the effects that moved in the last round. `gain` is the adaptation rate of the effects' own
        proposal.
        """

    def values(self) -> Point: ...


@dataclass(kw_only=True, eq=False, repr=False)
class CarryingStep(Step):
    """Metropolis-Hastings from a t proposal that is fitted to the draws of tuning.

    In standard units the effects say little about the other parameters, so those are drawn almost
    as if the effects were integrated out. Other steps must run beside it while it is not `ready`,
    and then once in `sweep_every` iterations.
    """

    name = "carrying"
    stats_dtypes_shapes = dict.fromkeys(["collapsed_accept", "collapsed_tries"], SCALAR)
    carriage: Carriage
    #: Whether the parameters may lie on a curved ridge, which a mixture must then follow.
    curved: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.restart()

    def restart(self) -> None:
        self.proposal: TMixture | None = None
        self.states, self.accepted = list[np.ndarray](), list[float]()
        self.iteration, self.tries, self.sweep_every = 0, 2, 1
        self.acceptance, self.moved, self.rounds, self._used = 0.0, 0.0, 1, _BATCH

    @property
    def ready(self) -> bool:
        return self.proposal is not None

    @property
    def content(self) -> bool:
        return self.acceptance > _POOR

    def stop_tuning(self) -> None:
        if self.tune and self.ready:
            self._refit()
            self.rounds = _ROUNDS if self.moved < _ALL_MOVED else 1
            refused = min(max(1 - self.acceptance, _STAYING), 0.99)
            tries = math.log(_STAYING) / math.log(refused) / self.rounds
            self.tries = min(math.ceil(tries), _MOST_TRIES)
        self.tune, self.states, self.accepted = False, [], []

    def _refit(self) -> None:
        states = np.array(self.states[max(_BURN_IN, len(self.states) // 10) :])
        scales = states.std(axis=0)
        if (scales > 0).all():
            correlation, share = np.corrcoef(states.T), min(0.5, states.shape[1] / len(states))
            # A direction that few draws have tried must not be left too narrow.
            floor = share / np.linalg.inv(correlation + 1e-9 * np.eye(len(scales))).diagonal()
            covariance = (correlation + np.diag(floor)) * np.outer(scales, scales)
            fitted = TMixture.of(np.ones(1), states.mean(axis=0)[None], covariance[None], _DEGREES)
            if self.curved and len(states) > FITS[-2]:
                fitted = refit(fitted, states, np.full(len(states), 0.5), lambda logs: -logs.mean())
            self.proposal, self._used = fitted.defended, _BATCH
        if len(self.accepted) >= _BURN_IN:
            self.acceptance, self.accepted = float(np.mean(self.accepted)), []
        self.sweep_every = (
            round((50 if self.curved else 1000) * self.acceptance**2) if self.content else 2
        )

    def _rounds(self, proposal: TMixture) -> tuple[float, float]:
        """The shares of the candidates that were accepted, and of the effects that moved."""
        count, gain = self.tries * self.rounds, self.tune / self.iteration**0.5
        if self._used + count > _BATCH:
            u, self._used = proposal.draw(self.rng, _BATCH), 0
            self.carriage.offer(u, proposal.log_density(u), self.rng.standard_exponential(_BATCH))
        accepted, moved = self.carriage.rounds(self.rng, self._used, self.tries, self.rounds, gain)
        self._used += count
        return accepted / count, moved

    def _learn(self, state: np.ndarray) -> None:
        self.states.append(state)
        if self.iteration in FITS:
            with np.errstate(all="ignore"):
                self._refit()

    def update(self, point: Point) -> tuple[Point, Stats]:
        self.iteration += 1
        carriage, proposal = self.carriage, self.proposal
        if proposal is None:
            if self.tune:
                self._learn(carriage.coordinates(point))
            return {}, {"collapsed_accept": np.nan, "collapsed_tries": 0.0}
        carriage.enter(point, proposal)
        share, moved = self._rounds(proposal)
        stats = {"collapsed_accept": share, "collapsed_tries": self.tries * self.rounds}
        if self.tune:
            self.accepted.append(share)
            self.moved += (moved - self.moved) / min(len(self.accepted), 50)
            self._learn(carriage.here)
        return carriage.values(), stats
