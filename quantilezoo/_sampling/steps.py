"""The updates of any regression, from those that its parts offer."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial

import pymc as pm

from quantilezoo._messages import InputError
from quantilezoo._parts.approximation import Approximation, Block
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.updates import Latent, Sweep, Update, Walk
from quantilezoo._sampling.hamiltonian import BlockSurface
from quantilezoo._sampling.hyperparameters import HyperparameterSlice
from quantilezoo._sampling.levels import FactorLevels, ReferenceLevel
from quantilezoo._sampling.ordering import in_order
from quantilezoo._sampling.target import Posterior
from quantilezoo.custom_steps import LevelSlice, MarginalMetropolis, WhitenedHamiltonian
from quantilezoo.custom_steps.internal import ModeJumps, PartialMetropolis, Step

#: The Hamiltonian step moves up to so many levels itself, without kinks in the likelihood and with.
#: Its paths grow with their number, and the work of slice sampling does not.
_MOST_LEVELS, _MOST_KINKED_LEVELS = 1000, 50


def why_no_sweep(r: Regression) -> str:
    """Nothing if there is an exact Gibbs sweep."""
    return next(filter(None, (part.no_sweep(r) for part in r.parts)), "")


def require_sweep(r: Regression, asked: str) -> None:
    if reason := why_no_sweep(r):
        raise InputError(asked, " needs the Gibbs sweep, and ", reason)


class Updates:
    """Lists of updates, each of which is a valid sampler. `model` names their variables."""

    def __init__(
        self, model: pm.Model, posterior: Posterior, latents: Mapping[str, Latent], auto: bool
    ) -> None:
        self.model, self.posterior, self.r, self.auto = model, posterior, posterior.regression, auto
        #: Those that the chain holds, and those of them that must be drawn before they are read.
        self.latents = latents
        self.auxiliary = {k for k, own in latents.items() if not own.persists}

    def _variables(self, *names: str) -> list[object]:
        return [self.model[name] for name in names]

    def walk(self, walk: Walk) -> Update:
        posterior, moved = self.posterior, self._variables(*walk.names)
        kind: Callable[..., Step] = partial(MarginalMetropolis, repeats=walk.repeats)
        if walk.jumps:
            kind = partial(ModeJumps, modes=partial(posterior.modes, tuple(walk.names)))
        elif walk.entries:
            kind = partial(PartialMetropolis, entries=walk.entries, repeats=walk.repeats)
            posterior = Posterior(self.r, most=0, sharp=True)
        return Update(kind(moved, marginal=posterior), integrates=self.auxiliary)

    def _walks(self, beside_gradient: bool) -> list[Update]:
        return [self.walk(w) for part in self.r.parts for w in part.walks(self.r, beside_gradient)]

    @cached_property
    def conditionals(self) -> list[Update]:
        """The parts' Gibbs updates. What one does not read of its part's, it integrates out."""
        r, found = self.r, []
        sweep = Sweep(self.model, self.auto, r.law.normal_form(r))
        for part in r.parts:
            own = self.auxiliary.intersection(part.latents(r, self.auto))
            for update in part.updates(r, sweep):
                unread = own.difference(update.reads, update.step.names)
                found.append(update._replace(integrates=unread.union(update.integrates)))
        return sorted(found, key=lambda each: not each.always)

    @cached_property
    def sweep(self) -> list[Update]:
        """The Gibbs sweep. It may leave parameters to `gradient`, as it does group effects."""
        return in_order([*self._walks(False), *self.conditionals], self.latents, self.auxiliary)

    @property
    def sweep_is_whole(self) -> bool:
        return not set(self.r.parameters).difference(*(each.step.names for each in self.sweep))

    def _of_block(self, block: Block, first: bool, moved: set[str]) -> list[Step]:
        """The Hamiltonian step of a block, and the slices of its levels and of their sds.

        The `first` block's step also moves the likelihoods' scales and cut-points. `moved` has the
        parameters that a part's own Hamiltonian step moves already.
        """
        density, levels = block.density, block.pattern.levels
        terms, found = self._variables(*density.slices), list[Step]()
        every = (each for likelihood in density.likelihoods for each in likelihood.shapes)
        shapes = [each for each in every if first and each.name not in moved]
        # A factor's own levels may be far from normal, since no prior holds them.
        shrunk = all(each.columns.start in density.entries[:, 0] for each in block.family)
        kinked = any(each.kinked for each in density.likelihoods)
        most = _MOST_KINKED_LEVELS if kinked else _MOST_LEVELS
        sliced = bool(moved) or not shrunk or levels > most
        if shapes or not (first and moved.issuperset(density.slices)):
            surface = BlockSurface(block, shapes, sliced, learns=first and not moved)
            variables = [*terms, *self._variables(*(each.name for each in shapes))]
            found.append(WhitenedHamiltonian(variables, marginal=surface))
        for number in range(len(block.family) if sliced else 0):
            found.append(LevelSlice(terms, index=FactorLevels(block, number)))
        for each in density.hyperpriors:
            if block.pattern.positions[each.entries[:, 0]].max() >= 0:
                variables = [*self._variables(*each.reads), *terms]
                found.append(HyperparameterSlice(variables, block=block, hyperprior=each))
        return found

    @cached_property
    def gradient(self) -> list[Update]:
        """The steps on the observed-data density, and the updates of what that conditions on."""
        r, shared = self.r, Approximation(self.r.density())
        own = [
            u for part in r.parts for u in part.marginal_updates(r, self.model, shared, self.auto)
        ]
        steps = [step for part in r.parts if (step := part.hamiltonian(self.model, shared))]
        moved = {name for step in steps for name in step.names}
        for number, block in enumerate(Block.all_of(shared)):
            steps += self._of_block(block, number == 0, moved)
        for factor in r.rows.x.factors:
            if factor.codes.min() < 0 and r.outcome.barely_bounded(r.rows, factor)[0]:
                reference = ReferenceLevel(shared.density, factor, r.basis.constant)
                steps.append(LevelSlice(self._variables("beta"), index=reference))
        updates = [*self._walks(True), *own, *(Update(s, shared.density.reads) for s in steps)]
        return in_order(updates, shared.density.needs, self.auxiliary)
