"""A log-likelihood with its derivatives, at one point."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.rows import Draws
from quantilezoo._parts.parameters import Parameter
from quantilezoo.custom_steps.internal import Point

#: So many rows and their temporaries stay in the processor's cache.
TILE_ROWS = 8192
#: If a point has this entry, a slope may be averaged over that distance on either side of a kink.
#: The total stays exact.
BLUR = "(blur)"
_STEP = 1e-7


class Slopes(NamedTuple):
    """A log-likelihood and its derivatives.

    Extreme parameters give a total that is not finite. The caller silences NumPy's warnings.
    """

    #: The log-likelihood with all its constants, each row times its count.
    total: float
    #: Its derivative in each row's location.
    location: np.ndarray
    #: Its derivatives in those of `sigma`, `delta` and `phi` that are the part's parameters.
    parameters: dict[str, np.ndarray | float]


def as_draws(point: Point) -> Draws:
    """A batch of one."""
    return {name: np.asarray(value)[None] for name, value in point.items()}


def tiles(size: int) -> list[slice]:
    return [slice(start, start + TILE_ROWS) for start in range(0, size, TILE_ROWS)]


def joined(size: int, of_tile: Callable[[slice], Slopes]) -> Slopes:
    """The slopes of so many rows, tile by tile."""
    total, location, parameters = 0.0, np.empty(size), dict[str, np.ndarray | float]()
    for rows in tiles(size):
        some, location[rows], own = of_tile(rows)
        total += some
        parameters = {name: parameters.get(name, 0.0) + value for name, value in own.items()}
    return Slopes(total, location, parameters)


def add_differences(
    slopes: Slopes,
    log_rows: Callable[[Point], np.ndarray],
    point: Point,
    count: np.ndarray,
    parameters: Sequence[Parameter],
) -> None:
    """Add by finite differences any derivatives that a part does not give, as for a shape."""
    for each in parameters:
        if each.name not in slopes.parameters:
            value = point[each.name]
            steps = _STEP * np.eye(value.size).reshape(-1, *each.shape)
            totals = [
                log_rows(point | {each.name: np.asarray(value + step)}) @ count for step in steps
            ]
            slopes.parameters[each.name] = (np.reshape(totals, each.shape) - slopes.total) / _STEP
