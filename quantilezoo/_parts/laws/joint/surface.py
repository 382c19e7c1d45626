"""The joint model's posterior as the Hamiltonian step sees it.

The spreads and tilts of the quantile function follow random walks over the knots, with unknown sds.
The rows' scores give a normal approximation to the likelihood. Under it each walk has an eigenbasis
whose coordinates are uncorrelated at every sd, and the step moves them in standard units. So a walk
that the rows pin down stays where it is when its sd moves, and one that they leave free shrinks
with it (Papaspiliopoulos, Roberts and Skold, 2007). A poor approximation costs speed and never
accuracy. The path bounces off the *walls*, which are the constraints that keep quantiles from
crossing.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from quantilezoo._numerics.rows import evenly_spaced
from quantilezoo._parts.approximation import Approximation, Block
from quantilezoo._parts.density import Recent, State
from quantilezoo._parts.laws.joint.kernels import path as joint_path
from quantilezoo._parts.laws.joint.kernels import spline as kernels
from quantilezoo._parts.laws.joint.kernels.path import JointData, JointMetric, JointStart, Scores
from quantilezoo._parts.laws.joint.spline import SplineLaw
from quantilezoo._parts.laws.joint.walks import Eigenbasis
from quantilezoo.custom_steps.internal import LocalDensity, Point, whitening_of_draws

#: The scores are taken at so many draws, or at fewer past so many rows times draws.
_SCORED, _SCORED_CELLS = 8, 40_000
_TILE_CELLS = 500_000
#: The gradients at so many draws give the approximation's linear term.
_GRADIENTS = 32
#: A guess at the posterior sd of a walk's log sd, and the fewest draws that may correct a metric.
_LOG_SD_SCALE, _LEAST_POINTS = 0.4, 30
#: A tilt that goes this share of the way to a wall in some draw counts as meeting it.
_NEAR_WALL = 0.9
#: The curvature that a knot is given even if no row lies near it.
_RIDGE = 0.2
#: Kinks and bounces make errors that fall only slowly with the step size.
_ACCEPTANCE = 0.7


def _some(points: list[Point], most: int) -> list[Point]:
    """At most `most` of the points, evenly spaced and including the last."""
    return [points[-1 - k] for k in evenly_spaced(len(points), most)]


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
        middles = block_diag(*(np.kron(k.middle_precision, np.eye(k.width)) for k in walks))
        rows = density.seen[0], density.rows.count, kernels.no_hints(len(density.rows))
        prior = np.array([walk.mean for walk in walks])[owners], owners, steps, middles, sds
        walls = law.hull.walls if law.directions else (np.zeros((0, 0, 0)), np.zeros(0))
        self.data = JointData(*rows, law.segments, law.knots.stretches, *prior, *walls)
        self._known = Recent[tuple[JointMetric, Scores]](sorted({*self.needs} - {*self.sds}))

    def _values(self, point: Point) -> np.ndarray:
        return np.concatenate([each.ravel() for each in self.law.walked(point)])

    def _prior(self, directions: np.ndarray, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the precision of the coefficients' log prior, along the directions."""
        density, weights = self.density, self.density.weights(point)
        at = density.state(point).coefficients, *directions
        gradients = np.array([density.log_prior(each, weights)[1] for each in at]) @ directions.T
        return gradients[0], -gradients[1:]

    def start(self, point: Point, metric: JointMetric) -> JointStart:
        """The position along the location's directions is measured from the point."""
        size, values = len(metric.rows), self._values(point)
        logs, still = np.log([point[name] for name in self.sds]), np.zeros(size)
        bases = metric.back[size:, size:] @ (values - metric.centre)
        precisions = joint_path.eigen_precisions(self.data, metric, logs)
        standard = (bases - metric.linear / precisions) * np.sqrt(precisions)
        position, unscaled = np.concatenate([still, standard, logs]), np.append(still, bases)
        rows = self.density.location(point), self.law.log_scales(self.data.record, point)
        return JointStart(
            position, unscaled, values, *rows, *self._prior(metric.coefficients, point)
        )

    def around(self, point: Point, metric: JointMetric, step_size: float) -> LocalDensity:
        density, arguments = self.density, (self.data, metric, self.start(point, metric))
        end: list[Scores] = []

        def log_density(move: np.ndarray, exact: bool) -> tuple[float, np.ndarray]:
            return joint_path.posterior(
                *arguments, move, joint_path.likelihood(*arguments, move, exact)
            )

        def at_start(point: Point) -> tuple[JointMetric, Scores]:
            return metric, joint_path.likelihood(*arguments, np.zeros(len(metric.force)), True)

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
            sds = np.exp(position[len(metric.forward) :])
            found |= {name: sds[k, ...] for k, name in enumerate(self.sds)}
            for last in end:
                self._known.keep(point | found, (metric, last))
            return found

        return LocalDensity(len(metric.force), log_density, values, path, _ACCEPTANCE)

    # Tuning.

    def _directions(self, points: list[Point]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The directions in which the coefficients move.

        Returns how each moves the coefficients, how it moves the rows' locations, and the map from
        the coefficients back to the directions.
        """
        self.shared.learn(points)
        block, density, design = self.block, self.density, self.density.designs[0]
        cholesky = block.cholesky(np.median([density.weights(point) for point in points], axis=0))
        units = np.eye(block.pattern.dense, len(block.columns), block.pattern.levels)
        moves = [block.placed(cholesky.solve_upper(unit)) for unit in units]
        leading = [block.placed(unit) for unit in units]
        if (beta := density.terms[0]).design(density.rows).factors:
            # As the errors' skewness changes, every level's median must move at once.
            both = np.zeros((2, density.size))
            rise, totals = beta.prior.mean + self.law.constant, design.totals(density.rows.count)
            both[:, : len(rise)] = beta.to_basis(rise), totals[: len(rise)]
            moves.append(both[0] / density.rows.information[:, 0].sum() ** 0.5)
            leading.append(both[1])
        found = np.array(moves)
        return found, design.dot(found), np.linalg.solve(leading @ found.T, leading).copy()

    def _outer_product(self, moves: np.ndarray, point: Point) -> np.ndarray:
        """The summed outer product of the rows' scores, in the directions and the walks' values."""
        law, mu, spreads = self.law, self.density.location(point), self.law.spreads(point)
        size, table = len(moves) + spreads.size, law.tables(spreads)
        total, step = np.zeros((size, size)), max(1, _TILE_CELLS // size)
        for rows in (slice(start, start + step) for start in range(0, len(mu), step)):
            scales = law.log_scales(record := self.data.record[rows], point)
            scores = kernels.row_scores(
                record, mu[rows], scales, table, law.knots.stretches, law.segments
            )
            scores *= np.sqrt(self.data.weights[rows, None])
            by_spread = scores[:, 1:, None] * record[:, None, law.feature_columns]
            own = moves[:, rows].T * scores[:, :1], by_spread.reshape(len(scores), -1)
            total += (both := np.hstack(own)).T @ both
        locations, by_spread = np.split(np.eye(size), [-spreads.size], axis=1)
        pairs = zip(locations, by_spread.reshape(size, *spreads.shape).copy(), strict=True)
        chain = np.array([joint_path.by_values(one, other, spreads) for one, other in pairs])
        return chain.T @ total @ chain

    def _gradient(self, metric: JointMetric, start: JointStart) -> np.ndarray:
        arguments = self.data, metric, start, np.zeros(len(metric.force))
        return joint_path.posterior(*arguments, joint_path.likelihood(*arguments, False))[1]

    def approximate_metric(self, points: list[Point]) -> JointMetric:
        """A metric from the normal approximation.

        A move of the tilts shifts the spreads by their conditional mean, and a move of either
        shifts the location.
        """
        data, directions = self.data, self._directions(_some(points, self.shared.points))
        of_coefficients, of_rows, _ = directions
        scored = _some(points, min(_SCORED, -(-_SCORED_CELLS // len(data.record))))
        curvature = np.mean([self._outer_product(of_rows, each) for each in scored], axis=0)
        prior, ridge = self._prior(of_coefficients, points[-1])[1], _RIDGE * np.eye(len(data.mean))
        curvature += block_diag(prior, data.middles + ridge)
        size, knots = len(prior), len(self.law.knots)
        root = np.linalg.cholesky(curvature[:size, :size] * (1 + 1e-10 * np.eye(size)))
        own = solve_triangular(root, np.eye(size), lower=True).T
        follows = -own @ (own.T @ curvature[:size, size:])
        rest = curvature[size:, size:] + curvature[size:, :size] @ follows
        # The log spreads lie at `a`, and the tilts at `u`.
        a, u, walks = slice(knots), slice(knots, None), np.zeros(rest.shape)
        values = np.array([*map(self._values, points)])
        sds = np.array([[point[name] for name in self.sds] for point in points])
        bases, centre = [Eigenbasis.of(data.steps[a, a], rest[a, a])], data.mean.copy()
        walks[a, a] = bases[0].directions
        if self.law.directions:
            typical = rest[a, a] + data.steps[a, a] / sds[:, 0].mean() ** 2
            shear = -np.linalg.solve(typical, rest[a, u])
            bases.append(Eigenbasis.of(data.steps[u, u], rest[u, u] + rest[u, a] @ shear))
            walks[u, u], walks[a, u] = bases[1].directions, shear @ bases[1].directions
            centre[a] -= shear @ values[:, u].mean(axis=0)
        forward = np.block([[own, follows @ walks], [np.zeros(follows.T.shape), walks]]).copy()
        back = np.linalg.inv(forward)
        eigenvalues = np.concatenate([each.eigenvalues for each in bases])
        # The linear term is set to give the draws' mean, which allows for the walls.
        variances = 1 / (1 + eigenvalues / sds[:, data.owners] ** 2)
        linear = back[size:, size:] @ (values.mean(axis=0) - centre) / variances.mean(axis=0)
        scales = np.append(np.ones(len(forward)), [_LOG_SD_SCALE] * len(bases))
        maps = forward, back, centre, walks[u, u].copy()
        metric = JointMetric(*directions, *maps, eigenvalues, linear, np.diag(scales), 0 * scales)
        if points[1:] and self._meets_walls(values[:, u]):
            return metric
        # The draws' mean is a noisy guide where a walk's sd is small, and that noise would hold the
        # sd where it is. Away from the walls, the gradients are a better one.
        found, at = [], slice(size, len(forward))
        for start in (self.start(point, metric) for point in _some(points, _GRADIENTS)):
            roots = np.sqrt(joint_path.eigen_precisions(data, metric, start.position[at.stop :]))
            found.append((self._gradient(metric, start) + start.position)[at] * roots)
        return metric._replace(linear=linear + np.mean(found, axis=0))

    def _meets_walls(self, tilts: np.ndarray) -> bool:
        width = self.law.directions
        return width > 0 and self.law.hull.depths(tilts.reshape(-1, width)).max() > _NEAR_WALL

    def _corrected(self, metric: JointMetric, points: list[Point]) -> JointMetric:
        """Refine a metric by the draws and their gradients, which show what the scores miss."""
        starts, size = [self.start(point, metric) for point in points], len(metric.rows)
        draws = np.array([start.position for start in starts]) / metric.whitening.diagonal()
        for draw, point, start in zip(draws, points, starts, strict=True):
            location = metric.from_coefficients @ self.density.state(point).coefficients
            draw[:size] = metric.back[:size] @ np.append(location, start.values)
        gradients = np.array([self._gradient(metric, start) for start in starts])
        # The last sd moves by itself, as `drift` needs.
        parts = slice(-1), slice(-1, None)
        change = block_diag(*(whitening_of_draws(draws[:, k], gradients[:, k]) for k in parts))
        force = gradients.mean(axis=0) @ change
        return metric._replace(whitening=metric.whitening @ change, force=force)

    def metric(self, points: list[Point], last: JointMetric | None) -> JointMetric:
        if last is None:
            return self.approximate_metric(points)
        with suppress(np.linalg.LinAlgError, ValueError):
            found = self.approximate_metric(points)
            if len({point["spread"].tobytes() for point in points}) >= _LEAST_POINTS:
                found = self._corrected(found, points)
            last = found if np.isfinite(found.whitening).all() else last
        return last
