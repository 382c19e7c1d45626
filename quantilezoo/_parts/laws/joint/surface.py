"""The joint model's posterior as the Hamiltonian step sees it.

The spreads and tilts of the quantile function follow random walks over the knots, with unknown sds.
The rows' scores give a normal approximation to the likelihood. Under it each walk has an eigenbasis
whose coordinates are uncorrelated at every sd, and the step moves them in standard units. So a walk
that the rows pin down stays where it is when its sd moves, and one that they leave free shrinks
with it (Papaspiliopoulos, Roberts and Skold, 2007). A poor approximation costs speed and never
accuracy. The path bounces off the *walls*, which are the constraints that keep quantiles from
crossing. The standard units are linear in the sds, so that those bounce exactly too.
"""

import numpy as np
from scipy.linalg import block_diag

from quantilezoo._parts.approximation import Approximation, Block
from quantilezoo._parts.density import Recent, State
from quantilezoo._parts.laws.joint.kernels import path as joint_path
from quantilezoo._parts.laws.joint.kernels import spline as kernels
from quantilezoo._parts.laws.joint.kernels.path import JointData, JointMetric, JointStart, Scores
from quantilezoo._parts.laws.joint.spline import SplineLaw
from quantilezoo.custom_steps.internal import LocalDensity, Point

#: Kinks and bounces make errors that fall only slowly with the step size. So the acceptance to
#: tune for falls from the first to the second as the steps get shorter.
_ACCEPTANCE, _LEAST_ACCEPTANCE = 0.7, 0.5


class JointSurface:
    """Holds any first stage still. A factor's levels follow the dense columns' coefficients."""

    def __init__(self, shared: Approximation, law: SplineLaw) -> None:
        self.shared, self.density, self.law = shared, (density := shared.density), law
        self.block, self.needs = Block.all_of(shared, slice(1))[0], density.needs
        self.points = int(np.clip(4_000_000 // density.size, 12, 256))
        walks, knots = [each.walk for each in law.vectors], len(law.knots)
        self.sds = [walk.sd.name for walk in walks]
        terms = [each.name for each in density.terms if each.predictor == 0]
        #: The parameters that it moves.
        self.moved = [*terms, *self.sds, *(each.name for each in law.vectors)]
        widths = np.array([walk.width for walk in walks])
        owners = np.arange(len(walks)).repeat(widths * knots)
        sds = np.array([(walk.sd.prior.alpha, walk.sd.prior.beta) for walk in walks], float)
        # Each of a walk's steps has a density with the factor 1 / sd.
        sds[:, 0] -= widths * (knots - 1)
        steps = block_diag(*(np.kron(k.step_precision, np.eye(k.width)) for k in walks))
        middles = np.concatenate([k.middle_precision.diagonal().repeat(k.width) for k in walks])
        rows = density.seen[0], density.rows.count, kernels.no_hints(len(density.rows))
        prior = np.array([walk.mean for walk in walks])[owners], owners, steps, middles, sds
        self.data = JointData(*rows, law.segments, law.knots.stretches, *prior)
        #: The prior's last precision, after the directions and the weights that gave it.
        self._precision = (np.zeros(0),) * 3
        self._known = Recent[tuple[JointMetric, Scores]](sorted({*self.needs} - {*self.sds}))

    def _values(self, point: Point) -> np.ndarray:
        return np.concatenate([each.ravel() for each in self.law.walked(point)])

    def _prior(self, directions: np.ndarray, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the precision of the coefficients' log prior, along the directions."""
        density, weights = self.density, self.density.weights(point)
        if self._precision[0] is not directions or self._precision[1] is not weights:
            gradients = np.array([density.log_prior(each, weights)[1] for each in directions])
            self._precision = directions, weights, -gradients @ directions.T
        gradient = density.log_prior(density.state(point).coefficients, weights)[1]
        return directions @ gradient, self._precision[2]

    def start(self, point: Point, metric: JointMetric) -> JointStart:
        """The position along the location's directions is measured from the point."""
        size, values = len(metric.rows), self._values(point)
        sds, still = np.array([point[name] for name in self.sds]), np.zeros(size)
        bases = metric.back[size:, size:] @ (values - metric.centre)
        means, scales = joint_path.units(self.data, metric, sds)
        position = np.concatenate([still, (bases - means) / scales, sds])
        unscaled = np.concatenate([still, bases])
        rows = self.density.location(point), self.law.log_scales(self.data.record, point)
        return JointStart(
            position, unscaled, values, *rows, *self._prior(metric.coefficients, point)
        )

    def around(self, point: Point, metric: JointMetric, step_size: float) -> LocalDensity:
        density, arguments = self.density, (self.data, metric, self.start(point, metric))
        end: list[Scores] = []

        def log_density(move: np.ndarray, exact: bool) -> tuple[float, np.ndarray]:
            there = *arguments, joint_path.moved(*arguments, move)
            return joint_path.posterior(*there, joint_path.likelihood(*there, exact))

        def at_start(point: Point) -> tuple[JointMetric, Scores]:
            here = joint_path.moved(*arguments, np.zeros(len(metric.force)))
            return metric, joint_path.likelihood(*arguments, here, True)

        def path(momentum: np.ndarray, n_steps: int, size: float) -> tuple[np.ndarray, float]:
            known, first = self._known.get(point, at_start)
            first = first if known is metric else self._known.keep(point, at_start(point))[1]
            move, ratio, last = joint_path.path(*arguments, first, momentum, n_steps, size)
            end.append(last)
            return move, ratio

        def values(move: np.ndarray) -> Point:
            (position, location, walked) = joint_path.moved(*arguments, move)
            knots = len(self.law.knots)
            there = density.state(point).coefficients + location @ metric.coefficients
            found = density.values(State(there, density.predictors(there)))
            found |= {"spread": np.exp(walked[:knots])}
            found |= {"tilt": walked[knots:]} if self.law.directions else {}
            sds = position[len(metric.forward) :]
            found |= {name: sds[k, ...] for k, name in enumerate(self.sds)}
            for last in end:
                self._known.keep(point | found, (metric, last))
            return found

        acceptance = min(_LEAST_ACCEPTANCE + _ACCEPTANCE * step_size, _ACCEPTANCE)
        return LocalDensity(len(metric.force), log_density, values, path, acceptance)
