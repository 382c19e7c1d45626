"""How the joint model's Hamiltonian step learns its metric from the draws of tuning."""

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from quantilezoo._numerics.kernels.record import VALUE
from quantilezoo._numerics.rows import evenly_spaced
from quantilezoo._parts.laws.joint.kernels import path as joint_path
from quantilezoo._parts.laws.joint.kernels import spline as kernels
from quantilezoo._parts.laws.joint.kernels.hull import Walls
from quantilezoo._parts.laws.joint.kernels.path import JointMetric, JointStart
from quantilezoo._parts.laws.joint.sorting import UNSORTED, sorted_rows
from quantilezoo._parts.laws.joint.surface import JointSurface
from quantilezoo._parts.laws.joint.walks import Eigenbasis
from quantilezoo.custom_steps.internal import Point, whitening_of_draws

#: The scores are taken at so many draws, or at fewer past so many rows times draws.
_SCORED, _SCORED_CELLS = 8, 40_000
_TILE_CELLS = 500_000
#: The gradients at so many draws give the approximation's linear term.
_GRADIENTS = 32
#: A guess at the relative error of a walk's sd, and the fewest draws that may correct a metric.
_SD_ERROR, _LEAST_POINTS = 0.4, 30
#: A tilt that goes this share of the way to a wall in some draw counts as meeting it.
_NEAR_WALL = 0.9
#: The curvature that a knot is given even if no row lies near it.
_RIDGE = 0.2
#: From so many rows on, sorted ones are tried for steering at a few draws. They are kept if the
#: variances of the whitened gradient's errors add up to less than the last number.
_MANY_ROWS, _TRIED, _MOST_ERROR = 2000, 8, 0.2


def _some(points: list[Point], most: int) -> list[Point]:
    """At most `most` of the points, evenly spaced and including the last."""
    return [points[-1 - k] for k in evenly_spaced(len(points), most)]


def _tangents(eigenvalues: np.ndarray, linear: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """`JointMetric.tangents`, at the sd of each coordinate's walk."""
    variances = 1 / (1 + eigenvalues / sds**2)
    means, scales, of_prior = linear * variances, np.sqrt(variances), 1 - variances
    by_mean, by_scale = 2 * means * of_prior / sds, scales * of_prior / sds
    return np.array([means - by_mean * sds, by_mean, scales * variances, by_scale])


class TunableSurface(JointSurface):
    @cached_property
    def _walls(self) -> Walls:
        if self.law.directions:
            return self.law.hull.walls(len(self.law.knots))
        return Walls(np.zeros((0, 0, 0)), *np.zeros((2, 0, 0)))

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
            both = np.hstack(own)
            total += both.T @ both
        locations, by_spread = np.split(np.eye(size), [-spreads.size], axis=1)
        pairs = zip(locations, by_spread.reshape(size, *spreads.shape).copy(), strict=True)
        chain = np.array([joint_path.by_values(one, other, spreads) for one, other in pairs])
        return chain.T @ total @ chain

    def _gradients(self, metric: JointMetric, start: JointStart) -> tuple[np.ndarray, np.ndarray]:
        """That of the likelihood in the values, and that of the posterior in the move."""
        here = self.data, metric, start, (start.position, np.zeros(len(metric.rows)), start.values)
        scores = joint_path.likelihood(*here, False)
        return scores[1], joint_path.posterior(*here, scores)[1]

    def approximate_metric(self, points: list[Point]) -> JointMetric:
        """A metric from the normal approximation.

        A move of the tilts shifts the spreads by their conditional mean, and a move of either
        shifts the location.
        """
        data, directions = self.data, self._directions(_some(points, self.shared.points))
        of_coefficients, of_rows, _ = directions
        scored = _some(points, int(np.clip(_SCORED_CELLS // len(data.record), 1, _SCORED)))
        curvature = np.mean([self._outer_product(of_rows, each) for each in scored], axis=0)
        prior, ridge = self._prior(of_coefficients, points[-1])[1], data.middles + _RIDGE
        curvature += block_diag(prior, np.diag(ridge))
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
        means = sds.mean(axis=0)[data.owners]
        linear = back[size:, size:] @ (values.mean(axis=0) - centre) * (1 + eigenvalues / means**2)
        scales = np.append(np.ones(len(forward)), _SD_ERROR * sds.mean(axis=0))
        maps = forward, back, centre, walks[u, u].copy()
        units = eigenvalues, linear, _tangents(eigenvalues, linear, means)
        metric = JointMetric._make(
            (*directions, *maps, *units, np.diag(scales), 0 * scales, self._walls, UNSORTED)
        )
        if points[1:] and self._meets_walls(values[:, u]):
            return metric
        # The draws' mean is a noisy guide where a walk's sd is small, and that noise would hold the
        # sd where it is. Away from the walls, the gradients are a better one.
        found, at = [], slice(size, len(forward))
        for start in (self.start(point, metric) for point in _some(points, _GRADIENTS)):
            scales = joint_path.units(data, metric, start.position[at.stop :])[1]
            found.append((self._gradients(metric, start)[1] + start.position)[at] / scales)
        linear = linear + np.mean(found, axis=0)
        return metric._replace(linear=linear, tangents=_tangents(eigenvalues, linear, means))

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
        gradients = np.array([self._gradients(metric, start)[1] for start in starts])
        change = whitening_of_draws(draws, gradients)
        force, of_sd = gradients.mean(axis=0) @ change, change[-1] / np.linalg.norm(change[-1])
        force -= (force @ of_sd) * of_sd
        return metric._replace(whitening=metric.whitening @ change, force=force)

    def _quickened(self, metric: JointMetric, points: list[Point]) -> JointMetric:
        """With the walls sorted for draws like these, and the rows too if they then steer well."""
        law, record, some = self.law, self.data.record, _some(points, _TRIED)
        if law.directions:
            tilts = np.array([law.walked(point)[1] for point in points])
            metric = metric._replace(walls=law.hull.walls_around(tilts))
        if len(record) < _MANY_ROWS:
            return metric
        starts = [self.start(point, metric) for point in some]
        errors = np.array([record[:, VALUE] - each.mu for each in starts])
        if law.scales:
            errors /= np.exp([each.scales for each in starts])
        rows = sorted_rows(law, record, self.data.weights, errors, [*map(law.spreads, some)])
        if len(rows.order) < len(rows.rest):
            return metric
        quick = metric._replace(steering=rows)
        pairs = ((self._gradients(quick, k), self._gradients(metric, k)) for k in starts[::2])
        by_values, whitened = zip(*((a[0] - b[0], a[1] - b[1]) for a, b in pairs), strict=True)
        if not np.var(whitened, axis=0, ddof=1).sum() < _MOST_ERROR:
            return metric
        return metric._replace(steering=rows._replace(error=np.mean(by_values, axis=0)))

    def metric(self, points: list[Point], last: JointMetric | None) -> JointMetric:
        if last is None:
            return self.approximate_metric(points)
        with suppress(np.linalg.LinAlgError, ValueError):
            found = self._quickened(self.approximate_metric(points), points)
            if len({point["spread"].tobytes() for point in points}) >= _LEAST_POINTS:
                found = self._corrected(found, points)
            last = found if np.isfinite(found.whitening).all() else last
        return last
