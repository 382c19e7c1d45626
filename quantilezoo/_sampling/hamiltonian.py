"""A block of coefficients, with any scales and cut-points, as the Hamiltonian step sees it.

The coefficients are whitened by the Cholesky factor of their approximate precision. If the levels
of its factors are left to slice sampling, they get no momentum of their own, and follow the dense
columns by their conditional mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.layout import end_to_end
from quantilezoo._parts.approximation import Block
from quantilezoo._parts.density import Recent, State
from quantilezoo._parts.kernels.trajectory import add_scores, predictor, unwhitened, whitened
from quantilezoo._parts.parameters import Parameter
from quantilezoo.custom_steps.internal import LocalDensity, Point

#: A leapfrog step across a kink makes an error that a smoothed gradient avoids. This is the width
#: of the smoothing, as a share of how far one step moves a row's location.
_BANDWIDTH = 0.7
_SEARCHES, _PROBES, _STEP = 2, 8, 1e-7


class Whitening(NamedTuple):
    #: A direction for each of the shapes' coordinates: how it moves all the coefficients, and then
    #: the shapes.
    directions: np.ndarray
    #: For each likelihood, how far a row's location typically moves along a path of unit length.
    speeds: np.ndarray
    #: The state from which the quantised design measures a change. It must not be a path's start,
    #: or the path would not be reversible.
    anchor: State


class BlockSurface:
    """A `Surface`. Levels that are `sliced` get no momentum. It fits the quadratic if it `learns`.

    Its gradients are in all the coefficients, and then in the coordinates of the `shapes`.
    """

    def __init__(
        self, block: Block, shapes: Sequence[Parameter], sliced: bool, learns: bool
    ) -> None:
        self.block, self.density, self.learns = block, block.density, learns
        self.needs, self.points = self.density.needs, block.shared.points
        #: How many of the block's last coefficients have momentum.
        self.free = block.pattern.dense if sliced else len(block.columns)
        slices = end_to_end({"": self.density.size} | {k.name: k.guess.size for k in shapes})
        owners = {k.name: n for n, own in enumerate(self.density.likelihoods) for k in own.shapes}
        #: Each with its place in a gradient, and the number of its likelihood.
        self.shapes = [
            (k, slices[k.name] if k.shape else slices[k.name].start, owners[k.name]) for k in shapes
        ]
        self.size = self.density.size + sum(each.guess.size for each in shapes)
        self._known = Recent[tuple[Whitening, tuple[float, np.ndarray]]](self.needs)

    def _position(self, point: Point) -> np.ndarray:
        found = np.empty(self.size)
        found[: self.density.size] = self.density.state(point).coefficients
        for each, where, _ in self.shapes:
            found[where] = each.encode(point[each.name])
        return found

    def _likelihood(
        self,
        predictors: list[np.ndarray],
        position: np.ndarray,
        point: Point,
        bandwidths: list[float],
    ) -> tuple[float, np.ndarray]:
        """The log-likelihood plus the shapes' log prior, and its gradient. It sets their values."""
        density, shapes, gradient, total = self.density, [], np.zeros(self.size), 0.0
        for each, where, _ in self.shapes:
            shapes.append(shape := each.differentiated(position[where]))
            point[each.name] = np.asarray(shape.value)
        found = density.gradients(
            locations := density.link.locations(predictors), point, bandwidths
        )
        scores = density.link.chain(predictors, [each.location for each in found])
        for score, design in zip(scores, density.quantised, strict=True):
            add_scores(gradient, score, *design)
        for (each, where, number), shape in zip(self.shapes, shapes, strict=True):
            if (own := found[number].parameters.get(each.name)) is None:
                own = (self._stepped(each, number, locations, point) - found[number].total) / _STEP
            gradient[where], total = shape.gradient + shape.jacobian * own, total + shape.log_prior
        return total + sum(each.total for each in found), gradient

    def _stepped(
        self, shape: Parameter, number: int, locations: Sequence[np.ndarray], point: Point
    ) -> np.ndarray:
        """The total of a likelihood after a small step in each entry of one of its shapes."""
        own, y = self.density.likelihoods[number], self.density.seen[number]
        steps = _STEP * np.eye(shape.guess.size).reshape(-1, *shape.shape)
        moved = (point | {shape.name: point[shape.name] + step} for step in steps)
        totals = [own.log_rows(y, locations[number], at) @ self.density.rows.count for at in moved]
        return np.reshape(totals, shape.shape)

    def _quantised_predictors(self, anchor: State, position: np.ndarray) -> list[np.ndarray]:
        change = position[: self.density.size] - anchor.coefficients
        pairs = zip(anchor.predictors, self.density.quantised, strict=True)
        return [predictor(offset, change, *design) for offset, design in pairs]

    def around(self, point: Point, metric: Whitening, step_size: float) -> LocalDensity:
        density, free, size, root = self.density, self.free, self.density.size, self.density.root
        start, here, weights = density.state(point), self._position(point), density.weights(point)
        maps = *self.block.cholesky(weights)[:3], self.block.columns, metric.directions
        prior = root.indptr, root.indices, root.data, density.entries, weights
        bandwidths = (_BANDWIDTH * min(step_size, 2.0) * metric.speeds).tolist()
        moving, end = dict(point), Point()

        def at_start(point: Point) -> tuple[Whitening, tuple[float, np.ndarray]]:
            return metric, self._likelihood(start.predictors, here, moving, bandwidths)

        def log_density(move: np.ndarray, exact: bool) -> tuple[float, np.ndarray]:
            there = here + unwhitened(move, *maps)
            if not exact:
                predictors = self._quantised_predictors(metric.anchor, there)
                found = self._likelihood(predictors, there, moving, bandwidths)
            elif np.count_nonzero(move):
                state = State(there[:size], density.predictors(there[:size]))
                found = self._likelihood(state.predictors, there, moving, bandwidths)
                end.update(
                    density.values(state), **{k.name: moving[k.name] for k, *_ in self.shapes}
                )
                self._known.keep(point | end, (metric, found))
            else:  # A path begins where the last began or ended, unless another step has moved.
                known, found = self._known.get(point, at_start)
                found = found if known is metric else self._known.keep(point, at_start(point))[1]
            total, gradient = whitened(free, found[1], *maps, there[:size], *prior)
            return total + found[0], gradient

        return LocalDensity(free + len(metric.directions), log_density, lambda move: end)

    # Tuning.

    def _speeds(self, point: Point, changes: list[np.ndarray]) -> np.ndarray:
        density, state = self.density, self.density.state(point)
        here, count = np.array(density.link.locations(state.predictors)), density.rows.count
        moved = (density.predictors(state.coefficients + each) for each in changes)
        squares = [(np.array(density.link.locations(each)) - here) ** 2 @ count for each in moved]
        return np.sqrt(np.mean(squares, axis=0) / count.sum())

    def metric(self, points: list[Point], last: Whitening | None) -> Whitening:
        block, density, point = self.block, self.density, points[-1]
        if self.learns:
            block.shared.learn(points)
        weights, state, size = density.weights(point), density.state(point), density.size
        cholesky, here = block.cholesky(weights), self._position(point)
        noise = np.random.default_rng(0).standard_normal((_PROBES, len(block.columns)))
        noise[:, : len(block.columns) - self.free] = 0.0
        speeds = self._speeds(point, [block.placed(cholesky.solve_upper(each)) for each in noise])

        def gradient(change: np.ndarray) -> np.ndarray:
            predictors = self._quantised_predictors(state, there := here + change)
            found = self._likelihood(predictors, there, dict(point), list(speeds / 4))[1]
            found[:size] += density.log_prior(there[:size], weights)[1]
            return found

        def hessian_times(directions: np.ndarray) -> np.ndarray:
            """Minus the Hessian, averaged over the length of each direction."""
            return np.array([gradient(-each) - gradient(each) for each in directions]) / 2

        # Each direction starts along one shape. The coefficients then follow it, by Newton's steps
        # towards their conditional mean, and the directions are recombined to unit curvature.
        spread = min(0.3, density.rows.count.sum() ** -0.5)
        found = spread * np.eye(self.size - size, self.size, size)
        for _ in range(_SEARCHES if self.shapes else 0):
            products, step = hessian_times(found), np.zeros(found.shape)
            step[:, block.columns] = [-cholesky.solve(each[block.columns]) for each in products]
            change = hessian_times(found + step) - products
            share = np.nan_to_num(-(step * products).sum(axis=1) / (step * change).sum(axis=1))
            share = share.clip(0.0, 2.0)[:, None]
            better = found + share * step
            if np.isfinite(curvature := better @ (products + share * change).T).all():
                sizes, axes = np.linalg.eigh(curvature + curvature.T)
                found = (axes / np.sqrt(np.clip(abs(sizes) / 2, 1 / 25, 1e4))).T @ better
        return Whitening(np.ascontiguousarray(found), speeds, state)
