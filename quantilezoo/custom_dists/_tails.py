"""Log-probabilities of half-lines and intervals that stay accurate far from the centre.

Branches here and in the distributions are chosen with `switch`, and both sides are kept finite:
an infinity in the side not taken would still turn the gradient into NaN. `abs` is avoided because
its derivative at zero is zero, which is wrong for a function that is smooth there.
"""

import math
from typing import NamedTuple, TypeAlias

import pytensor.tensor as pt

Tensor: TypeAlias = pt.TensorVariable


class Tail(NamedTuple):
    """The probability beyond a point, on the side that faces away from the law's location.

    This is the side that can be tiny, so everything else can be had from it without cancellation.
    """

    log_mass: Tensor
    is_upper: Tensor

    def logcdf(self) -> Tensor:
        return pt.switch(self.is_upper, pt.log1mexp(self.log_mass), self.log_mass)

    def logccdf(self) -> Tensor:
        return pt.switch(self.is_upper, self.log_mass, pt.log1mexp(self.log_mass))


def log_mass_between(low: Tail, high: Tail) -> Tensor:
    """The log probability of an interval, from the tails beyond its two ends."""
    # Start from the tail that holds the interval, or the whole line, and remove what lies outside.
    log_whole = pt.switch(low.is_upper, low.log_mass, pt.switch(high.is_upper, 0.0, high.log_mass))
    below = pt.switch(low.is_upper, 0.0, pt.exp(low.log_mass - log_whole))
    above = pt.switch(high.is_upper, pt.exp(high.log_mass - log_whole), 0.0)
    outside = below + above
    # Rounding can put the two ends of a very narrow interval in the wrong order.
    return log_whole + pt.log1p(-pt.switch(outside > 1, 1.0, outside))


def scaled_normal_tail(x: Tensor) -> Tensor:
    """2 Phi(-x) exp(x^2 / 2), which falls from 1 at zero like 1 / x."""
    return pt.erfcx(x * math.sqrt(0.5))


def normal_tail(z: Tensor) -> Tail:
    is_upper = z > 0
    distance = pt.switch(is_upper, z, -z)
    return Tail(pt.log(scaled_normal_tail(distance) / 2) - z**2 / 2, is_upper)
