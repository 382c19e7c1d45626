"""ArviZ's statistics of plain arrays, on either stack."""  # MOVED: these belong in _compat.py.

from typing import Any

import numpy as np

from quantilezoo._compat import PYMC6


def arviz_stats() -> Any:
    """The object that has `ess`, `rhat` and `psislw`. ArviZ 1 itself would load the plots too."""
    if PYMC6:
        from arviz_stats.base import array_stats

        return array_stats
    import arviz

    return arviz


def psis(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed and normalised log weights of (row, draw), and each row's Pareto k."""
    return arviz_stats().psislw(-log_ratios if PYMC6 else log_ratios)
