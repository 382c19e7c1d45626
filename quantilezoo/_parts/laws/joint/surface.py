"""The joint model's posterior as the Hamiltonian step sees it.

The rows' scores give a normal approximation to the likelihood, called the stand-in. Under it each
random walk has eigenvectors, its `Modes`, that are uncorrelated at every step size, and the step
moves them in standard units. So a walk that the rows pin down stays where it is when its step size
moves, and one that they leave free shrinks with it (Papaspiliopoulos, Roberts and Skold, 2007). A
poor stand-in costs speed and never accuracy.

The coordinates are the location's directions, the walks' modes and the logs of the step sizes.
"""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, solve_triangular

from quantilezoo._numerics.directions import whitening
from quantilezoo._numerics.indexed import indexed, located, pulled
from quantilezoo._numerics.kernels import spline as kernels
from quantilezoo._numerics.kernels.joint_path import Likelihood
from quantilezoo._numerics.kernels.walks import (
    by_walks,
)
from quantilezoo._numerics.rows import evenly_spaced
from quantilezoo._parts.laws.joint.path import Directions, Frame, Path
from quantilezoo._parts.laws.joint.walks import Modes
from quantilezoo._parts.linearised import Linearised
from quantilezoo.custom_steps.internal import Patch, Point, whitening_of_draws

if TYPE_CHECKING:
    from quantilezoo._parts.laws.joint.law import Joint

#: The scores are taken at so many draws, or at fewer past so many rows times draws.
_SCORED, _SCORED_CELLS = 8, 40_000
_TILE_CELLS = 500_000
#: The gradients at so many draws give the stand-in's slopes.
_PULLED = 32
#: A guess at the posterior sd of a step size's log, and the fewest draws that may correct a frame.
_SIZE_SD, _LEAST_POINTS = 0.4, 30
#: A tilt that is this deep in some draw counts as meeting a wall.
_NEAR_WALL = 0.9
#: The curvature that a knot is given even if no row lies near it.
_RIDGE = 0.2
#: Kinks and bounces make errors that fall only slowly with the length of a leap.
_ACCEPTANCE = 0.7


def _some(points: list[Point], most: int) -> list[Point]:
    """At most `most` of the points, evenly spaced and including the last."""
    return [points[-1 - k] for k in evenly_spaced(len(points), most)]


