"""The collapsed step as users get it, which needs no other step beside it."""

import numpy as np
from pymc.step_methods.state import dataclass_state

from quantilezoo._warnings import ConvergenceWarning, warn
from quantilezoo.custom_steps._base import SCALAR, Point, Stats
from quantilezoo.custom_steps._independence import IndependenceStep, IndependenceStepState
from quantilezoo.custom_steps._metropolis import MarginalMetropolis, MarginalMetropolisState

#: After tuning, a chain is refused if so many rounds of the walk pass without any move. A tuned
#: walk accepts a quarter of its proposals, so that does not happen by chance.
_LONGEST_STAY = 100


@dataclass_state
class CollapsedStepState(IndependenceStepState):
    walk: MarginalMetropolisState
    stayed: int


class CollapsedStep(IndependenceStep):
    """Move all parameters at once, with the latent variables integrated out.

    This is independence Metropolis-Hastings. The proposal is a mixture of multivariate t laws,
    placed at the modes and refitted during tuning. Tuning also sets how many proposals an
    iteration tries, from the draws alone, and afterwards nothing changes. The step reports
    ``collapsed_accept`` and ``collapsed_tries``.

    A random walk runs too, and the more often the worse the proposal fits. It reports
    ``collapsed_walk_accept``, which is NaN where it was skipped. If no proposal fits, the step
    warns and goes on with the walk alone. If after tuning even the walk cannot move, it raises a
    ValueError. After `pm.set_data`, the next chain finds the mode anew.

    All latent variables must be redrawn after this step, before any other conditions on them.

    Parameters
    ----------
    vars : variable or list of variables
        All of the marginal model's free variables.
    marginal : pm.Model
        The model with the latent variables integrated out. Its variables have the same
        names and transforms as in the sampled model.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     step = CollapsedStep(pm.Normal("beta", shape=2), marginal=model)
    >>> list(step.step(model.initial_point())[1][0])
    ['collapsed_accept', 'collapsed_tries', 'collapsed_walk_accept']
    """

    _state_class = CollapsedStepState
    stats_dtypes_shapes = IndependenceStep.stats_dtypes_shapes | {"collapsed_walk_accept": SCALAR}

    def restart(self) -> None:
        super().restart()
        (rng,) = self.rng.spawn(1)
        self.walk = MarginalMetropolis(self.vars, marginal=self.target, model=self.model, rng=rng)
        self.stayed = 0

    def stop_tuning(self) -> None:
        was_tuning = self.tune
        super().stop_tuning()
        if was_tuning and self.tries == 0:
            warn(
                "CollapsedStep found no proposal that fits this posterior, and goes on with a "
                "random walk alone, which mixes slowly. Check the ESS, or use pm.NUTS.",
                ConvergenceWarning,
            )

    def update(self, point: Point) -> tuple[Point, Stats]:
        due = self.iteration % self.sweep_every == 0
        changed, stats = super().update(point)
        walked = np.nan
        if due:
            # With no independence proposals, the walk gets the evaluations that they would use.
            self.walk.tune, self.walk.repeats = self.tune, 4 if self.tries else 16
            moved, own = self.walk.update(point | changed)
            changed, walked = changed | moved, own[self.walk.statistic]
        has_moved = stats["collapsed_accept"] > 0 or walked > 0
        self.stayed = 0 if self.tune or has_moved else self.stayed + due
        if self.stayed == _LONGEST_STAY:
            raise ValueError(
                f"{self.title} has not moved for {_LONGEST_STAY} iterations, so its draws would "
                "not represent the posterior. Tune for longer, or use pm.NUTS."
            )
        return changed, stats | {"collapsed_walk_accept": walked}
