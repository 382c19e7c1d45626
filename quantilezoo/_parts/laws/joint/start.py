"""Where a chain of the joint model starts: about twice as far out as a posterior draw.

From further out, a Hamiltonian path would gain so much speed that it flung a random walk's sd
towards zero, where little would draw it back.
"""

import numpy as np

from quantilezoo._parts.laws.joint.kernels import path as joint_path
from quantilezoo._parts.laws.joint.kernels.path import JointMetric
from quantilezoo._parts.laws.joint.tuning import TunableSurface
from quantilezoo.custom_steps.internal import Point

_MOST_SCORINGS = 30
#: The walks' sds on offer, as multiples of the first guess.
_MULTIPLES = np.geomspace(1e-3, 10, 300)


def _drift(
    surface: TunableSurface, point: Point, metric: JointMetric, momentum: np.ndarray, time: float
) -> np.ndarray:
    """A move from the point along which no quantiles cross. The walks' sds are held."""
    momentum[-len(surface.sds) :] = 0.0
    arguments = surface.data, metric, surface.start(point, metric)
    return joint_path.drift(*arguments, 0 * momentum, momentum, time)[0]


def _settled(surface: TunableSurface, point: Point) -> tuple[Point, JointMetric]:
    """Fisher scoring, with the walks' sds held. It returns the last metric too."""
    for _ in range(_MOST_SCORINGS):
        local = surface.around(point, metric := surface.approximate_metric([point]), 0.0)
        here, gradient = local.log_density(np.zeros(local.size), True)
        if np.square(gradient[: -len(surface.sds)]).sum() < 4 * local.size:
            break
        moves = (_drift(surface, point, metric, gradient, time) for time in 0.5 ** np.arange(12))
        if (move := next((m for m in moves if local.log_density(m, True)[0] > here), None)) is None:
            break
        point = point | local.values(move)
    return point, metric


def _sds(
    surface: TunableSurface, point: Point, metric: JointMetric, rng: np.random.Generator
) -> Point:
    """Each walk's sd from its approximate posterior, which is widened twofold."""
    found = {}
    for k, name in enumerate(surface.sds):
        (power, rate), sds = surface.data.sds[k], _MULTIPLES * point[name]
        own = surface.data.owners == k
        precisions = 1 + metric.eigenvalues[own] / sds[:, None] ** 2
        logs = (metric.linear[own] ** 2 / precisions - np.log(precisions)).sum(axis=1) / 2
        logs += power * np.log(sds) - rate * sds
        found[name] = sds[np.argmax(logs / 4 + rng.gumbel(size=len(sds))), ...]
    return found


def start_from(surface: TunableSurface, point: Point, rng: np.random.Generator) -> Point:
    point, metric = _settled(surface, point)
    point, metric = _settled(surface, point | _sds(surface, point, metric, rng))
    # Scoring leaves the walks smoother than draws are, and so their sds would shrink at once.
    local = surface.around(point, metric, 0.0)
    move = _drift(surface, point, metric, rng.standard_normal(local.size), 1.0)
    return point | local.values(move) if np.isfinite(local.log_density(move, True)[0]) else point
