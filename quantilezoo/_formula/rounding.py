"""Telling a real difference between numbers from one that rounding made."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

DOUBLE, SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)
#: A short calculation leaves an error of a few units in the last place.
_UNITS = 8


def precision_of(column: pd.Series) -> float:
    """The relative rounding of a column's numbers.

    Stata stores single precision by default and readers widen it, so the values are inspected too.
    """
    if not pd.api.types.is_float_dtype(column.dtype):
        return DOUBLE
    stored = np.dtype(getattr(column.dtype, "numpy_dtype", column.dtype))
    values = column.to_numpy(float, na_value=np.nan)
    values = values[np.isfinite(values) & (values != np.round(values))]
    if stored.itemsize < 8 and len(values):
        return float(np.finfo(stored).eps)
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    # Halves and quarters fit too, but they leave the last bits empty.
    return SINGLE if (single == values).all() and (single.view(np.int32) & 15).any() else DOUBLE


def is_noise(difference: ArrayLike, size: ArrayLike, precision: float) -> bool:
    """Whether a difference is not zero, yet nowhere more than the rounding of numbers that size."""
    gap = np.abs(np.asarray(difference, dtype=float))
    return bool(np.any(gap) and np.all(gap <= _UNITS * precision * np.asarray(size, dtype=float)))


def is_nearly_constant(values: ArrayLike, precision: float) -> bool:
    low, high = (float(end(np.asarray(values, dtype=float))) for end in (np.min, np.max))
    return np.isfinite(high - low) and is_noise(high - low, max(abs(low), abs(high)), precision)
