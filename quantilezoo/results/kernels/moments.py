"""The moments of many quantities' draws, in one pass and with no copy of them."""

import numpy as np

from quantilezoo._numerics.kernels import kernel


@kernel
def means_and_squares(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of (draw, quantity), and the sums of squares about them.

    They are taken about the first draw, and so are exact for a constant.
    """
    first, totals, squares = draws[0], np.zeros(draws.shape[1]), np.zeros(draws.shape[1])
    for draw in draws:
        for k in range(len(draw)):
            gap = draw[k] - first[k]
            totals[k] += gap
            squares[k] += gap * gap
    return first + totals / len(draws), np.maximum(squares - totals * totals / len(draws), 0.0)
