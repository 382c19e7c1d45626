"""Outliers so far from the other values that they should count only as high or as low."""

import numpy as np

#: The bulk of the values leaves out this share at each end, and at least so many.
_SHARE, _LEAST = 0.02, 4
#: A value is far if it lies beyond the bulk by so many times the bulk's range.
_REACH = 5.0


def near_range(values: np.ndarray) -> tuple[float, float]:
    """The lowest and the highest of the values that are not far.

    For normal values the fence is over 20 sds from the mean, so most data have no far value.
    """
    beyond = min(max(_LEAST, int(_SHARE * len(values))), len(values) // 5)
    low, high = np.partition(values, [beyond, -1 - beyond])[[beyond, -1 - beyond]]
    reach = _REACH * (high - low) or np.inf
    near = values[(low - reach <= values) & (values <= high + reach)]
    return float(near.min()), float(near.max())


def winsorised(values: np.ndarray) -> np.ndarray:
    """The values, with each far one moved to the nearest that is not."""
    return values.clip(*near_range(values))
