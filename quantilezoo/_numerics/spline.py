"""The knots of the joint model's quantile function, and the linear maps that they define.

Let z be the logit of tau. The *spread* is the slope of the quantile function in z, so a quantile is
the median plus the integral of the spread from 0 to z. The spread is linear between the knots and
constant beyond them. Every quantile is therefore linear in the spreads at the knots.
"""

import numpy as np
from scipy.special import logit


class Knots:
    """Knots at the quantiles `taus`. They cut the line into two tails and the segments between."""

    def __init__(self, taus: np.ndarray) -> None:
        self.taus, self.logits = taus, logit(taus)
        #: The segments are the left tail, and the stretch that starts at each knot. These are their
        #: logits at that knot and their widths, as (2, segment). The left tail has the width 0.
        self.stretches = np.array(
            [np.r_[self.logits[0], self.logits], np.r_[0.0, np.diff(self.logits), np.inf]]
        )

    def __len__(self) -> int:
        return len(self.taus)

    def _from_first(self) -> np.ndarray:
        """`segments`, with the heights measured from the first knot."""
        own, widths = np.eye(len(self)), np.diff(self.logits)[:, None]
        found = np.zeros((len(self) + 1, 3, len(self)))
        found[2:, 0] = (widths * (own[1:] + own[:-1]) / 2).cumsum(axis=0)
        found[:, 1], found[1:-1, 2] = own[np.r_[0, : len(self)]], np.diff(own, axis=0) / widths
        return found

    def _height(self, segments: np.ndarray, z: float) -> np.ndarray:
        number = np.searchsorted(self.logits, z, "right")
        along = z - self.stretches[0, number]
        return np.array([1, along, along**2 / 2]) @ segments[number]

    def segments(self, tau: float = 0.5) -> np.ndarray:
        """From the spreads at the knots to what starts each segment, as (segment, 3, knot).

        The three are its height above the quantile at `tau`, its spread, and the spread's slope.
        """
        found = self._from_first()
        found[:, 0] -= self._height(found, logit(tau))
        return found

    def areas(self, tau: float) -> np.ndarray:
        """What a unit of spread at each knot adds to the quantile `tau`."""
        return self._height(self.segments(), logit(tau))
