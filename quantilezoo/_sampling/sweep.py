"""The compound step of any regression, from the updates that its parts offer."""

from collections.abc import Callable, Collection, Iterator
from functools import partial

import pymc as pm
from pymc.step_methods import CompoundStep
from pytensor.graph import ancestors

from quantilezoo._messages import Argument, InputError
from quantilezoo._numerics.indexed import indexed
from quantilezoo._parts.linearised import Linearised
from quantilezoo._parts.part import Latent, Sweep, Update, Walk
from quantilezoo._parts.regression import Regression, by_name
from quantilezoo._sampling import plans
from quantilezoo._sampling.gaussian import gaussian_update
from quantilezoo._sampling.graphs import augmented_model
from quantilezoo._sampling.hierarchical import Hierarchical
from quantilezoo._sampling.ordering import in_order, rehearse
from quantilezoo._sampling.posterior import Posterior
from quantilezoo.custom_steps import MarginalMetropolis
from quantilezoo.custom_steps.internal import (
    ChosenSweep,
    IndependenceStep,
    ModeJumps,
    PartialMetropolis,
    Point,
)


def _unweighable(r: Regression) -> list[str]:
    """The parts whose sweep cannot allow for the rows' weights, if they have any."""
    return [part.title for part in r.parts if "weight" in r.rows and not part.weighs]


def has_sweep(r: Regression) -> bool:
    return all(part.sweeps and part.augments for part in r.parts) and not _unweighable(r)


def require_sweep(r: Regression, asked: str) -> None:
    """Refuse what was `asked` for, unless there is an exact Gibbs sweep."""
    for part in (part for part in r.parts if not part.sweeps):
        mend = ". Leave it out: the samplers 'auto' and 'nuts' need no latent variables."
        raise InputError(
            asked, f" needs the Gibbs sweep, and there is none for {part.title}{mend}", part.instead
        )
    for part in (part for part in r.parts if not part.augments):
        raise InputError(
            *(asked, f" needs the Gibbs sweep, and there is none with {part.title}. The samplers "),
            *("'auto' and 'nuts' need none, and ", Argument("error", "al"), " has one."),
        )
    if parts := _unweighable(r):
        raise InputError(
            asked,
            f" needs the Gibbs sweep, and there is no exact one for {parts[0]} with ",
            Argument("weights"),
            ". The samplers 'auto' and 'nuts' need no latent variables, and are exact.",
        )


def latents_of(r: Regression, sampler: str) -> dict[str, Latent]:
    if sampler == "metropolis":
        return {}
    return by_name(pair for part in r.parts for pair in part.latents(r, sampler == "auto").items())


def _offered(sweep: Sweep, fleeting: Collection[str]) -> Iterator[Update]:
    """The parts' updates. What one does not read of its part's variables, it integrates out."""
    r = sweep.regression
    for part in r.parts:
        near = {*part.latents(r, sweep.auto), *(sweep.form.reads if part in r.terms else ())}
        for update in part.updates(sweep):
            unread = near.intersection(fleeting).difference(update.reads, update.step.names)
            yield update._replace(integrates=unread.union(update.integrates))
    yield gaussian_update(sweep)


def _walk(walk: Walk, model: pm.Model, posterior: Posterior, fleeting: Collection[str]) -> Update:
    if walk.jumps:
        modes, moved = partial(posterior.modes, tuple(walk.names)), [model[n] for n in walk.names]
        return Update(ModeJumps(moved, marginal=posterior, modes=modes), integrates=fleeting)
    kind: Callable[..., MarginalMetropolis] = MarginalMetropolis
    if walk.entries:
        kind = partial(PartialMetropolis, entries=walk.entries)
        posterior = Posterior(posterior.regression, most=0, sharp=True)
    step = kind([model[name] for name in walk.names], marginal=posterior, repeats=walk.repeats)
    return Update(step, integrates=fleeting)


def _without_latents(model: pm.Model, linear: Linearised) -> CompoundStep:
    r = linear.regression
    updates = Hierarchical(model, linear, ()).updates(alone=False) if linear.varying else []
    if stage := r.first_stage:  # The law's own Hamiltonian step holds it still.
        dense = indexed(r.rows.z).at.tolist()
        walk = Walk([stage.parameters[0].name], len(dense), dense)
        updates += [_walk(walk, model, Posterior(r), ())] if dense else []
        updates.append(stage.scale_update(model, r.rows))
    updates += [update for part in r.parts for update in part.marginal_updates(model, linear)]
    steps = [*(each.step for each in updates), *plans.marginal_steps(model, linear)]
    return ChosenSweep(steps, [plans.hamiltonian_plan(r, steps)], list(r.parameters))


