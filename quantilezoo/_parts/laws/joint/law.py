"""The joint law with its steps. It has no latent variables, and so no Gibbs sweep."""

import math
from dataclasses import dataclass

import numpy as np
import pymc as pm

from quantilezoo._messages import Argument, Message
from quantilezoo._parts.approximation import Approximation
from quantilezoo._parts.laws.joint.kernels import spline as kernels
from quantilezoo._parts.laws.joint.parameters import Walked
from quantilezoo._parts.laws.joint.scale_step import ScaleLikelihood, ScaleStep
from quantilezoo._parts.laws.joint.scales import EFFECT, SD
from quantilezoo._parts.laws.joint.spline import SplineLaw
from quantilezoo._parts.laws.joint.start import start_from
from quantilezoo._parts.laws.joint.tuning import TunableSurface
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.updates import Update
from quantilezoo.custom_steps import WhitenedHamiltonian
from quantilezoo.custom_steps.internal import Point, Stats, Step

#: A walk's sd may have collapsed if it is under this share of its prior mean.
_COLLAPSED = 0.003


@dataclass(kw_only=True, eq=False, repr=False)
class WalkSdStep(Step):
    """Draws each random walk's sd given its values, so that no quantiles can come to cross.

    It proposes the sd as if its log had a flat prior, and accepts by the true prior. Neither this
    nor a Hamiltonian path can quickly mend an sd that is many times too small. So in tuning it
    also tries to stretch such a walk together with its sd.
    """

    name = "walk_sds"
    law: SplineLaw
    regression: Regression

    def _stretched(self, point: Point, each: Walked, values: np.ndarray) -> Point:
        """The walk and its sd after a Metropolis-Hastings move, or nothing if that is rejected."""
        r, factor = self.regression, self.rng.lognormal(0, 2)
        middle, sd = values[~each.walk.is_step], each.walk.sd.name
        (new,), after = each.decode((middle + factor * (values - middle)).reshape(1, -1))
        tried = {each.name: new, sd: np.asarray(factor * point[sd])}
        both = {name: np.stack([point[name], (point | tried)[name]]) for name in r.parameters}
        jacobian = np.sum(after - each.decode(values.reshape(1, -1))[1])
        jacobian += (1 + values.size - middle.size) * np.log(factor)
        with np.errstate(all="ignore"):
            ratio = np.diff(r.log_prior(both) + r.log_likelihood(both, r.distinct[0]))[0] + jacobian
        return tried if ratio > -self.rng.exponential() else {}

    def update(self, point: Point) -> tuple[Point, Stats]:
        changed: Point = {}
        for each, values in zip(self.law.vectors, self.law.walked(point), strict=True):
            steps, sd = each.walk.root[each.walk.is_step] @ values, each.walk.sd
            old = float(point[sd.name])
            if self.tune and old < _COLLAPSED * sd.guess:
                changed |= self._stretched(point | changed, each, values)
                continue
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
            return start_from(TunableSurface(Approximation(r.density()), self), point, rng)

    def tunes_once(self, r: Regression) -> bool:
        return len(r.terms) == 1 and not (r.rows.x.factors or self.scales)

    def hamiltonian(self, model: pm.Model, shared: Approximation) -> Step:
        surface = TunableSurface(shared, self)
        return WhitenedHamiltonian([model[name] for name in surface.moved], marginal=surface)

    def marginal_updates(
        self, r: Regression, model: pm.Model, shared: Approximation, auto: bool
    ) -> list[Update]:
        walks = [each.walk for each in self.vectors]
        names = [name for each in self.vectors for name in (each.walk.sd.name, each.name)]
        found = [Update(WalkSdStep([model[name] for name in names], law=self, regression=r))]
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
