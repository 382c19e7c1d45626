"""Where a chain of the joint model starts: about twice as far out as a posterior draw.

From further out, a Hamiltonian path would gain so much speed that it flung a walk's step size
towards zero, where little would draw it back.
"""

import numpy as np

from quantilezoo._parts.laws.joint.kernels import path as joint_path
from quantilezoo._parts.laws.joint.kernels.path import JointFrame
from quantilezoo._parts.laws.joint.surface import JointSurface
from quantilezoo.custom_steps.internal import Point

_MOST_SCORINGS = 30
#: The step sizes on offer, as multiples of the first guess.
_MULTIPLES = np.geomspace(1e-3, 10, 300)


def _leap(
    surface: JointSurface, point: Point, frame: JointFrame, momentum: np.ndarray, time: float
) -> np.ndarray:
    """A move from the point, which bounces off the walls. The step sizes are held."""
    momentum[-len(surface.sizes) :] = 0.0
    near = surface.data, frame, surface.start(point, frame)
    return joint_path.leap(*near, 0 * momentum, momentum, time)[0]


def _settled(surface: JointSurface, point: Point) -> tuple[Point, JointFrame]:
    """Fisher scoring, with the step sizes held. It returns the last frame too."""
    for _ in range(_MOST_SCORINGS):
        patch = surface.around(point, frame := surface.approximate_frame([point]), 0.0)
        here, gradient = patch.log_density(np.zeros(patch.size), True)
        if np.square(gradient[: -len(surface.sizes)]).sum() < 4 * patch.size:
            break
        moves = (_leap(surface, point, frame, gradient, time) for time in 0.5 ** np.arange(12))
        if (move := next((m for m in moves if patch.log_density(m, True)[0] > here), None)) is None:
            break
        point = point | patch.values(move)
    return point, frame


def _sizes(
    surface: JointSurface, point: Point, frame: JointFrame, rng: np.random.Generator
) -> Point:
    """Each step size from its approximate posterior, which is widened twofold."""
    found = {}
    for k, name in enumerate(surface.sizes):
        (power, rate), sizes = surface.data.sizes[k], _MULTIPLES * point[name]
        own = surface.data.owners == k
        precisions = 1 + frame.stiffness[own] / sizes[:, None] ** 2
        logs = (frame.linear[own] ** 2 / precisions - np.log(precisions)).sum(axis=1) / 2
        logs += power * np.log(sizes) - rate * sizes
        found[name] = sizes[np.argmax(logs / 4 + rng.gumbel(size=len(sizes))), ...]
    return found


def start_from(surface: JointSurface, point: Point, rng: np.random.Generator) -> Point:
    point, frame = _settled(surface, point)
    point, frame = _settled(surface, point | _sizes(surface, point, frame, rng))
    # Scoring leaves the walks smoother than draws are, and so their sizes would shrink at once.
    patch = surface.around(point, frame, 0.0)
    move = _leap(surface, point, frame, rng.standard_normal(patch.size), 1.0)
    return point | patch.values(move) if np.isfinite(patch.log_density(move, True)[0]) else point
