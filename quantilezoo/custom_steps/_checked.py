"""A step's check, early in a chain, that its arguments describe the model in which it runs.

The log of the step's conditional and the model's log density must differ by a constant. A step may
have integrated latent variables w out. Since p(x) = p(x, w) / p(w | x) at any w (Chib, 1995), the
step that draws w then supplies what is missing.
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
from quantilezoo.custom_steps._joint import Joint, Terms, is_finite, is_flat, varies

#: A step checks itself again after so many iterations, because a mistake that is negligible at the
#: start may matter in the posterior. The order of the steps is watched until then.
_SETTLED = 30
_PROBES = 3


class CheckedStep(Step):
    """A step that refuses a model whose density is not the one that its arguments imply."""

    #: What the model must be, for the refusal. A step that does not say is not checked.
    requires = ""
    #: Other steps may integrate out the variable of a step that has a depth, the least deep first.
    depth: int | None = None

    def log_conditional(self, given: Point, point: Point) -> Terms:
        """At `point`, with the inputs at `given`. A step with a `depth` normalises it."""
        raise NotImplementedError

    def probe(self, point: Point) -> Point:
        """Random values of the step's variables, at which to compare the densities."""
        raise NotImplementedError

    def has_support(self, point: Point, possible: Callable[[Point], bool]) -> bool:
        """Whether the model allows the values that the step can draw, such as those in `point`."""
        return possible(point) or not is_finite(self.log_conditional(point, point))

    def ignored(self, joint: Joint) -> Collection[Variable]:
        """The model's factors for which the step has its own."""
        return ()

    def verify(self, chain: "Chain", point: Point) -> set[str]:
        """Refuse a model that disagrees, or return the variables that the step integrates out."""
        if self.depth is not None and self.names[0] in chain.joint.placeholders:
            return set()
        others = [step for step in chain.latents() if step.names != self.names]
        for some in (some for count in range(4) for some in combinations(others, count)):
            if chain.agrees(self, point, some):
                return {step.names[0] for step in some}
        raise self.refusal(chain, point, others)

    def refusal(self, chain: "Chain", point: Point, others: list["CheckedStep"]) -> ValueError:
        # The fault may lie with the step that draws what this one integrates out.
        for step in others:
            if step.check and (self.depth is None or (step.depth or 0) < self.depth):
                step.verify(chain, point)
        unseen = [s.title for s in others if s.names[0] in chain.joint.placeholders or not s.check]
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
        self._made = 0
        self._integrated: set[str] = set()
        Chain.of(self.model).join(self)

    def set_rng(self, rng: RandomGenerator) -> None:
        super().set_rng(rng)
        self._made = 0
        Chain.of(self.model).begin(self)

    def step(self, point: Point) -> tuple[Point, list[Stats]]:
        if self._made > _SETTLED or not (self.check and self.requires):
            return super().step(point)
        model, chain = self.model, Chain.of(self.model)
        if not model.potentials and all(map(is_flat, model.basic_RVs)):
            # Such a model only names the variables, as that of `Model.fit` does.
            self._made = _SETTLED + 1
            return super().step(point)
        chain.enter(model, settled=self._made == _SETTLED)
        with np.errstate(all="ignore"):
            if self._made in (0, _SETTLED):
                self._integrated = self.verify(chain, point)
            chain.before(self, point)
        self._made += 1
        point, stats = super().step(point)
        chain.after(self, point, self._integrated)
        return point, stats


