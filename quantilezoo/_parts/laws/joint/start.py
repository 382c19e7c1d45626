"""Where a chain of the joint model starts: about twice as far out as a posterior draw.

From further out, a Hamiltonian path would gain so much speed that it flung a walk's step size
towards zero, where little would pull it back.
"""

import numpy as np

from quantilezoo._numerics.kernels import joint_path
from quantilezoo._parts.laws.joint.path import Frame, Path
from quantilezoo._parts.laws.joint.surface import JointSurface
from quantilezoo.custom_steps.internal import Point

_MOST_SCORINGS = 30
#: The step sizes on offer, as multiples of the first guess.
_MULTIPLES = np.geomspace(1e-3, 10, 300)


def _settled(surface: JointSurface, point: Point) -> tuple[Point, Frame]:
    """Fisher scoring, with the step sizes held. It returns the last frame too."""
    for _ in range(_MOST_SCORINGS):
        frame = surface.by_stand_in([point])
        patch, still = Path(surface, frame, point), np.zeros(len(frame.turn))
        height, slope = patch.slope(still, True)
        slope[-len(surface.walks) :] = 0.0
        if slope @ slope < 4 * len(slope):
            break
        times = 0.5 ** np.arange(12)
        moves = (joint_path.leap(patch.near, surface.walls, still, slope, t)[0] for t in times)
        if (move := next((m for m in moves if patch.slope(m, True)[0] > height), None)) is None:
            break
        point = point | patch.values(move)
    return point, frame


def _sizes(surface: JointSurface, point: Point, frame: Frame, rng: np.random.Generator) -> Point:
    """Each step size from its posterior under the stand-in, which is widened twofold."""
    stiffness, pulls, owners = frame.modes
    found = {}
    for k, walk in enumerate(surface.walks):
        (power, rate), sizes = surface.sizes[k], _MULTIPLES * point[walk.size.name]
        precisions = 1 + stiffness[owners == k] / sizes[:, None] ** 2
        heights = (pulls[owners == k] ** 2 / precisions - np.log(precisions)).sum(axis=1) / 2
        heights += power * np.log(sizes) - rate * sizes
        found[walk.size.name] = np.asarray(
            sizes[np.argmax(heights / 4 + rng.gumbel(size=len(sizes)))]
        )
    return found


def start_from(surface: JointSurface, point: Point, rng: np.random.Generator) -> Point:
    point, frame = _settled(surface, point)
    point, frame = _settled(surface, point | _sizes(surface, point, frame, rng))
    # Scoring leaves the walks smoother than draws are, and so their sizes would shrink at once.
    patch, noise = Path(surface, frame, point), rng.standard_normal(len(frame.turn))
    noise[-len(surface.walks) :] = 0.0
    move = joint_path.leap(patch.near, surface.walls, 0 * noise, noise, 1.0)[0]
    return point | patch.values(move) if np.isfinite(patch.slope(move, True)[0]) else point
