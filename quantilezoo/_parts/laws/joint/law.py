"""The joint law with its steps. It has no latent variables, and so no Gibbs sweep."""

import math
from dataclasses import dataclass

import numpy as np
import pymc as pm

from quantilezoo._messages import Argument, Message
from quantilezoo._parts.approximation import Approximation
from quantilezoo._parts.laws.joint.kernels import spline as kernels
from quantilezoo._parts.laws.joint.scale_step import ScaleLikelihood, ScaleStep
from quantilezoo._parts.laws.joint.scales import EFFECT, SD
from quantilezoo._parts.laws.joint.spline import SplineLaw
from quantilezoo._parts.laws.joint.start import start_from
from quantilezoo._parts.laws.joint.surface import JointSurface
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.updates import Update
from quantilezoo.custom_steps import WhitenedHamiltonian
from quantilezoo.custom_steps.internal import Point, Stats, Step


@dataclass(kw_only=True, eq=False, repr=False)
class WalkSdStep(Step):
    """Draws each random walk's sd given its values, so that no quantiles can come to cross.

    It proposes the sd as if its log had a flat prior, and accepts by the true prior.
    """

    name = "walk_sds"
    law: SplineLaw

    def update(self, point: Point) -> tuple[Point, Stats]:
        changed = {}
        for each, values in zip(self.law.vectors, self.law.walked(point), strict=True):
            steps, sd = each.walk.root[each.walk.is_step] @ values, each.walk.sd
            old = float(point[sd.name])
            new = math.sqrt(np.vdot(steps, steps) / self.rng.chisquare(steps.size))
            ratio = sd.prior.alpha * np.log(new / old) - sd.prior.beta * (new - old)
            if ratio > -self.rng.exponential():
                changed[sd.name] = np.asarray(new)
        return changed, {}


class Joint(SplineLaw):
    """The joint law, with the steps that sample its parameters."""

    def no_sweep(self, r: Regression) -> str:
        mend = ". Leave it out: the samplers 'auto' and 'nuts' need no latent variables."
        other = [" With ", Argument("error", "al"), " there is no joint law."] * bool(self.cause)
        return Message(f"there is none for {self.title}{mend}", *other)

    def dispersed_start(self, r: Regression, point: Point, rng: np.random.Generator) -> Point:
        with np.errstate(all="ignore"):
            return start_from(JointSurface(Approximation(r.density()), self), point, rng)

    def hamiltonian(self, model: pm.Model, shared: Approximation) -> Step:
        surface = JointSurface(shared, self)
        return WhitenedHamiltonian([model[name] for name in surface.moved], marginal=surface)

    def marginal_updates(
        self, r: Regression, model: pm.Model, shared: Approximation, auto: bool
    ) -> list[Update]:
        walks = [each.walk for each in self.vectors]
        sds = [model[walk.sd.name] for walk in walks]
        found = [Update(WalkSdStep(sds, law=self))]
        if not self.scales:
            return found
        y, count = shared.density.seen[0], shared.density.rows.count
        stretches, hints = self.knots.stretches, kernels.no_hints(len(y))

        def likelihood(point: Point) -> ScaleLikelihood:
            mu, table = shared.density.location(point), self.tables(self.spreads(point))

            def at(scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
                logs, slopes = kernels.scale_slopes(y, mu, scales, table, stretches, hints)
                return count * logs, count * slopes

            return at

        step = ScaleStep(
            [model[name] for name in (EFFECT, SD, "spread")],
            scales=self.scales,
            table=y[:, self.feature_columns.stop :],
            count=count,
            likelihood=likelihood,
            walk=walks[0],
        )
        return [*found, Update(step)]