class JointSurface:
    def __init__(self, linear: Linearised, law: "Joint") -> None:
        self.linear, self.law, self.needs = linear, law, linear.needs
        self.points = int(np.clip(4_000_000 // len(linear.mean), 12, 256))
        self.walks, rows = [each.walk for each in law.vectors], linear.rows
        self.likelihood_needs = sorted({*self.needs} - {walk.size.name for walk in self.walks})
        self.record = np.ascontiguousarray(rows.record)
        #: The prior precision of the walks' values: from their steps, at a step size of 1, and from
        #: their values at the middle knot.
        self.steps, self.middles = (
            block_diag(*(np.kron(w.precisions[k], np.eye(w.width)) for w in self.walks))
            for k in (0, 1)
        )
        widths = np.array([walk.width for walk in self.walks])
        self.owners = np.arange(len(self.walks)).repeat(widths * len(law.knots))
        self.mean = np.array([walk.mean for walk in self.walks])[self.owners]
        self.sizes = np.array([(w.size.prior.alpha, w.size.prior.beta) for w in self.walks], float)
        self.sizes[:, 0] -= widths * (len(law.knots) - 1)
        knots = law.segments, law.knots.stretches
        self.rows = self.record, rows.count, kernels.no_hints(len(rows)), *knots, self.mean
        self.walls = law.hull.walls if law.directions else (np.zeros((0, 0, 0)), np.zeros(0))
        #: The last path's two ends, each with its frame and variables, and its likelihood.
        self.ends: list[tuple[list[object], Likelihood]] = []

    def walked(self, point: Point) -> np.ndarray:
        return np.concatenate([each.ravel() for each in self.law.walked(point)])

    def scales(self, point: Point) -> np.ndarray:
        return self.law.log_scales(self.record, point)

    def moves(self, directions: Directions, point: Point) -> np.ndarray:
        """How each direction moves the rows' locations."""
        linear, error = self.linear, self.linear.place(point).error
        if linear.lean is None or error is None:
            return directions.rows
        return directions.rows + np.outer(
            directions.coefficients[linear.slices[linear.lean]], error
        )

    def location_prior(self, directions: Directions, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the curvature of the coefficients' log prior, along the directions."""
        linear, here = self.linear, self.linear.flat(point)
        pull = (linear.mean - here) @ directions.prior_pull
        bend = directions.coefficients.T @ directions.prior_pull
        if linear.varying and directions.products is not None:
            pull -= linear.varying.times(point, here) @ directions.coefficients
            bend += linear.varying.curvature(point, directions.products)
        return pull, bend

    def around(self, point: Point, frame: Frame, leap: float) -> Patch:
        path = Path(self, frame, point)
        return Patch(len(frame.turn), path.slope, path.values, path.run, _ACCEPTANCE)

    # Tuning.

    def _directions(self, points: list[Point]) -> Directions:
        linear, rows, prior = self.linear, self.linear.rows, self.linear.fixed_precision
        if linear.varying:
            prior = prior + linear.varying.matrix(linear.varying.typical(points))
        following, roughly = linear.following()
        second = np.ones(len(following), bool)  # A first stage is held still.
        for name in (name for name in linear.slices if name.startswith("first_stage_")):
            second[linear.slices[name]] = False
        curvature, at = sparse.csr_array(linear.curvature(points) + prior), np.flatnonzero(second)
        own = np.zeros((len(second), np.count_nonzero(free := second & ~following)))
        own[at] = whitening(curvature[at][:, at], following[at], roughly).directions
        coefficients = linear.conditioning @ own
        leading = linear.by_basis(lambda basis: basis.working.inverse)[free].toarray()
        if indexed(rows.x).factors:
            # As the errors' skewness changes, every level's median must move at once.
            both, beta = np.zeros((2, len(second))), linear.slices["beta"]
            both[:, beta] = linear.regression.basis.constant, pulled(rows.x, rows.count)
            coefficients = np.column_stack([coefficients, both[0] / rows.information.sum() ** 0.5])
            leading = np.vstack([leading, both[1]])
        moves = {name: coefficients[where].T.copy() for name, where in linear.slices.items()}
        moved = located(rows.x, moves["beta"])
        for each in (each for each in linear.effects if each.stage == 0):
            moved += located(getattr(rows, each.name), moves[each.name])
        back = np.linalg.solve(leading @ coefficients, leading)
        products = linear.varying.products(coefficients) if linear.varying else None
        pull = linear.root.T @ (linear.root @ coefficients)
        return Directions(coefficients, np.ascontiguousarray(moved), back, pull, products)

    def _outer_product(self, directions: Directions, point: Point) -> np.ndarray:
        """The summed outer product of the rows' scores, in the directions and the walks' values."""
        law, eta, count = self.law, self.linear.place(point).eta, self.linear.rows.count
        spreads, moves = law.spreads(point), self.moves(directions, point)
        size, table = len(directions.rows) + spreads.size, law.tables(spreads)
        total, step = np.zeros((size, size)), max(1, _TILE_CELLS // size)
        for rows in (slice(start, start + step) for start in range(0, len(eta), step)):
            scales = law.log_scales(record := self.record[rows], point)
            scores = kernels.row_scores(
                record, eta[rows], scales, table, law.knots.stretches, law.segments
            )
            scores *= np.sqrt(count[rows, None])
            by_spread = scores[:, 1:, None] * record[:, None, law.feature_columns]
            own = moves[:, rows].T * scores[:, :1], by_spread.reshape(len(scores), -1)
            total += (both := np.hstack(own)).T @ both
        locations, by_spread = np.split(np.eye(size), [-spreads.size], axis=1)
        pairs = zip(locations, by_spread.reshape(size, *spreads.shape).copy(), strict=True)
        chain = np.array([by_walks(one, other, spreads) for one, other in pairs])
        return chain.T @ total @ chain

    def by_stand_in(self, points: list[Point]) -> Frame:
        """A frame from the normal approximation.

        A move of the tilts shifts the spreads by their conditional mean, and a move of either
        shifts the location.
        """
        directions = self._directions(_some(points, self.linear.points))
        scored = _some(points, min(_SCORED, -(-_SCORED_CELLS // len(self.record))))
        curvature = np.mean([self._outer_product(directions, each) for each in scored], axis=0)
        bend, ridge = (
            self.location_prior(directions, points[-1])[1],
            _RIDGE * np.eye(len(self.mean)),
        )
        curvature += block_diag(bend, self.middles + ridge)
        size, knots = len(directions.rows), len(self.law.knots)
        root = np.linalg.cholesky(curvature[:size, :size] * (1 + 1e-10 * np.eye(size)))
        own = solve_triangular(root, np.eye(size), lower=True).T
        follows = -own @ (own.T @ curvature[:size, size:])
        rest = curvature[size:, size:] + curvature[size:, :size] @ follows
        a, u, walks = slice(knots), slice(knots, None), np.zeros(rest.shape)
        walked = np.array([*map(self.walked, points)])
        sizes = np.array([[point[walk.size.name] for walk in self.walks] for point in points])
        modes, centre = [Modes.of(self.steps[a, a], rest[a, a])], self.mean.copy()
        walks[a, a] = modes[0].directions
        if self.law.directions:
            typical = rest[a, a] + self.steps[a, a] / sizes[:, 0].mean() ** 2
            shear = -np.linalg.solve(typical, rest[a, u])
            modes.append(Modes.of(self.steps[u, u], rest[u, u] + rest[u, a] @ shear))
            walks[u, u], walks[a, u] = modes[1].directions, shear @ modes[1].directions
            centre[a] -= shear @ walked[:, u].mean(axis=0)
        forward = np.block([[own, follows @ walks], [np.zeros(follows.T.shape), walks]])
        back, stiffness = np.linalg.inv(forward), np.concatenate([each.stiffness for each in modes])
        # The stand-in's slope is set to give the draws' mean, which allows for the constraint.
        variances = 1 / (1 + stiffness / sizes[:, self.owners] ** 2)
        pulls = back[size:, size:] @ (walked.mean(axis=0) - centre) / variances.mean(axis=0)
        turn = np.diag(np.append(np.ones(len(forward)), [_SIZE_SD] * len(modes)))
        found = stiffness, pulls, self.owners
        forward = np.ascontiguousarray(forward)
        frame = Frame(
            directions, forward, back, centre, found, turn, walks[u, u].copy(), np.zeros(len(turn))
        )
        if points[1:] and self._meets_walls(walked[:, u]):
            return frame
        # The draws' mean is a noisy guide where a step size is small, and that noise would hold the
        # size where it is. Away from the walls, the gradients are a better one.
        paths = (Path(self, frame, point) for point in _some(points, _PULLED))
        pulls = np.mean([path.pulls() for path in paths], axis=0)
        return replace(frame, modes=(stiffness, pulls, self.owners))

    def _meets_walls(self, tilts: np.ndarray) -> bool:
        width = self.law.directions
        return width > 0 and self.law.hull.depths(tilts.reshape(-1, width)).max() > _NEAR_WALL

    def _corrected(self, frame: Frame, points: list[Point]) -> Frame:
        """Refine a frame by the draws and their gradients, which show what the scores miss."""
        paths, still = [Path(self, frame, point) for point in points], np.zeros(len(frame.turn))
        draws = np.array([path.coordinates() for path in paths]) / frame.turn.diagonal()
        slopes = np.array([path.slope(still, False)[1] for path in paths])
        # The last size moves by itself, as `drifted` needs.
        parts = (
            whitening_of_draws(draws[:, k], slopes[:, k]) for k in (slice(-1), slice(-1, None))
        )
        turn = block_diag(*parts)
        return replace(frame, turn=frame.turn @ turn, push=slopes.mean(axis=0) @ turn)

    def frame(self, points: list[Point], last: Frame | None) -> Frame:
        if last is None:
            return self.by_stand_in(points)
        with suppress(np.linalg.LinAlgError, ValueError):
            found = self.by_stand_in(points)
            if len({point["spread"].tobytes() for point in points}) >= _LEAST_POINTS:
                found = self._corrected(found, points)
            last = found if np.isfinite(found.turn).all() else last
        return last
