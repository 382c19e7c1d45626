"""The plans among which "auto" chooses, with a guess at what each costs.

The costs are in microseconds on a typical core, and need only be right to a factor of about two.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pymc as pm

from quantilezoo._numerics.approximation import MOST_CORRELATED
from quantilezoo._numerics.indexed import indexed
from quantilezoo._parts.linearised import Linearised
from quantilezoo._parts.part import Sweep, Update
from quantilezoo._parts.regression import Regression
from quantilezoo._sampling.levels import factor_levels
from quantilezoo._sampling.ordering import in_order
from quantilezoo._sampling.posterior import MOST_PARAMETERS
from quantilezoo._sampling.surface import RegressionSurface
from quantilezoo.custom_steps import LevelSlice, WhitenedHamiltonian
from quantilezoo.custom_steps.internal import IndependenceStep, Plan, Stats, Step

#: With up to so many proposals an iteration, nothing else would beat the independence step.
_FEW_TRIES = 8
#: A tuned proposal that needs no more than these is taken to fit the tails too.
_CLOSE_TRIES = 3
_MOST_WITH_KINKS = 24
_FEW_ROWS = 10


def _has_thin_levels(r: Regression) -> bool:
    """Whether few rows bound some level from one side, so that its posterior is far from normal."""
    for factor in indexed(r.rows.x).factors:
        levels = np.unique(factor.codes, return_inverse=True)[1]
        sides = r.outcome.sides(r.rows.seen)
        if (
            min(np.bincount(levels, (sides != side) * r.rows.mass).min() for side in (-1, 1))
            < _FEW_ROWS
        ):
            return True
    return False


def most_proposed(r: Regression) -> int:
    """Past this many parameters an independence proposal does not repay the search for it."""
    if not r.law.differentiable:
        return MOST_PARAMETERS
    if _has_thin_levels(r):
        return 0
    # Kinks make a posterior rough, and the proposal's acceptance then falls much sooner. With a
    # first stage it is still worth a try, since it follows the curved ridges best.
    return _MOST_WITH_KINKS if r.outcome.check_loss and not r.first_stage else MOST_CORRELATED


def _sizes(r: Regression) -> tuple[int, int, int]:
    """The rows, the dense columns, and the coefficients outside the largest factor."""
    designs = [indexed(getattr(r.rows, name)) for name in ("x", "z") if name in r.rows]
    levels = [max((f.width for f in x.factors), default=0) for x in designs]
    return len(r.rows), sum(len(x.at) for x in designs), r.size - sum(levels)


def sweep_plan(r: Regression, steps: Sequence[Step]) -> Plan:
    rows, dense, joint = _sizes(r)
    work = 30 * len(steps) + rows * (0.04 + 0.001 * dense + 3e-5 * dense**2) + 1e-5 * joint**3
    return Plan(lambda: steps, lambda _: work, warm_up=30, hope=1 / 4 / work)


def independence_plan(
    r: Regression,
    collapsed: IndependenceStep,
    sweep: Plan,
    always: Sequence[Step],
    explorers: Sequence[Step] = (),
) -> Plan:
    """The sweep runs as often as the step's tuning chose, and `always` in between.

    Skipping a sweep is exact for the parameters, because each begins by redrawing all latent
    variables. The steps in `always` update what the collapsed step conditions on. Where `sweep` is
    only a random walk, it seldom reaches a tail that a poor proposal misses, so the steps in
    `explorers` run after it. They start only after tuning, so `work` leaves them out.
    """
    whole, short = [collapsed, *sweep.steps()], [collapsed, *always]

    def steps() -> Sequence[Step]:
        if collapsed.iteration % collapsed.sweep_every:
            return short
        close = 0 < collapsed.tries <= _CLOSE_TRIES
        return whole if collapsed.tune or close else [*whole, *explorers]

    def work(stats: Stats) -> float:
        proposal = 2 + len(r.distinct[0]) * (0.002 + 5e-5 * r.size)
        return 20 + proposal * collapsed.tries + sweep.work(stats) / collapsed.sweep_every

    return Plan(
        steps,
        work,
        warm_up=181,
        hope=0.0,
        content=lambda: collapsed.sweep_every > 1 and collapsed.tries <= _FEW_TRIES,
        repeats=False,
    )


def marginal_steps(model: pm.Model, linear: Linearised) -> list[Step]:
    """A slice for the levels of each factor, and the Hamiltonian step."""
    r = linear.regression
    steps: list[Step] = [
        LevelSlice([model[name] for name in each.names], index=each)
        for each in factor_levels(linear)
    ]
    surface = r.law.surface(linear) or RegressionSurface(linear)
    return [*steps, WhitenedHamiltonian([model[name] for name in r.parameters], marginal=surface)]


def hamiltonian_updates(
    sweep: Sweep,
    linear: Linearised,
    walks: Sequence[Update],
    offered: Sequence[Update],
    fleeting: Collection[str],
    of_effects: Sequence[Update],
) -> list[Update]:
    """The steps on the observed-data likelihood, and the sweep's for what those condition on."""
    r, unread = sweep.regression, set(fleeting).difference(linear.reads)
    own = [update for part in r.parts for update in part.marginal_updates(sweep.model, linear)]
    own += [Update(step, linear.reads, unread) for step in marginal_steps(sweep.model, linear)]
    given = [
        update._replace(integrates=())
        for update in offered
        if set(update.step.names) & set(linear.reads)
        and not set(update.step.names) & set(r.parameters)
    ]
    return in_order([*walks, *given, *of_effects, *own], linear.needs, fleeting)


def hamiltonian_plan(r: Regression, steps: Sequence[Step]) -> Plan:
    (_, dense, _), rows = _sizes(r), len(r.distinct[0])
    gradient = 25 + rows * (0.002 + 2e-4 * dense)
    rest = (len(steps) - 1) * (100 + 0.01 * rows)

    def work(stats: Stats) -> float:
        return rest + gradient * (stats["hamiltonian_leaps"] + 2)

    return Plan(lambda: steps, work, warm_up=125, hope=1 / 2 / work({"hamiltonian_leaps": 3}))
