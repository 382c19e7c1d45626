"""A regression's posterior as the Hamiltonian step sees it."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from quantilezoo._numerics.directions import further_directions, whitening
from quantilezoo._numerics.indexed import located
from quantilezoo._parts.linearised import Linearised
from quantilezoo._parts.slopes import TILE_ROWS
from quantilezoo._sampling.paths import CheckLossPath, Frame, Others, Path, Tile
from quantilezoo.custom_steps.internal import Patch, Point

#: So many numbers of a design stay in the processor's cache from one product to the next.
_TILE_CELLS = 400_000


class RegressionSurface:
    """Moves all parameters, given the latent variables in `linear.reads`."""

    def __init__(self, linear: Linearised) -> None:
        self.linear, self.needs, self.points = linear, linear.needs, linear.points
        self.others = Others(linear)
        compiled = linear.regression.outcome.check_loss and not linear.stage
        self.path = CheckLossPath if compiled else Path

    def around(self, point: Point, frame: Frame, leap: float) -> Patch:
        path = self.path(self.linear, self.others, frame, point, leap)
        return Patch(frame.coefficients.shape[1], path.slope, path.values)

    def _directions(self, points: list[Point]) -> list[np.ndarray]:
        """How the whitened directions move the coefficients, and the other parameters."""
        linear, others, point, size = self.linear, self.others, points[-1], len(self.linear.mean)
        conditioning, shrinkage = linear.conditioning, linear.shrinkage(point)
        prior = linear.fixed_precision
        if shrinkage is not None:
            prior = prior + conditioning.T @ sparse.diags_array(shrinkage) @ conditioning
        if linear.varying:
            prior = prior + linear.varying.matrix(linear.varying.typical(points))
        own, solve = whitening(linear.curvature(points) + prior, *linear.following())
        here, u, back = linear.flat(point), others.coordinates(point), conditioning.T

        def slope(move: np.ndarray) -> np.ndarray:
            """The log posterior's gradient, up to a constant that the finite differences cancel."""
            values, _, found, stretch = others.at(u + move[size:])
            values |= linear.named(here + conditioning @ move[:size])
            first, rest = linear.slopes(point | values)
            for each, where in others.entries:
                found[where] += stretch[where] * rest[each.name]
            return np.append(back @ first - prior @ move[:size], found)

        spreads = np.full(others.size, min(0.3, 1 / np.sqrt(linear.count)))
        more = further_directions(slope, solve, size, spreads)
        still = np.zeros((others.size, own.shape[1]))
        return [conditioning @ np.hstack([own, more[:size]]), np.hstack([still, more[size:]])]

    def _tiles(self, directions: np.ndarray) -> tuple[list[Tile], list[float]]:
        """The rows in tiles, with how each direction moves them, and `Frame.speeds`."""
        linear, tiles, squares = self.linear, [], []
        moves = {name: directions[where].T.copy() for name, where in linear.slices.items()}
        terms = [term for term in linear.regression.terms if not term.leans]
        size = int(np.clip(_TILE_CELLS // directions.shape[1], 256, TILE_ROWS))
        for where, rows in linear.rows.tiles(size):
            stages = [np.asarray(sum(term.contribution(moves, rows) for term in terms))]
            if linear.stage:
                stages.append(located(rows.z, moves[linear.stage.parameters[0].name]))
            for own in linear.effects:
                stages[own.stage] += located(getattr(rows, own.name), moves[own.name])
            squares.append([np.einsum("ki,ki->i", each, each) @ rows.count for each in stages])
            second, *first = (np.ascontiguousarray(each, np.float32) for each in stages)
            tiles.append(Tile(where, rows, second, first[0] if first else None))
        return tiles, np.sqrt(np.sum(squares, axis=0) / linear.count).tolist()

    def frame(self, points: list[Point], last: Frame | None) -> Frame:
        linear = self.linear
        if last is not None:
            with suppress(np.linalg.LinAlgError):
                return self.frame(points, None)
            return last
        coefficients, others = self._directions(points)
        standard, unshrunk, products, shrunk = linear.root @ coefficients, None, None, []
        if (shrinkage := linear.shrinkage(points[-1])) is not None:
            shrunk.append((coefficients.T * shrinkage) @ coefficients)
        if linear.varying:
            products = linear.varying.products(coefficients)
            shrunk.append(linear.varying.curvature(linear.varying.typical(points), products))
        if shrunk:
            bends, axes = np.linalg.eigh(np.eye(len(shrunk[0])) - sum(shrunk))
            unshrunk = (axes * np.maximum(bends, 1e-9)) @ axes.T
        prior = linear.root.T @ standard, standard.T @ standard
        return Frame(coefficients, others, *self._tiles(coefficients), *prior, unshrunk, products)
