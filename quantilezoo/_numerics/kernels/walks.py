"""The chain rule from the joint model's spreads to the coordinates of its Hamiltonian step.

`models/_parts/laws/joint/` explains the hull's map in `hull.py`, and the coordinates in `surface.py`.
"""

import numpy as np

from quantilezoo._numerics.kernels import kernel


@kernel
def unfolded(
    logs: np.ndarray, free: np.ndarray, depths: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spreads as (knot, feature), and what `spread_slopes` needs of the map.

    That is each knot's tilt over its free vector, and then the gradient of the log of that ratio.
    """
    spreads, pulls = np.empty((2, len(logs), 1 + free.shape[1]))
    for knot in range(len(logs)):
        square = 1.0 + depths[knot, 0] ** 2
        spreads[knot, 0] = np.exp(logs[knot])
        pulls[knot, 0] = spreads[knot, 0] / np.sqrt(square)
        for k in range(free.shape[1]):
            spreads[knot, 1 + k] = pulls[knot, 0] * free[knot, k]
            pulls[knot, 1 + k] = depths[knot, 0] / square * points[knot, k]
    return spreads, pulls


@kernel
def spread_slopes(
    by_location: np.ndarray, by_spread: np.ndarray, spreads: np.ndarray, pulls: np.ndarray
) -> np.ndarray:
    """The derivatives in the location, the spread's logs and the free vectors, end to end."""
    (knots, features), size = spreads.shape, len(by_location)
    out = np.empty(size + spreads.size)
    out[:size] = by_location
    for knot in range(knots):
        along, first = 0.0, size + knots + knot * (features - 1) - 1
        for k in range(1, features):
            along += by_spread[knot, k] * spreads[knot, k]
        out[size + knot] = along + by_spread[knot, 0] * spreads[knot, 0]
        for k in range(1, features):
            out[first + k] = by_spread[knot, k] * pulls[knot, 0] + along * pulls[knot, k]
    return out


@kernel
def walk_slopes(
    slope: np.ndarray,
    location: np.ndarray,
    walked: np.ndarray,
    there: np.ndarray,
    precisions: np.ndarray,
    forward: np.ndarray,
    modes: tuple[np.ndarray, np.ndarray, np.ndarray],
    priors: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> tuple[float, np.ndarray]:
    """The log prior with the Jacobian, and the whole gradient in the coordinates `there`.

    `slope` is the likelihood's. `walked` has the walks' values less their means.
    """
    (_, pulls, owners), (pull, bend, steps, middles, sizes) = modes, priors
    size, logs, out = len(location), there[len(forward) :], np.empty(len(there))
    by_logs = sizes[:, 0] - sizes[:, 1] * np.exp(logs)
    at_location = pull - bend @ location
    height = (sizes[:, 0] * logs - sizes[:, 1] * np.exp(logs)).sum()
    height += (pull + at_location) @ location / 2 - np.log(precisions).sum() / 2
    of_steps, of_middles = (steps @ walked) * np.exp(-2 * logs)[owners], middles @ walked
    height -= (of_steps + of_middles) @ walked / 2
    out[: len(forward)] = (slope + np.concatenate((at_location, -of_steps - of_middles))) @ forward
    for k in range(len(walked)):
        by_mode, root = out[size + k], np.sqrt(precisions[k])
        moved = 2 * pulls[k] / precisions[k] + there[size + k] / root
        by_logs[owners[k]] += of_steps[k] * walked[k]
        by_logs[owners[k]] += (1 - 1 / precisions[k]) * (1 + by_mode * moved)
        out[size + k] = by_mode / root
    out[len(forward) :] = by_logs
    return height, out
