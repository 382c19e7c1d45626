"""The updates of group effects and smooths, and the plan of "auto" that uses `CarryingStep`."""

from collections.abc import Collection, Sequence

import pymc as pm

from quantilezoo._numerics.indexed import indexed
from quantilezoo._parts.linearised import Linearised
from quantilezoo._parts.part import Update
from quantilezoo._sampling.carriage import LaplaceCarriage, RegressionCarriage
from quantilezoo._sampling.effect_levels import EffectLevels
from quantilezoo._sampling.endogenous_line import EndogenousLine
from quantilezoo._sampling.families import FamilyView, StandIn
from quantilezoo._sampling.spread_lines import spread_lines
from quantilezoo._sampling.translations import translations
from quantilezoo.custom_steps import LevelSlice
from quantilezoo.custom_steps.internal import (
    FITS,
    CarryingStep,
    Learning,
    Plan,
    Stats,
    Step,
    Translation,
)

#: Past this many parameters beside the effects, few independent proposals would be accepted.
_MOST_CARRYING = 14


class Hierarchical:
    """Builds the steps for group effects and smooths.

    They all use the observed-data likelihood, and share the approximation that `learning` tunes.
    """

    def __init__(self, model: pm.Model, linear: Linearised, fleeting: Collection[str]) -> None:
        self.r, self.model, self.linear = linear.regression, model, linear
        self.fleeting = set(fleeting)
        stand_in, hierarchies = StandIn(linear), self.r.hierarchies
        self.views = [
            FamilyView(stand_in, h, own) for h in hierarchies for own in h.families(linear.rows)
        ]
        self.learning = Learning([self.model[hierarchies[0].effect_names[0]]], learner=stand_in)

    def _slices(self, every: bool) -> list[Step]:
        found: list[Step] = []
        for view in self.views:
            effects = [self.model[name] for name in view.hierarchy.effect_names]
            strands = range(len(view.forest.stages) * (every or view.hierarchy.by_level))
            found += [LevelSlice(effects, index=EffectLevels(view, k)) for k in strands]
            found += [
                LevelSlice([self.model[each.name], *effects], index=each)
                for each in spread_lines(view)
            ]
        return found

    def updates(self, alone: bool) -> list[Update]:
        """The updates of the effects and their sds. `alone` says that no Hamiltonian step runs.

        Where one does run, it moves the smooths and the dense columns, and the effects follow it.
        Translations then help only with crossed groups or a factor with many levels.
        """
        linear, reads = self.linear, self.linear.by_row if alone else self.linear.reads
        found = [
            Update(step, reads, self.fleeting.difference(reads))
            for step in (self.learning, *self._slices(alone))
        ]
        if (groups := self.r.groups) and len(groups.stages) > 1:
            line = EndogenousLine(linear, groups)
            step = LevelSlice([self.model[name] for name in line.names], index=line)
            found.append(
                Update(
                    step,
                    given := self.r.coefficient_prior.reads,
                    self.fleeting.difference(given, reads),
                )
            )
        crossed = sum(view.hierarchy.by_level for view in self.views) > 1
        held = self.r.first_stage and not self.r.law.sweeps  # No Hamiltonian step moves that stage.
        if alone or crossed or held or any(indexed(each.x).factors for each in linear.coefficients):
            variables = [self.model[name] for name in linear.slices]
            steps = (Translation(variables, directions=each) for each in translations(linear))
            found += [Update(step, self.r.coefficient_prior.reads) for step in steps]
        return found

    def carrying(self) -> CarryingStep | None:
        """A `CarryingStep`, or None if the model is too large or too complex for one."""
        r, view = self.r, self.views[0]
        plain = not (r.first_stage or r.coefficient_prior.shrinks or indexed(r.rows.x).factors)
        if not plain or self.views[1:] or not view.hierarchy.by_level:
            return None
        if r.size - len(view.forest.places) > _MOST_CARRYING:
            return None
        compiled = r.law.is_check_loss and (r.outcome.check_loss or r.outcome.categories)
        carriage = (LaplaceCarriage if compiled else RegressionCarriage)(view)
        return CarryingStep(
            [self.model[name] for name in r.parameters], carriage=carriage, curved=r.law.curved
        )

    def carrying_plan(self, carrying: CarryingStep, general: Plan) -> Plan:
        """The plan that runs `carrying`, and the `general` plan as often as that step asks."""
        whole, short = [*general.steps(), carrying], [self.learning, carrying]

        def steps() -> Sequence[Step]:
            if carrying.ready and carrying.iteration % carrying.sweep_every:
                return short if carrying.tune else short[1:]
            return whole

        def work(stats: Stats) -> float:
            rest = general.work({"hamiltonian_leaps": 3}) / carrying.sweep_every
            return rest + (2 * carrying.tries + 2) * (10 + 0.004 * len(self.linear.rows))

        return Plan(steps, work, FITS[-2] + 1, 0.0, lambda: carrying.content, repeats=False)