def _refuse_additions(model: pm.Model, r: Regression) -> None:
    """Refuse data or a potential that a user added to the augmented model, and the sweep omits."""
    if not (factors := model.observed_RVs + model.potentials):
        return
    own = augmented_model(r, {v.name: start for v, start in model.rvs_to_initial_values.items()})
    swept = {model[variable.name] for variable in own.free_RVs}
    if added := [f.name for f in factors if f.name not in own and swept & {*ancestors([f])}]:
        raise ValueError(
            f"gibbs_steps() would ignore {added}, which were added to the augmented model. Add "
            "them to model.to_pymc() instead, and sample that with NUTS."
        )


def build_steps(
    model: pm.Model,
    posterior: Posterior,
    sampler: str,
    rehearsal: Point | None = None,
    skips: bool = True,
) -> CompoundStep:
    """The compound step of the sampler "gibbs", "auto" or "metropolis".

    Given a point for a `rehearsal`, it also checks that no update reads more than it says.
    Unless it `skips`, every iteration of "auto" ends with the sweep.
    """
    r, auto = posterior.regression, sampler == "auto"
    parameters, latents = [model[name] for name in r.parameters], latents_of(r, sampler)
    fleeting = [name for name, latent in latents.items() if not latent.lasts]
    with model:
        if sampler == "metropolis":
            return CompoundStep([MarginalMetropolis(parameters, marginal=posterior, repeats=3)])
        if not all(part.sweeps for part in r.parts):
            return _without_latents(model, Linearised(r))
        sweep = Sweep(r, model, auto, r.law.normal_form(r, auto))
        offered = sorted(_offered(sweep, fleeting), key=lambda each: not each.always)
        marginal = [_walk(w, model, posterior, fleeting) for part in r.parts for w in part.walks()]
        linear, swept = Linearised(r), has_sweep(r)
        effects = Hierarchical(model, linear, fleeting) if r.hierarchies else None
        if effects and auto and skips and r.law.differentiable:
            # The sweep would be no faster, since it draws the effects as the other plan does.
            updates, swept = [], False
        elif swept:
            marginal += effects.updates(alone=True) if effects else []
            updates = in_order(marginal + offered, [*r.parameters, *latents], fleeting)
            if rehearsal is not None:
                rehearse([each for each in updates if each not in marginal], rehearsal, latents)
        else:  # A walk takes the sweep's place as the collapsed step's second move.
            updates = [_walk(Walk([*r.parameters]), model, posterior, fleeting)]
        steps = [update.step for update in updates]
        if not auto:
            _refuse_additions(model, r)
            # The same parts made the steps and the model, and `in_order` has checked the order.
            for step in steps:
                step.check = False
            return CompoundStep(steps)
        second = plans.sweep_plan(r, steps)
        choices = [second] if swept or not r.law.differentiable else []
        methods = steps if choices or posterior.searchable else []
        if r.law.differentiable:
            walks = [
                _walk(w, model, posterior, fleeting) for p in r.parts for w in p.marginal_walks(r)
            ]
            given = walks, offered, fleeting, effects.updates(alone=False) if effects else []
            own = [each.step for each in plans.hamiltonian_updates(sweep, linear, *given)]
            methods = [*dict.fromkeys(methods + own)]
            choices.insert(0, plans.hamiltonian_plan(r, own))
            if effects and (carrying := effects.carrying()):
                methods, choices = (
                    [carrying, *methods],
                    [effects.carrying_plan(carrying, choices[0]), *choices],
                )
        if posterior.searchable:
            # Where the sweep is skipped, the updates that always run must be valid on their own.
            always = in_order([update for update in updates if update.always], (), fleeting)
            collapsed = IndependenceStep(parameters, marginal=posterior)
            more = own if r.law.differentiable and not swept else []
            plan = plans.independence_plan(r, collapsed, second, [u.step for u in always], more)
            methods, choices = [collapsed, *methods], [plan, *choices]
        return ChosenSweep(methods, choices, list(r.parameters), () if skips else steps)
