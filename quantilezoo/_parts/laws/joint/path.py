"""The joint model's density near one point, in the coordinates that `surface.py` explains."""

from dataclasses import dataclass
from operator import is_
from typing import TYPE_CHECKING

import numpy as np

from quantilezoo._numerics.kernels import joint_path
from quantilezoo._numerics.kernels.joint_path import Likelihood
from quantilezoo._numerics.kernels.walks import precisions_at
from quantilezoo.custom_steps.internal import Point

if TYPE_CHECKING:
    from quantilezoo._parts.laws.joint.surface import JointSurface


@dataclass(frozen=True)
class Directions:
    """How each of the location's directions moves the coefficients and the rows, and back.

    `rows` leaves out any control variable, which changes with the first stage.
    """

    coefficients: np.ndarray
    rows: np.ndarray
    back: np.ndarray
    #: The fixed prior's precision times `coefficients`, and what the hierarchies' prior needs.
    prior_pull: np.ndarray
    products: np.ndarray | None


@dataclass(frozen=True)
class Frame:
    directions: Directions
    #: The maps from the coordinates, without the step sizes, to the directions and the walks'
    #: values, and back. The walks' values are `centre` where their modes are zero.
    forward: np.ndarray
    back: np.ndarray
    centre: np.ndarray
    #: For each mode: its stiffness, the stand-in's slope at zero, and the number of its walk.
    modes: tuple[np.ndarray, np.ndarray, np.ndarray]
    #: From a move to the coordinates, and from the tilts' modes to the tilts.
    turn: np.ndarray
    tilts: np.ndarray
    #: The mean gradient, which the non-crossing constraint keeps from being zero. Each leapfrog
    #: step follows this constant force exactly.
    push: np.ndarray


class Path:
    def __init__(self, surface: "JointSurface", frame: Frame, point: Point) -> None:
        self.surface, self.frame, self.point = surface, frame, point
        self.size, self.walked = len(frame.directions.rows), surface.walked(point)
        logs = np.log([point[walk.size.name] for walk in surface.walks])
        modes = frame.back[self.size :, self.size :] @ (self.walked - frame.centre)
        precisions, still = precisions_at(logs, frame.modes), np.zeros(self.size)
        self.precisions = precisions
        standard = (modes - frame.modes[1] / precisions) * np.sqrt(precisions)
        self.here, eta = np.concatenate([still, standard, logs]), surface.linear.place(point).eta
        own = surface.location_prior(frame.directions, point)
        self.near: joint_path.Near = (
            surface.rows,
            (
                frame.turn,
                frame.forward,
                frame.tilts,
                surface.moves(frame.directions, point),
                frame.push,
            ),
            frame.modes,
            (*own, surface.steps, surface.middles, surface.sizes),
            (self.here, np.concatenate([still, modes]), self.walked, eta, surface.scales(point)),
        )
        self._end: tuple[np.ndarray, Likelihood] | None = None

    def coordinates(self) -> np.ndarray:
        """This point's coordinates. In `here`, by contrast, the location's are zero."""
        frame, found = self.frame, self.here.copy()
        location = frame.directions.back @ self.surface.linear.flat(self.point)
        found[: self.size] = frame.back[: self.size] @ np.append(location, self.walked)
        return found

    def pulls(self) -> np.ndarray:
        """The stand-in's slopes at zero that would give the true gradient here.

        It needs a frame whose `turn` is diagonal.
        """
        turn, own = self.frame.turn, slice(self.size, len(self.frame.forward))
        slopes = (self.slope(np.zeros(len(turn)), False)[1] / turn.diagonal())[own]
        return self.frame.modes[1] + (slopes + self.here[own]) * np.sqrt(self.precisions)

    def _key(self, point: Point) -> list[object]:
        return [self.frame, *map(point.get, self.surface.likelihood_needs)]

    def slope(self, move: np.ndarray, exact: bool) -> tuple[float, np.ndarray]:
        return joint_path.posterior(self.near, move, joint_path.likelihood(self.near, move, exact))

    def run(self, momentum: np.ndarray, leaps: int, size: float) -> tuple[np.ndarray, float]:
        surface, key = self.surface, self._key(self.point)
        known = (own for other, own in surface.ends if all(map(is_, key, other)))
        first = next(known, None) or joint_path.likelihood(self.near, 0 * momentum, True)
        move, ratio, last = joint_path.path(self.near, surface.walls, first, momentum, leaps, size)
        surface.ends, self._end = [(key, first)], (move, last)
        return move, ratio

    def values(self, move: np.ndarray) -> Point:
        surface, (there, location, walked) = self.surface, joint_path.moved(self.near, move)
        flat = surface.linear.flat(self.point) + self.frame.directions.coefficients @ location
        knots, sizes = len(surface.law.knots), np.exp(there[-len(surface.walks) :])
        found = surface.linear.named(flat) | {"spread": np.exp(walked[:knots])}
        found |= {"tilt": walked[knots:]} if surface.law.directions else {}
        found |= {w.size.name: np.asarray(s) for w, s in zip(surface.walks, sizes, strict=True)}
        if self._end and self._end[0] is move:
            surface.ends.append((self._key(self.point | found), self._end[1]))
        return found
