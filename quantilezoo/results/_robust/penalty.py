"""What smoothing adds to the error of an estimate.

A penalty flattens a curve, and the jackknife sees only how the flattened curve varies. Averaged
over the curves that the prior expects, the bias has the covariance V P V, with V the posterior
covariance and P the prior's precision. Bands that include it cover on average along the curve
(Nychka, 1988). The joint model's coefficients are such curves, over the levels.
"""

import numpy as np

from quantilezoo.results._level import Level
from quantilezoo.results._protocols import Hierarchy, JointLaw


def smoothing_bias(level: Level, values: np.ndarray) -> np.ndarray:
    """The covariance of the smoothing bias in the coordinates whose draws are `values`."""
    r, values = level.regression, values - values.mean(axis=0)
    found = np.zeros((values.shape[1],) * 2)
    curves: list[Hierarchy | JointLaw] = [each for each in r.hierarchies if each is not r.groups]
    for each in curves + ([level.joint] if level.joint else []):
        for standard in each.standardised(level.draws).values():
            moves = standard.T @ values / (len(values) - 1)
            found += moves.T @ moves
    return found
