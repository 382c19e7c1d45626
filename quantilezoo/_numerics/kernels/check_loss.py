"""The steps' inner loops where a row's log density is -log(sigma) - check loss / sigma.

Such a density is so cheap that Python's calls would dominate, so whole passes are compiled.
"""

import math
from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo._numerics.kernels.slices import MOST_ROUNDS

#: Slice updates are cheap, so each level gets this many, which make a nearly independent draw.
_SLICES = 4
#: A level's rows are padded to a multiple of this, so that no loop has a slow remainder.
_LANES = 16
#: This many rows of all the directions fit in the processor's cache together.
_BLOCK = 512


@partial(kernel, sums=True)
def slice_each_level(
    y: np.ndarray,
    eta: np.ndarray,
    rates: np.ndarray | None,
    count: np.ndarray,
    starts: np.ndarray,
    p: float,
    sigma: float,
    slope: np.ndarray,
    bend: np.ndarray,
    rng: np.random.Generator,
    widths: np.ndarray,
) -> tuple[np.ndarray, int]:
    """Slice-sample each level's shift, and count the density's evaluations. See `slices.py`."""
    shifts, tries, longest = np.zeros(widths.size), 0, np.diff(starts).max() + _LANES
    errors, weights = np.zeros(longest), np.zeros(longest)
    for g in range(widths.size):
        first, size = np.uint64(starts[g]), starts[g + 1] - starts[g]
        padded, pull = (size + _LANES - 1) // _LANES * _LANES, slope[g]
        for i in range(size):
            row = first + np.uint64(i)
            errors[i], weights[i] = y[row] - eta[row], count[row] / sigma
            side = p
            if rates is not None:
                # A row that moves against the shift has the check loss of the opposite quantile.
                rate = rates[row]
                errors[i] = errors[i] / rate if rate != 0.0 else 0.0
                weights[i], side = weights[i] * abs(rate), p if rate > 0.0 else 1.0 - p
            pull += side * weights[i]
        for i in range(size, padded):
            weights[i] = 0.0
        # The first try is the level as it stands, and each that is kept begins a new slice.
        tried, floor, lower, upper, left, rounds = 0.0, -np.inf, 0.0, 0.0, _SLICES + 1, 0
        while left and rounds < MOST_ROUNDS:
            height = (pull - 0.5 * bend[g] * tried) * tried
            for i in range(padded):
                below = tried - errors[i]
                height -= weights[i] * (below if below > 0.0 else 0.0)
            tries, rounds = tries + 1, rounds + 1
            if height >= floor:
                shifts[g], left, rounds = tried, left - 1, 0
                floor, lower = height - rng.standard_exponential(), tried - widths[g] * rng.random()
                upper = lower + widths[g]
            else:
                lower, upper = (tried, upper) if tried < shifts[g] else (lower, tried)
            tried = lower + (upper - lower) * rng.random()
    return shifts, tries


@partial(kernel, sums=True)
def add_loss_and_slopes(
    totals: np.ndarray,
    y: np.ndarray,
    eta: np.ndarray,
    count: np.ndarray,
    directions: np.ndarray,
    move: np.ndarray | None,
    p: float,
    blur: float,
) -> None:
    """Add the check loss at `eta + move @ directions` to the last total.

    The other totals get minus its derivative along each direction.

    The products with `directions` are in single precision. `blur` is as in `loss_slopes`.
    """
    scratch, ramp = np.zeros(_BLOCK, np.float32), 0.5 / blur if blur > 0.0 else 0.0
    for start in range(0, y.size, _BLOCK):
        first, size, loss = np.uint64(start), min(_BLOCK, y.size - start), 0.0
        scratch[:] = 0.0
        if move is not None:
            for k in range(move.size):
                step = np.float32(move[k])
                for i in range(size):
                    scratch[i] += step * directions[k, first + np.uint64(i)]
        for i in range(size):
            row = first + np.uint64(i)
            error = y[row] - eta[row] - scratch[i]
            side = p if error > 0.0 else p - 1.0
            loss += count[row] * side * error
            scratch[i] = count[row] * (p - 0.5 + ramp * error if abs(error) < blur else side)
        totals[-1] += loss
        for k in range(len(directions)):
            fall = np.float32(0.0)
            for i in range(size):
                fall += scratch[i] * directions[k, first + np.uint64(i)]
            totals[k] += fall


@partial(kernel, sums=True)
def height_and_slope(
    totals: np.ndarray,
    move: np.ndarray,
    pull: np.ndarray,
    bend: np.ndarray,
    log_sigma: float,
    scaling: np.ndarray,
    shape: float,
    rate: float,
) -> tuple[float, np.ndarray]:
    """The log posterior and its gradient, from the `totals` of `add_loss_and_slopes`.

    The move has a normal prior, and sigma an inverse gamma one. The log of sigma changes by
    `scaling @ move`. `shape` includes the number of rows.
    """
    for k in range(move.size):
        log_sigma += scaling[k] * move[k]
    inverse, slope = math.exp(-log_sigma), np.empty(move.size)
    loss = (rate + totals[-1]) * inverse
    height = -shape * log_sigma - loss
    for k in range(move.size):
        prior = pull[k]
        for j in range(move.size):
            prior -= bend[k, j] * move[j]
        height += (pull[k] + prior) * move[k] / 2
        slope[k] = prior + totals[k] * inverse + (loss - shape) * scaling[k]
    return height, slope
