"""A short Hamiltonian step in whitened coordinates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pymc.step_methods.compound import StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_value_vars_from_user_vars
from pytensor.graph.basic import Variable

from quantilezoo.custom_steps._base import SCALAR, Point, Stats
from quantilezoo.custom_steps._checked import MarginalStep
from quantilezoo.custom_steps._surface import LocalDensity, ModelSurface, Surface
from quantilezoo.custom_steps._target import Marginal
from quantilezoo.custom_steps._windows import Windows

#: A path of the length pi / 2 takes a standard normal draw to an independent one. A longer one
#: makes up for the rejections.
_SHORTEST, _LONGEST = 1.5, 2.5
_MOST_STEPS = 32


def leapfrog(
    local: LocalDensity, momentum: np.ndarray, n_steps: int, size: float
) -> tuple[np.ndarray, float]:
    """The move at the end of a path, and the log of its Metropolis-Hastings ratio."""
    move = np.zeros(local.size)
    value, gradient = local.log_density(move, True)
    before, kick = value - momentum @ momentum / 2, size / 2
    for left in reversed(range(n_steps)):
        momentum = momentum + kick * gradient
        move, kick = move + size * momentum, size
        value, gradient = local.log_density(move, not left)
        if not math.isfinite(value):
            return move, -math.inf
    momentum += size / 2 * gradient
    ratio = value - momentum @ momentum / 2 - before
    return move, -math.inf if math.isnan(ratio) else ratio


@dataclass_state
class WhitenedHamiltonianState(StepMethodState):
    tune: bool
    metric: object
    windows: Windows
    step_size: float
    tuned: int


@dataclass(kw_only=True, eq=False, repr=False)
class WhitenedHamiltonian(MarginalStep):
    """Hamiltonian Monte Carlo on a short path, in coordinates that whiten the posterior.

    It suits tens to hundreds of coefficients, also under a likelihood with kinks such as the
    asymmetric Laplace. Tuning learns the whitening from the draws and their gradients, and the
    step size from the acceptance. Each path has a random length, and at most 32 leapfrog steps
    (Neal, 2011). The step reports ``hamiltonian_accept`` and ``hamiltonian_leaps``.

    One whitening serves the whole posterior, so the step does not suit a funnel, and it reports no
    divergences. Do not move a group's standard deviation and its centred effects with it.

    Parameters
    ----------
    vars : variable or list of variables
        Continuous ones. The step conditions on any others.
    marginal : pm.Model, optional
        The model with the latent variables integrated out, if the sampled model has any. Its
        variables have the same names and transforms. All latent variables must then be redrawn
        after this step, before any other conditions on them.
    following : dict, optional
        Other variables or their names, each with a matrix. When `vars` move by some amount, taken
        end to end and under their transforms, the variable moves by its matrix times that. Any
        matrix is valid. For a factor's effects, minus each level's means of the regressors takes
        out the ridge between the two, and a scale gets a column of zeros. The effects need a step
        of their own too, such as `LevelSlice`.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     step = WhitenedHamiltonian(pm.Normal("beta", shape=50))
    >>> list(step.step(model.initial_point())[1][0])
    ['hamiltonian_accept', 'hamiltonian_leaps']
    """

    name = "whitened_hamiltonian"
    stats_dtypes_shapes = dict.fromkeys(["hamiltonian_accept", "hamiltonian_leaps"], SCALAR)
    _state_class = WhitenedHamiltonianState
    marginal: pm.Model | Surface[Any] | None = None
    following: Mapping[Variable | str, ArrayLike] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.surface: Surface[Any] = cast(Surface[Any], self.marginal)
        if not hasattr(self.marginal, "around"):
            keys = [self.model[key] if isinstance(key, str) else key for key in self.following]
            others = get_value_vars_from_user_vars(keys, self.model)
            matrices = (np.asarray(matrix, dtype=float) for matrix in self.following.values())
            following = dict(zip((each.name for each in others), matrices, strict=True))
            if both := sorted(following.keys() & self.names):
                raise ValueError(f"The variables {both} are in both vars and following.")
            self.surface = ModelSurface(Marginal(self.marginal, self.model), self.names, following)
        self.restart()

    def moves(self) -> list[str]:
        return cast(ModelSurface, self.surface).moved

    def restart(self) -> None:
        self.metric: object = None
        self.windows, self.step_size = Windows(self.surface.points), 0.5
        self.tuned, self.tune = 0, True

    def stop_tuning(self) -> None:
        self.tune, self.windows = False, Windows(self.surface.points)

    def _learn(self, point: Point, excess: float) -> None:
        self.tuned += 1
        gain = 1.5 * self.tuned**-0.7
        self.step_size = min(self.step_size * math.exp(gain * excess), _LONGEST)
        if points := self.windows.add({name: point[name] for name in self.surface.needs}):
            self.metric = self.surface.metric(points, self.metric)
            # The whitening changes most in the early windows, so a step size that suited the
            # previous one may now be far too short.
            if self.windows.length <= 64:
                self.step_size, self.tuned = max(self.step_size, 0.25), 0
            self.tuned //= 4

    def update(self, point: Point) -> tuple[Point, Stats]:
        with np.errstate(all="ignore"):
            if self.metric is None:
                self.metric = self.surface.metric([point], None)
            length, uniform = self.rng.random(2).tolist()
            length = _SHORTEST + length * (_LONGEST - _SHORTEST)
            n_steps = math.ceil(length / self.step_size)
            size, n_steps = length / n_steps, min(n_steps, _MOST_STEPS)
            local = self.surface.around(point, self.metric, self.step_size)
            path = local.path or partial(leapfrog, local)
            move, ratio = path(self.rng.standard_normal(local.size), n_steps, size)
            chance = math.exp(min(ratio, 0.0))
            changed = local.values(move) if uniform < chance else {}
            if self.tune:
                self._learn(point | changed, chance - local.acceptance)
        return changed, {"hamiltonian_accept": chance, "hamiltonian_leaps": n_steps}
