"""The mean, the standard deviation and the equal-tailed interval of draws."""

import numpy as np

from quantilezoo._limits import probability
from quantilezoo._numerics.kernels.columns import moments, outside

STATISTICS = ["mean", "sd", "lower", "upper"]
#: An array of this many numbers stays in the processor's cache.
CACHED_CELLS = 128_000
#: This many of a column's draws show roughly where its tails begin.
_SAMPLE = 200


def tails(prob: float) -> list[float]:
    beyond = (1 - probability("prob", prob)) / 2
    return [beyond, 1 - beyond]


def _sorted(values: np.ndarray) -> np.ndarray:
    """The sorted draws as (column, draw), since sorting along a contiguous axis is vectorised."""
    ordered = values.T.copy()
    ordered.sort()
    return ordered


def _ends(ordered: np.ndarray, place: float) -> np.ndarray:
    """The values that lie `place` steps from each end."""
    step = int(place)
    near, far = (ordered[:, [k, -1 - k]] for k in (step, min(step + 1, ordered.shape[1] - 1)))
    return (near + (far - near) * (place - step)).T


def _by_sorting(values: np.ndarray, tail: float) -> np.ndarray:
    ordered, count = _sorted(values), len(values)
    spread = ordered.std(axis=1, ddof=min(1, count - 1))
    return np.stack([ordered.mean(axis=1), spread, *_ends(ordered, tail * (count - 1))])


def _by_selecting(values: np.ndarray, tail: float) -> np.ndarray:
    """The result of `_by_sorting`, found faster by sorting only the draws in the tails."""
    values, place = np.ascontiguousarray(values), tail * (len(values) - 1)
    sample = _sorted(values[:: len(values) // _SAMPLE])
    depth = int((expected := tail * sample.shape[1]) + 2.5 * np.sqrt(expected) + 1)
    low, high = sample[:, depth].copy(), sample[:, -1 - depth].copy()
    ordered, needed = outside(values, low, high), int(place) + 1
    if ordered.shape[1] <= needed:
        return _by_sorting(values, tail)
    ordered.sort()
    found = np.stack([*moments(values), *_ends(ordered, place)])
    # Now and then the sample puts a bound so far out that too few draws are beyond it.
    enough = (ordered[:, needed] <= low) & (ordered[:, -1 - needed] >= high)
    if not (enough := enough & np.isfinite(found[1] + low + high)).all():
        found[:, ~enough] = _by_sorting(values[:, ~enough], tail)
    return found


def describe(values: np.ndarray, prob: float) -> np.ndarray:
    """`STATISTICS` over the first axis, stacked along a new first axis."""
    flat, tail = values.reshape(len(values), -1).astype(float, copy=False), tails(prob)[0]
    worthwhile = len(flat) >= 4 * _SAMPLE and flat.size > CACHED_CELLS / 2 and tail <= 0.1
    way, step = _by_selecting if worthwhile else _by_sorting, max(8, CACHED_CELLS // len(flat))
    found = [way(flat[:, start : start + step], tail) for start in range(0, flat.shape[1], step)]
    return np.hstack(found).reshape(len(STATISTICS), *values.shape[1:])
