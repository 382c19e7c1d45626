"""Sums over the levels of a factor. A row's code is its column, or -1 if it has none."""

import numpy as np

from quantilezoo._numerics.kernels import kernel


@kernel
def add_effects(
    location: np.ndarray, coefficients: np.ndarray, codes: np.ndarray, times: np.ndarray | None
) -> None:
    """Add each row's coefficient to `location`, an array of (draw, row), in place.

    `coefficients` is (draw, column). `times`, if given, has a multiplier for each row.
    """
    for b in range(location.shape[0]):
        for i in range(codes.size):
            if codes[i] >= 0:
                location[b, i] += coefficients[b, codes[i]] * (1.0 if times is None else times[i])


@kernel
def add_totals(
    totals: np.ndarray, values: np.ndarray, codes: np.ndarray, times: np.ndarray | None
) -> None:
    """The transpose of `add_effects`: add `values` of (draw, row) to `totals`, by column."""
    for b in range(values.shape[0]):
        for i in range(codes.size):
            if codes[i] >= 0:
                totals[b, codes[i]] += values[b, i] * (1.0 if times is None else times[i])
