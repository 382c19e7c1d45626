"""A step's check, early in a chain, that its arguments describe the model in which it runs.

The law is checked first. As the step's variables x vary, the log of its conditional density and the
model's log density must differ by a constant. A step may have integrated latent variables w out.
Since p(x) = p(x, w) / p(w | x) at any w (Chib, 1995), the step that draws w then supplies what is
missing. A step need not say what it integrates out: the check tries every choice.

Then the order is checked. Once a step has integrated w out, the value that the chain holds for it
is stale, and no step may condition on it until it is drawn again (van Dyk and Park, 2008).
"""

from collections.abc import Callable, Collection, Iterable
from itertools import combinations
from typing import ClassVar
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np
import pymc as pm
from pymc.util import RandomGenerator
from pytensor.graph.basic import Variable

from quantilezoo.custom_steps._base import Point, Stats, Step
from quantilezoo.custom_steps._model_density import ModelDensity, Terms, is_finite, is_flat, varies

#: A step checks itself again after so many iterations, because a mistake that is negligible at the
#: start may matter in the posterior. The order of the steps is watched until then.
_SECOND_CHECK = 30
#: The densities are compared at so many random values of a step's variables.
_PROBES = 3


class CheckedStep(Step):
    """A step that refuses a model whose density is not the one that its arguments imply."""

    #: What the model must be, for the refusal. A step that does not say is not checked.
    requires = ""
    #: If other steps may integrate the variable out, its place in the order in which they do so:
    #: weights 0, half-normal shifts 1, latent responses 2, and scales 3.
    depth: int | None = None

    def log_conditional(self, given: Point, point: Point) -> Terms:
        """The log conditional density at `point`, with the step's inputs read at `given`.

        It must be normalised if the step has a `depth`.
        """
        raise NotImplementedError

    def probe(self, point: Point) -> Point:
        """Random values of the step's variables, at which to compare the densities."""
        raise NotImplementedError

    def has_support(self, point: Point, possible: Callable[[Point], bool]) -> bool:
        """Whether the model allows the values that the step can draw, such as those in `point`."""
        return possible(point) or not is_finite(self.log_conditional(point, point))

    def ignored(self, density: ModelDensity) -> Collection[Variable]:
        """The factors of the model's density that the step replaces with its own."""
        return ()

    def verify(self, checker: "Checker", point: Point) -> set[str]:
        """Refuse a model that disagrees, or return the variables that the step integrates out."""
        if self.depth is not None and self.names[0] in checker.density.placeholders:
            return set()
        others = [step for step in checker.latents() if step.names != self.names]
        for some in (some for count in range(4) for some in combinations(others, count)):
            if checker.agrees(self, point, some):
                return {step.names[0] for step in some}
        raise self.refusal(checker, point, others)

    def refusal(self, checker: "Checker", point: Point, others: list["CheckedStep"]) -> ValueError:
        # The fault may lie with the step that draws what this one integrates out.
        for step in others:
            if step.check and (self.depth is None or (step.depth or 0) < self.depth):
                step.verify(checker, point)
        flat = checker.density.placeholders
        unseen = [step.title for step in others if step.names[0] in flat or not step.check]
        return ValueError(
            f"{self.title} does not agree with the model's log density, so its draws would be "
            f"wrong. {self.requires} An array does not follow the chain or pm.set_data, as an "
            f"expression does.{''.join(f' Look also at the inputs of {s}.' for s in unseen)}"
        )

    @property
    def title(self) -> str:
        names = ", ".join(repr(self.model.values_to_rvs[value].name) for value in self.vars)
        return f"{type(self).__name__} on {names}"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._iteration = 0
        self._integrated: set[str] = set()
        Checker.of(self.model).join(self)

    def set_rng(self, rng: RandomGenerator) -> None:
        super().set_rng(rng)
        self._iteration = 0
        Checker.of(self.model).begin(self)

    def step(self, point: Point) -> tuple[Point, list[Stats]]:
        if self._iteration > _SECOND_CHECK or not (self.check and self.requires):
            return super().step(point)
        model, checker = self.model, Checker.of(self.model)
        if not model.potentials and all(map(is_flat, model.basic_RVs)):
            # Such a model only names the variables, as that of `Model.fit` does.
            self._iteration = _SECOND_CHECK + 1
            return super().step(point)
        checker.enter(model, settled=self._iteration == _SECOND_CHECK)
        with np.errstate(all="ignore"):
            if self._iteration in (0, _SECOND_CHECK):
                self._integrated = self.verify(checker, point)
            checker.before(self, point)
        self._iteration += 1
        point, stats = super().step(point)
        checker.after(self, point, self._integrated)
        return point, stats


