"""A regression's posterior as the Hamiltonian step sees it."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from quantilezoo._numerics.indexed import indexed, located
from quantilezoo._numerics.rows import Rows
from quantilezoo.custom_steps.internal import Patch, Point
from quantilezoo.models._engine.frames import further_directions, whitening
from quantilezoo.models._parts.linearised import Linearised, Place, end_to_end
from quantilezoo.models._parts.slopes import BLUR, TILE_ROWS

#: So many numbers of a design stay in the processor's cache from one product to the next.
_TILE_CELLS = 400_000
#: A leap over a kink makes an error that a smoother slope avoids. This is the reach of the
#: smoothing, as a share of how far a leap moves a row.
_BLUR = 0.8
_NONE = np.zeros(0)


@dataclass(frozen=True)
class _Tile:
    where: slice
    rows: Rows
    #: How each direction moves the location in each stage, as (direction, row). The second
    #: stage's leaves out the term that leans on the first stage's error.
    second: np.ndarray
    first: np.ndarray | None


@dataclass(frozen=True)
class _Frame:
    #: How each direction moves the coefficients, and the coordinates of the other parameters.
    coefficients: np.ndarray
    others: np.ndarray
    #: How each moves the coefficient of the first stage's error, if there is one.
    leaning: np.ndarray
    tiles: list[_Tile]
    #: By stage, how far a row's location typically moves along a path of unit length.
    speeds: list[float]
    #: The fixed prior's precision times `coefficients`, and between the directions.
    prior_pull: np.ndarray
    prior_curvature: np.ndarray
    #: The curvature between the directions, less what a shrinkage prior adds.
    unshrunk: np.ndarray | None


class RegressionSurface:
    """Moves all parameters, given the latent variables in `linear.reads`."""

    def __init__(self, linear: Linearised) -> None:
        self.linear, self.needs, self.points = linear, linear.needs, linear.points
        parameters = linear.regression.parameters.values()
        self.others = [p for p in parameters if p.name not in linear.slices]
        slices = end_to_end({each.name: each.guess.size for each in self.others})
        #: Where each of the other parameters is among their coordinates.
        self.entries = {
            p.name: slices[p.name] if p.shape else slices[p.name].start for p in self.others
        }

    def coordinates(self, point: Point) -> np.ndarray:
        return np.concatenate([_NONE, *(p.encode(point[p.name]).ravel() for p in self.others)])

    def prior(self, u: np.ndarray) -> tuple[Point, float, np.ndarray, np.ndarray]:
        """The other parameters at u, their log density and its slope, and their own slopes."""
        values, total, slope, stretch = {}, 0.0, np.empty(len(u)), np.empty(len(u))
        for each, where in zip(self.others, self.entries.values(), strict=True):
            values[each.name], height, slope[where], stretch[where] = each.sloped(u[where])
            total += height
        return values, total, slope, stretch

    def _tiles(self, directions: np.ndarray) -> list[_Tile]:
        linear, found = self.linear, []
        moves = {name: directions[where].T.copy() for name, where in linear.slices.items()}
        size = np.clip(_TILE_CELLS // directions.shape[1], 256, TILE_ROWS)
        for where, rows in linear.rows.tiles(int(size)):
            terms = [term for term in linear.regression.terms if not term.leans]
            second = sum(term.contribution(moves, rows) for term in terms)
            stage = linear.stage and linear.stage.parameters[0].name
            first = located(rows.z, moves[stage]).astype(np.float32) if stage else None
            found.append(_Tile(where, rows, np.ascontiguousarray(second, np.float32), first))
        return found

    def _directions(self, points: list[Point]) -> np.ndarray:
        linear, point, size = self.linear, points[-1], len(self.linear.mean)
        conditioning, shrinkage = linear.conditioning, linear.shrinkage(point)
        curvature = linear.curvature(points) + linear.fixed_precision
        if shrinkage is not None:
            curvature += conditioning.T @ sparse.diags_array(shrinkage) @ conditioning
        following = np.zeros(size, bool)
        for each in linear.coefficients:
            for factor in indexed(each.x).factors:
                following[linear.slices[each.name]][factor.columns] = True
        own, solve = whitening(curvature, following)
        here, u = linear.flat(point), self.coordinates(point)

        def slope(move: np.ndarray) -> np.ndarray:
            """Up to a constant, which the differences take out."""
            change, (values, _, prior, stretch) = (
                conditioning @ move[:size],
                self.prior(u + move[size:]),
            )
            first, rest = linear.slopes(point | values | linear.named(here + change))
            first = first if shrinkage is None else first - shrinkage * change
            first = first @ conditioning - linear.fixed_precision @ move[:size]
            others = np.concatenate([_NONE, *(np.ravel(rest[name]) for name in self.entries)])
            return np.append(first, prior + stretch * others)

        spreads = np.full(len(u), min(0.3, 1 / np.sqrt(len(linear.regression.rows))))
        more = further_directions(slope, solve, size, spreads)
        found = np.hstack([np.vstack([own, np.zeros((len(u), own.shape[1]))]), more])
        return np.vstack([conditioning @ found[:size], found[size:]])

    def frame(self, points: list[Point], last: _Frame | None) -> _Frame:
        linear = self.linear
        if last is not None:
            with suppress(np.linalg.LinAlgError):
                return self.frame(points, None)
            return last
        coefficients, others = np.split(self._directions(points), [len(linear.mean)])
        standard, unshrunk = linear.root @ coefficients, None
        if (shrinkage := linear.shrinkage(points[-1])) is not None:
            shrunk = (coefficients.T * shrinkage) @ coefficients
            bends, axes = np.linalg.eigh(np.eye(len(shrunk)) - shrunk)
            unshrunk = (axes * np.maximum(bends, 1e-9)) @ axes.T
        prior = linear.root.T @ standard, standard.T @ standard
        tiles, size = self._tiles(coefficients), linear.rows.count.sum()
        squares = [
            [
                np.square(each, dtype=float).sum(axis=0) @ tile.rows.count
                for each in (tile.second, tile.first)
                if each is not None
            ]
            for tile in tiles
        ]
        speeds = np.sqrt(np.sum(squares, axis=0) / size).tolist()
        leaning = coefficients[linear.slices[linear.lean].start if linear.lean else 0]
        return _Frame(coefficients, others, leaning, tiles, speeds, *prior, unshrunk)

    def around(self, point: Point, frame: _Frame, leap: float) -> Patch:
        path = _Path(self, point, frame, leap)
        return Patch(frame.coefficients.shape[1], path.slope, path.values)


class _Path:
    """The density near one point. A move is `z @ turn` in the frame's directions."""

    def __init__(
        self, surface: RegressionSurface, point: Point, frame: _Frame, leap: float
    ) -> None:
        self.surface, self.linear, self.frame, self.point = surface, surface.linear, frame, point
        self.here, self.u = self.linear.flat(point), surface.coordinates(point)
        self.start, self.lean = self.linear.place(point), self.linear.lean_at(point)
        self.blurs = [{BLUR: np.asarray(_BLUR * leap * speed)} for speed in frame.speeds]
        self.pull = (self.linear.mean - self.here) @ frame.prior_pull
        self.bend, self.turn = frame.prior_curvature, None
        self.end: tuple[np.ndarray, Point] | None = None
        if frame.unshrunk is not None:
            # The variances change from draw to draw, and so must the whitening.
            weighted = frame.coefficients.T * self.linear.shrinkage(point)
            self.pull, shrunk = self.pull - weighted @ self.here, weighted @ frame.coefficients
            self.bend, curvature = self.bend + shrunk, frame.unshrunk + shrunk
            curvature.flat[:: len(shrunk) + 1] *= 1 + 1e-10
            self.turn = lapack.dtrtri(lapack.dpotrf(curvature, lower=True)[0], lower=True)[0]

    def values(self, move: np.ndarray) -> Point:
        if self.end is None or self.end[0] is not move:
            z, frame = move if self.turn is None else move @ self.turn, self.frame
            others = self.surface.prior(self.u + frame.others @ z)[0]
            found = {name: np.asarray(value) for name, value in others.items()}
            self.end = move, found | self.linear.named(self.here + frame.coefficients @ z)
        return self.end[1]

    def _place(self, tile: _Tile, z: np.ndarray, point: Point) -> Place:
        """To single precision, which halves the reading from memory."""
        eta = self.start.eta[tile.where] + z @ tile.second
        if self.start.error is None or tile.first is None:
            return Place(eta, None)
        before = self.start.error[tile.where]
        error = before - z @ tile.first
        return Place(eta + (self.linear.lean_at(point) * error - self.lean * before), error)

    def slope(self, move: np.ndarray, exact: bool) -> tuple[float, np.ndarray]:
        linear, frame = self.linear, self.frame
        z = move if self.turn is None else move @ self.turn
        values, total, others, stretch = self.surface.prior(self.u + frame.others @ z)
        point, gradient = self.point | values | self.blurs[0], self.pull - self.bend @ z
        total += (self.pull + gradient) @ z / 2
        whole, single = self.start if exact else None, z.astype(np.float32)
        if exact and np.count_nonzero(move):
            whole = linear.place(self.values(move))
        if linear.lean:
            point[linear.lean] = self.lean + frame.leaning @ z
        for tile in frame.tiles:
            place = whole.cut(tile.where) if whole else self._place(tile, single, point)
            points = [point]
            if linear.stage:
                points.append(
                    point | {n: point[n][tile.where] for n in linear.by_row} | self.blurs[1]
                )
            (height, second, own), first = linear.row_slopes(place, tile.rows, points)
            total += height
            gradient += tile.second @ second.astype(np.float32)
            if tile.first is not None and first is not None and place.error is not None:
                gradient += tile.first @ first.astype(np.float32) + frame.leaning * (
                    second @ place.error
                )
            for name, where in self.surface.entries.items():
                others[where] += stretch[where] * own[name]
        gradient += others @ frame.others
        return total, gradient if self.turn is None else self.turn @ gradient