class Chain:
    """What the steps that run in one model know of each other. It keeps none of them alive."""

    _all: ClassVar["WeakKeyDictionary[pm.Model, Chain]"] = WeakKeyDictionary()
    joint: Joint

    def __init__(self) -> None:
        self.steps: WeakValueDictionary[str, CheckedStep] = WeakValueDictionary()
        self.rng = np.random.default_rng(0)
        self.forming = self.watching = False
        #: The variables that were integrated out and not drawn since, and by which step.
        self.stale: dict[str, str] = {}
        self.last: Point = {}

    @classmethod
    def of(cls, model: pm.Model) -> "Chain":
        return cls._all.get(model) or cls._all.setdefault(model, cls())

    def join(self, step: CheckedStep) -> None:
        if step.depth is not None:
            self.steps[step.names[0]] = step

    def begin(self, step: CheckedStep) -> None:
        """PyMC starts all of a chain's steps before it runs any, so the first clears the rest."""
        if not self.forming:
            self.steps.clear()
            self.stale, self.rng = {}, np.random.default_rng(0)
            self.forming = self.watching = True
        self.join(step)

    def enter(self, model: pm.Model, settled: bool) -> None:
        self.forming, self.watching = False, self.watching and not settled
        if not hasattr(self, "joint") or self.joint.factors != model.basic_RVs + model.potentials:
            self.joint = Joint(model)

    def latents(self) -> list[CheckedStep]:
        """The steps that draw latent variables, in the order in which to draw them afresh."""
        return sorted(self.steps.values(), key=lambda step: -(step.depth or 0))

    def _unmodelled(self) -> list[CheckedStep]:
        return [step for step in self.latents() if step.names[0] in self.joint.placeholders]

    def _density(self, point: Point, without: Collection[Variable] = ()) -> Terms:
        """The model's terms. A placeholder has the law from which its step draws it."""
        added = [term for step in self._unmodelled() for term in step.log_conditional(point, point)]
        return self.joint(point, without) + added

    def _drawn(self, point: Point, steps: Iterable[CheckedStep]) -> Point:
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
        without = step.ignored(self.joint)

        def possible(there: Point) -> bool:
            return is_finite(self.joint(there, without))

        def agrees_at(given: Point) -> bool:
            def gap(there: Point) -> Terms:
                parts = [step.log_conditional(given, there)]
                parts += [each.log_conditional(there, there) for each in out]
                return self._density(there, without) + [-term for part in parts for term in part]

            return not varies(gap, [self._drawn(given, [step, *out]) for _ in range(_PROBES)])

        here = self._drawn(point, self._unmodelled())
        if possible(here) and not step.has_support(self._drawn(here, [step]), possible):
            return False
        if not agrees_at(here):
            return False
        try:
            # A mistake can cancel at the start, where a scale is 1 and a coefficient is 0.
            generic = self.joint.nearby(point, [v.name for v in self.joint.values], self.rng)
            return agrees_at(self._drawn(generic, self._unmodelled()))
        except ValueError:  # The inputs need not be valid at a point that no chain reaches.
            return True

    def _refuse_if_read(
        self, reader: str, density: Callable[[Point], Terms], point: Point, moved: Point, name: str
    ) -> None:
        """Refuse if the odds of the values `moved` depend on the stale variable `name`."""
        if name in self.steps:
            other = self._drawn(point, [self.steps[name]])
        else:
            other = self.joint.nearby(point, [name], self.rng)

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
                self._refuse_if_read(f"the step on {[*others]}", self.joint, point, others, name)
            if name in old:
                del self.stale[name]
            elif name not in step._integrated.union(step.names):
                moved = {n: v for n, v in self._drawn(point, [step]).items() if v is not point[n]}
                self._refuse_if_read(step.title, self._density, point, moved, name)

    def after(self, step: CheckedStep, point: Point, integrated: set[str]) -> None:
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
        return self._joint(point)

    def probe(self, point: Point) -> Point:
        return self._joint.nearby(point, self.moves(), self.rng)

    def has_support(self, point: Point, possible: Callable[[Point], bool]) -> bool:
        # A move of the cut-points may leave the latent values outside their intervals.
        return True

    def verify(self, chain: Chain, point: Point) -> set[str]:
        if not hasattr(self, "_joint"):
            self._joint: Joint = Joint(self.marginal)
        latent = {v.name for v in chain.joint.values} - {v.name for v in self._joint.values}
        # What `marginal` leaves out is not integrated unless it has a link to what the step moves.
        linked = set(self.moves()) | (latent & chain.joint.placeholders)
        for _ in latent:
            linked = linked.union(*(each & latent for each in chain.joint.reads if each & linked))
        latent &= linked
        out = [step for step in chain.latents() if step.names[0] in latent]
        # Only a latent variable that one of our steps draws has a known conditional.
        if len(out) == len(latent) and not chain.agrees(self, point, out):
            raise self.refusal(chain, point, out)
        return latent