class Checker:
    """The state of the checks in one model, which its steps share. It keeps none of them alive."""

    _all: ClassVar["WeakKeyDictionary[pm.Model, Checker]"] = WeakKeyDictionary()
    density: ModelDensity

    def __init__(self) -> None:
        #: The steps that have a depth, by the name of their variable.
        self.steps: WeakValueDictionary[str, CheckedStep] = WeakValueDictionary()
        self.rng = np.random.default_rng(0)
        self.starting = self.watching = False
        #: The variables that were integrated out and not drawn since, and by which step.
        self.stale: dict[str, str] = {}
        #: The point after the latest of our steps, which shows what PyMC's own steps have moved.
        self.last: Point = {}

    @classmethod
    def of(cls, model: pm.Model) -> "Checker":
        return cls._all.get(model) or cls._all.setdefault(model, cls())

    def join(self, step: CheckedStep) -> None:
        if step.depth is not None:
            self.steps[step.names[0]] = step

    def begin(self, step: CheckedStep) -> None:
        """PyMC starts all of a chain's steps before it runs any, so the first clears the rest."""
        if not self.starting:
            self.steps.clear()
            self.stale, self.rng = {}, np.random.default_rng(0)
            self.starting = self.watching = True
        self.join(step)

    def enter(self, model: pm.Model, settled: bool) -> None:
        self.starting, self.watching = False, self.watching and not settled
        factors = model.basic_RVs + model.potentials
        if not hasattr(self, "density") or self.density.factors != factors:
            self.density = ModelDensity(model)

    def latents(self) -> list[CheckedStep]:
        """The steps that draw latent variables, in the order in which to draw them afresh."""
        return sorted(self.steps.values(), key=lambda step: -(step.depth or 0))

    def _of_placeholders(self) -> list[CheckedStep]:
        return [step for step in self.latents() if step.names[0] in self.density.placeholders]

    def _completed(self, point: Point, without: Collection[Variable] = ()) -> Terms:
        """The model's terms. A `pm.Flat` variable that nothing uses gets the law of its step."""
        added = (step.log_conditional(point, point) for step in self._of_placeholders())
        return sum(added, self.density(point, without))

    def _redrawn(self, point: Point, steps: Iterable[CheckedStep]) -> Point:
        """The point with random values from each of the steps in turn."""
        for step in steps:
            # The chain's own random stream must stay as it is.
            kept, step.rng = step.rng, self.rng
            try:
                point = point | step.probe(point)
            finally:
                step.rng = kept
        return point

    def agrees(self, step: CheckedStep, point: Point, out: Collection[CheckedStep]) -> bool:
        """Whether `step` has the model's conditional, with the variables of `out` integrated."""
        without = step.ignored(self.density)

        def possible(there: Point) -> bool:
            return is_finite(self.density(there, without))

        def agrees_at(given: Point) -> bool:
            def gap(there: Point) -> Terms:
                parts = [step.log_conditional(given, there)]
                parts += [each.log_conditional(there, there) for each in out]
                return self._completed(there, without) + [-term for part in parts for term in part]

            return not varies(gap, [self._redrawn(given, [step, *out]) for _ in range(_PROBES)])

        here = self._redrawn(point, self._of_placeholders())
        if possible(here) and not step.has_support(self._redrawn(here, [step]), possible):
            return False
        if not agrees_at(here):
            return False
        try:
            # A mistake can cancel at the start, where a scale is 1 and a coefficient is 0.
            generic = self.density.nearby(point, self.density.names, self.rng)
            return agrees_at(self._redrawn(generic, self._of_placeholders()))
        except ValueError:  # The inputs need not be valid at a point that no chain reaches.
            return True

    def _refuse_if_read(
        self, reader: str, density: Callable[[Point], Terms], point: Point, moved: Point, name: str
    ) -> None:
        """Refuse if the odds of the values `moved` depend on the stale variable `name`."""
        if name in self.steps:
            other = self._redrawn(point, [self.steps[name]])
        else:
            other = self.density.nearby(point, [name], self.rng)

        def odds(there: Point) -> Terms:
            return density(there | moved) + [-term for term in density(there)]

        if varies(odds, [point, other]):
            raise ValueError(
                f"{self.stale[name]} integrates {name!r} out, and {reader} conditions on it before "
                f"it is drawn again, so the draws would be wrong. Put a step that draws "
                f"{name!r} from its conditional between the two. If that step is your own, give "
                "the first of the two check=False."
            )

    def before(self, step: CheckedStep, point: Point) -> None:
        """Check the order: what other steps did since the last of ours, and what `step` will do."""
        if not (self.watching and self.stale):
            return
        old = {n: v for n, v in self.last.items() if not np.array_equal(v, point[n], True)}
        others = {name: value for name, value in old.items() if name not in self.stale}
        for name in [*self.stale]:
            # NUTS moves a variable on from its stale value, which is no fresh draw.
            if others and not (name in old and name in self.steps):
                self._refuse_if_read(f"the step on {[*others]}", self.density, point, others, name)
            if name in old:
                del self.stale[name]
            elif name not in step._integrated.union(step.names):
                moved = {n: v for n, v in self._redrawn(point, [step]).items() if v is not point[n]}
                self._refuse_if_read(step.title, self._completed, point, moved, name)

    def after(self, step: CheckedStep, point: Point, integrated: set[str]) -> None:
        """Record which variables `step` has drawn, and which it has left stale."""
        self.stale = {name: by for name, by in self.stale.items() if name not in step.names}
        self.stale |= dict.fromkeys(sorted(integrated), step.title)
        if self.watching and self.stale:
            # PyMC's workers overwrite their arrays in place.
            self.last = {name: np.array(value) for name, value in point.items()}


