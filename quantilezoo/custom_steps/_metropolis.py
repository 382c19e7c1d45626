"""Random-walk Metropolis with the latent variables integrated out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
from pymc.step_methods.compound import StepMethodState
from pymc.step_methods.state import dataclass_state
from scipy.linalg import solve_triangular

from quantilezoo._numerics.t_mixture import TMixture
from quantilezoo.custom_steps._base import Point, Stats, Step
from quantilezoo.custom_steps._checked import MarginalStep
from quantilezoo.custom_steps._target import Target, as_target, pick


@dataclass_state
class MarginalMetropolisState(StepMethodState):
    tune: bool
    shape: np.ndarray
    tuned: int


@dataclass(kw_only=True, eq=False, repr=False)
class MarginalMetropolis(MarginalStep):
    """Random-walk Metropolis on cut-points or shapes, against the observed-data posterior.

    The marginal model's other variables move along with these, by their posterior regression
    on them, so the walk follows a ridge and does not cross it. The proposal's size and shape
    adapt during tuning (Vihola, 2012). The step reports ``<names>_accept``.

    All latent variables must be redrawn after this step, before any other conditions on them.

    Parameters
    ----------
    vars : variable or list of variables
    marginal : pm.Model
        The model with the latent variables integrated out. Its variables have the same
        names and transforms as in the sampled model.
    repeats : int
        Proposals in each step.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     step = MarginalMetropolis(pm.Normal("delta", shape=2), marginal=model)
    >>> list(step.step(model.initial_point())[1][0])
    ['delta_accept']
    """

    name = "marginal_metropolis"
    _state_class = MarginalMetropolisState
    marginal: pm.Model | Target
    repeats: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.target = as_target(self.marginal, self.model)
        if missing := [name for name in self.names if name not in self.target.slices]:
            raise ValueError(f"marginal lacks the variables {missing}.")
        self.statistic = "_".join([*self.names, "accept"])
        self.declare(self.statistic)
        self.restart()

    def _moved(self) -> np.ndarray:
        return np.r_[tuple(self.target.slices[name] for name in self.names)]

    def moves(self) -> list[str]:
        return list(self.target.slices)

    def restart(self) -> None:
        self.target.renew()
        moved = self._moved()
        covariance, size = self.target.covariance_with(moved), len(moved)
        own_root = np.linalg.cholesky(covariance[:, moved])
        self.directions = solve_triangular(own_root, covariance, lower=True).T
        self.goal = 0.234 + 0.2 / size
        self.shape, self.tuned, self.tune = np.eye(size) * 2.38 / np.sqrt(size), 0, True

    def _adapt(self, noise: np.ndarray, probability: float) -> None:
        self.tuned += 1
        gain = min(1.0, len(noise) * (self.tuned + 10) ** (-2 / 3)) * (probability - self.goal)
        stretch = np.outer(self.shape @ noise, noise / (noise @ noise))
        self.shape = self.shape + (np.sqrt(1 + gain) - 1) * stretch

    def update(self, point: Point) -> tuple[Point, Stats]:
        target = self.target.given(point)
        u, accepted = target.coordinates(point), 0
        for repeat in range(self.repeats):
            noise = self.rng.standard_normal(len(self.shape))
            proposal = u + self.directions @ (self.shape @ noise)
            if repeat == 0:
                here, there = target.log_density(np.array([u, proposal])).tolist()
            else:
                (there,) = target.log_density(proposal[None]).tolist()
            probability = np.exp(min(there - here, 0.0)) if there > -np.inf else 0.0
            if self.rng.random() < probability:
                u, here, accepted = proposal, there, accepted + 1
            if self.tune:
                self._adapt(noise, probability)
        changed = pick(target.values(u[None]), 0) if accepted else {}
        return changed, {self.statistic: accepted / self.repeats}


@dataclass(kw_only=True, eq=False, repr=False)
class PartialMetropolis(MarginalMetropolis):
    """`MarginalMetropolis` on only some `entries` of its variables' coordinates."""

    entries: Sequence[int]

    def _moved(self) -> np.ndarray:
        return super()._moved()[list(self.entries)]


@dataclass(kw_only=True, eq=False, repr=False)
class ModeJumps(Step):
    """Metropolis moves from one mode to the matching place in another, by an affine map.

    The mode to leave is drawn by its share of the mixture's density, and the other one at random.
    """

    name = "mode_jumps"
    marginal: Target
    #: Gives the coordinates that move, and a component for each mode. Only `update` calls it.
    modes: Callable[[], tuple[np.ndarray, TMixture]]

    def update(self, point: Point) -> tuple[Point, Stats]:
        (at, modes), target = self.modes(), self.marginal
        if (count := len(modes.weights)) < 2:
            return {}, {}
        u = np.tile(target.coordinates(point), (2, 1))
        old = np.argmax(modes.log_components(u[:1, at])[:, 0] + self.rng.gumbel(size=count))
        new = (old + self.rng.integers(1, count)) % count
        standard = np.linalg.solve(modes.roots[old], u[0, at] - modes.means[old])
        u[1, at] = modes.means[new] + modes.roots[new] @ standard
        here, there = (target.log_density(u) - modes.log_density(u[:, at])).tolist()
        ratio = there - here + np.log(modes.weights[new] / modes.weights[old])
        return pick(target.values(u), 1) if ratio > -self.rng.exponential() else {}, {}
