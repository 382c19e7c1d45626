"""A regression's density and its gradient near one point, in the directions of a frame."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.linalg import lapack

from quantilezoo._numerics.kernels.check_loss import add_loss_and_slopes, height_and_slope
from quantilezoo._numerics.layout import end_to_end
from quantilezoo._numerics.rows import Rows
from quantilezoo._parts.linearised import Linearised, Place
from quantilezoo._parts.parameters import Scale
from quantilezoo._parts.slopes import BLUR
from quantilezoo.custom_steps.internal import Point

#: A leapfrog step across a kink makes an error that a smoothed gradient avoids. This is the width
#: of the smoothing, as a share of how far one step moves a row's location.
_BLUR = 0.8


class Others:
    """The scales, shapes and cut-points, with their unconstrained coordinates end to end."""

    def __init__(self, linear: Linearised) -> None:
        every = linear.regression.parameters.values()
        apart = {*linear.slices, *(linear.varying.names if linear.varying else ())}
        self.parameters = [each for each in every if each.name not in apart]
        self.size = sum(each.guess.size for each in self.parameters)
        slices = end_to_end({each.name: each.guess.size for each in self.parameters}).values()
        self.entries = [
            (each, where if each.shape else where.start)
            for each, where in zip(self.parameters, slices, strict=True)
        ]

    def coordinates(self, point: Point) -> np.ndarray:
        found = np.empty(self.size)
        for each, where in self.entries:
            found[where] = each.encode(point[each.name])
        return found

    def at(self, u: np.ndarray) -> tuple[Point, float, np.ndarray, np.ndarray]:
        """The fields of `Sloped`, for all of them."""
        values, total, slope, stretch = {}, 0.0, np.empty(self.size), np.empty(self.size)
        for each, where in self.entries:
            value, height, slope[where], stretch[where] = each.sloped(u[where])
            values[each.name], total = np.asarray(value), total + height
        return values, total, slope, stretch


@dataclass(frozen=True)
class Tile:
    where: slice
    rows: Rows
    #: How each direction moves the location in each stage, as (direction, row). The second stage's
    #: leaves out the control variable's term. Both are in single precision, which halves the
    #: reading from memory.
    second: np.ndarray
    first: np.ndarray | None


@dataclass(frozen=True)
class Frame:
    #: How each direction moves the coefficients, and the coordinates of the other parameters.
    coefficients: np.ndarray
    others: np.ndarray
    tiles: list[Tile]
    #: By stage, how far a row's location typically moves along a path of unit length.
    speeds: list[float]
    #: The fixed prior's precision times `coefficients`, and between the directions.
    prior_pull: np.ndarray
    prior_curvature: np.ndarray
    #: The curvature between the directions, less what a shrinkage prior or a hierarchy adds.
    unshrunk: np.ndarray | None
    #: What the hierarchies' prior needs of the directions.
    products: np.ndarray | None


class Path:
    """The log density and its gradient along one Hamiltonian trajectory.

    Where the prior's variances change between draws, `turn` whitens again: a move times `turn` is
    the move z along the frame's directions.
    """

    def __init__(
        self, linear: Linearised, others: Others, frame: Frame, point: Point, leap: float
    ) -> None:
        self.linear, self.others, self.frame, self.point = linear, others, frame, point
        self.here, self.u = linear.flat(point), others.coordinates(point)
        self.start, self.blurs = linear.place(point), [_BLUR * leap * each for each in frame.speeds]
        #: The slope and the curvature of the coefficients' prior.
        self.pull, self.bend = (linear.mean - self.here) @ frame.prior_pull, frame.prior_curvature
        self.turn, self._end = None, (self.pull, point)
        if frame.unshrunk is not None:
            # The variances change from draw to draw, and so must the whitening.
            shrunk = np.zeros(self.bend.shape)
            if (shrinkage := linear.shrinkage(point)) is not None:
                weighted = frame.coefficients.T * shrinkage
                self.pull, shrunk = self.pull - weighted @ self.here, weighted @ frame.coefficients
            if linear.varying and frame.products is not None:
                self.pull = self.pull - linear.varying.times(point, self.here) @ frame.coefficients
                shrunk += linear.varying.curvature(point, frame.products)
            self.bend, curvature = self.bend + shrunk, frame.unshrunk + shrunk
            curvature.flat[:: len(shrunk) + 1] *= 1 + 1e-10
            self.turn = lapack.dtrtri(lapack.dpotrf(curvature, lower=True)[0], lower=True)[0]

    def values(self, move: np.ndarray) -> Point:
        """The variables after a move. The arrays are reused, since `place` caches by identity."""
        if self._end[0] is not move:
            z, frame = move if self.turn is None else move @ self.turn, self.frame
            found = self.others.at(self.u + frame.others @ z)[0]
            self._end = move, found | self.linear.named(self.here + frame.coefficients @ z)
        return self._end[1]

    def slope(self, move: np.ndarray, exact: bool) -> tuple[float, np.ndarray]:
        place = None
        if exact:
            place = self.linear.place(self.values(move)) if np.count_nonzero(move) else self.start
        if self.turn is None:
            return self.slope_along(move, place)
        height, gradient = self.slope_along(move @ self.turn, place)
        return height, self.turn @ gradient

    def _rough_place(self, tile: Tile, z: np.ndarray, point: Point) -> Place:
        z = z.astype(np.float32)
        eta = self.start.eta[tile.where] + z @ tile.second
        if self.start.error is None or tile.first is None:
            return Place(eta, None)
        before, lean_at = self.start.error[tile.where], self.linear.lean_at
        error = before - z @ tile.first
        return Place(eta + (lean_at(point) * error - lean_at(self.point) * before), error)

    def slope_along(self, z: np.ndarray, exact: Place | None) -> tuple[float, np.ndarray]:
        linear, frame = self.linear, self.frame
        values, total, others, stretch = self.others.at(self.u + frame.others @ z)
        point, gradient = self.point | values, self.pull - self.bend @ z
        total += (self.pull + gradient) @ z / 2
        if linear.lean:
            leaning = frame.coefficients[linear.slices[linear.lean].start]
            point[linear.lean] = point[linear.lean] + leaning @ z
        points = [point | {BLUR: np.asarray(blur)} for blur in self.blurs]
        for tile in frame.tiles:
            place = exact.cut(tile.where) if exact else self._rough_place(tile, z, point)
            points[-1] |= {name: point[name][tile.where] for name in linear.by_row}
            (height, second, own), first = linear.row_slopes(place, tile.rows, points)
            total += height
            gradient += tile.second @ second.astype(np.float32)
            if tile.first is not None and first is not None and place.error is not None:
                gradient += tile.first @ first.astype(np.float32)
                gradient += leaning * (second @ place.error)
            for each, where in self.others.entries:
                others[where] += stretch[where] * own[each.name]
        return total, gradient + others @ frame.others


class CheckLossPath(Path):
    """`Path` in compiled code, for an outcome that has a `check_loss` and no first stage."""

    def slope_along(self, z: np.ndarray, exact: Place | None) -> tuple[float, np.ndarray]:
        r, totals = self.linear.regression, np.zeros(len(z) + 1)
        eta, prior = (exact or self.start).eta, cast(Scale, self.others.parameters[0]).prior
        loss = None if exact else z, cast(float, r.outcome.check_loss), self.blurs[0]
        for tile in self.frame.tiles:
            rows = tile.rows.y, eta[tile.where], tile.rows.count
            add_loss_and_slopes(totals, *rows, tile.second, *loss)
        scale = (
            self.u[0],
            self.frame.others[0],
            float(prior.alpha + self.linear.count),
            float(prior.beta),
        )
        return height_and_slope(totals, z, self.pull, self.bend, *scale)
