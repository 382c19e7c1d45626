"""Each sampler as a compound step. That of "auto" chooses among up to three plans.

A plan's work is a guess in microseconds, and need only be right to a factor of about two.
"""

from collections.abc import Sequence

from pymc.step_methods import CompoundStep

from quantilezoo._parts.regression import Regression
from quantilezoo._parts.updates import Update, Walk
from quantilezoo._sampling.steps import Updates
from quantilezoo.custom_steps.internal import BestPlan, IndependenceStep, Plan, Stats, Step

#: With up to so many proposals an iteration, nothing else would beat the independence step.
_FEW_TRIES = 8
#: A tuned proposal that needs no more than these is taken to fit the tails too.
_CLOSE_TRIES = 3


def _steps(updates: Sequence[Update]) -> list[Step]:
    return [each.step for each in updates]


def _dense_columns(r: Regression) -> int:
    return sum(len(term.design(r.rows).at) for term in r.terms)


def _sweep_plan(r: Regression, steps: Sequence[Step]) -> Plan:
    dense, designs = _dense_columns(r), [term.design(r.rows) for term in r.terms]
    filled = r.size - sum(max((f.width for f in x.factors), default=0) for x in designs)
    work = (
        30 * len(steps) + len(r.rows) * (0.04 + 1e-3 * dense + 3e-5 * dense**2) + 1e-5 * filled**3
    )
    return Plan(lambda: steps, lambda _: work, warm_up=30, best_rate=1 / 4 / work)


def _hamiltonian_plan(r: Regression, steps: Sequence[Step]) -> Plan:
    rows = len(r.distinct[0])
    gradient = 25 + rows * (0.002 + 2e-4 * _dense_columns(r))

    def work(stats: Stats) -> float:
        return (len(steps) - 1) * (100 + 0.01 * rows) + gradient * (stats["hamiltonian_leaps"] + 2)

    return Plan(lambda: steps, work, warm_up=125, best_rate=1 / 2 / work({"hamiltonian_leaps": 3}))


def _collapsed_plan(
    r: Regression, collapsed: IndependenceStep, second: Sequence[Update], rescue: Sequence[Step]
) -> Plan:
    """The independence step, and now and then a `second` move that frees a chain that sticks.

    That move is the Gibbs sweep, or else a random walk, and the step's tuning sets how often.
    Skipping a sweep is exact for the parameters, because each begins by redrawing all latent
    variables. A mere random walk seldom reaches a tail that a poor proposal misses, so after tuning
    the steps in `rescue` then run too.
    """
    whole, rest = [collapsed, *_steps(second)], _sweep_plan(r, _steps(second))
    short = [collapsed, *(each.step for each in second if each.always)]

    def steps() -> Sequence[Step]:
        if collapsed.iteration % collapsed.sweep_every:
            return short
        close = 0 < collapsed.tries <= _CLOSE_TRIES
        return whole if collapsed.tune or close else [*whole, *rescue]

    def work(stats: Stats) -> float:
        proposal = 2 + len(r.distinct[0]) * (0.002 + 5e-5 * r.size)
        return 20 + proposal * collapsed.tries + rest.work(stats) / collapsed.sweep_every

    def suffices() -> bool:
        return collapsed.sweep_every > 1 and collapsed.tries <= _FEW_TRIES

    return Plan(steps, work, warm_up=181, best_rate=0.0, suffices=suffices, repeats=False)


def compound_step(updates: Updates, sampler: str, swept: bool, keep_latent: bool) -> CompoundStep:
    """It has a sweep only if `swept`. To `keep_latent` variables, each iteration ends with it."""
    r = updates.r
    names, whole = list(r.parameters), swept and updates.sweep_is_whole
    if sampler == "metropolis":
        return CompoundStep([updates.walk(Walk(names, repeats=3)).step])
    sweep = _steps(updates.sweep) if swept else []
    if sampler == "gibbs":
        return CompoundStep(sweep if whole else [*_steps(updates.gradient), *sweep])
    methods, last = _steps(updates.gradient), sweep * keep_latent
    plans = [_hamiltonian_plan(r, methods), *[_sweep_plan(r, sweep)] * whole]
    if updates.posterior.searchable:
        second, rescue = updates.sweep if whole else [], [] if whole else methods
        second = second or [updates.walk(Walk(names)), *(u for u in updates.gradient if u.always)]
        collapsed = IndependenceStep([updates.model[n] for n in names], marginal=updates.posterior)
        plans.insert(0, _collapsed_plan(r, collapsed, second, rescue))
        methods = [collapsed, *_steps(second), *methods]
    return BestPlan([*dict.fromkeys([*methods, *(sweep if whole else last)])], plans, names, last)