class MarginalStep(CheckedStep):
    """A step whose density is that of `marginal`, which may be a second model."""

    marginal: object

    @property
    def requires(self) -> str:  # type: ignore[override]
        # In the sampled model itself there is nothing to get wrong.
        if not isinstance(self.marginal, pm.Model) or self.marginal is self.model:
            return ""
        return (
            "marginal must be the sampled model with its latent variables integrated out: look "
            "for a prior, a quantile or data that differ between the two."
        )

    def moves(self) -> list[str]:
        """The value variables that the step can change."""
        return self.names

    def log_conditional(self, given: Point, point: Point) -> Terms:
        return self._marginal_density(point)

    def probe(self, point: Point) -> Point:
        return self._marginal_density.nearby(point, self.moves(), self.rng)

    def has_support(self, point: Point, possible: Callable[[Point], bool]) -> bool:
        # A move of the cut-points may leave the latent values outside their intervals.
        return True

    def verify(self, checker: Checker, point: Point) -> set[str]:
        if not hasattr(self, "_marginal_density"):
            self._marginal_density: ModelDensity = ModelDensity(self.marginal)
        whole = checker.density
        latent = {*whole.names} - {*self._marginal_density.names}
        # What `marginal` leaves out is not integrated unless it has a link to what the step moves.
        linked = set(self.moves()) | (latent & whole.placeholders)
        for _ in latent:
            linked = linked.union(*(each & latent for each in whole.reads if each & linked))
        latent &= linked
        out = [step for step in checker.latents() if step.names[0] in latent]
        # Only a latent variable that one of our steps draws has a known conditional.
        if len(out) == len(latent) and not checker.agrees(self, point, out):
            raise self.refusal(checker, point, out)
        return latent
