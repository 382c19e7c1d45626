"""Where to put the knots: the quantiles at which the joint law's spline changes its curvature.

The prior is a random walk in the logit of tau, whatever the knots, so a further knot only
draws the same curves more finely. Too few would bias every quantile: a trough between two modes
must lie at a knot, and the fit would move rows from one mode to the other to put it there.
"""

import numpy as np
from scipy.linalg import orth
from scipy.special import expit, logit

#: The cap on regular knots either side of the median, and on that number times the features.
_MOST_PAIRS, _MOST_SPREADS = 12, 300
#: The knots are evenly spaced up to about this logit, and further apart beyond it.
_EVEN = 1.1
#: The residuals' spread is measured in bins of at least so many rows, and in at most so many.
_BIN_ROWS, _MOST_BINS, _MOST_ADDED = 12, 300, 12


def regular_knots(rows: float, features: int, count: int | None = None) -> np.ndarray:
    """About nine rows lie beyond each outer knot, and more rows get more knots."""
    pairs = min(round(4 * (rows / 500) ** 0.25), _MOST_PAIRS, _MOST_SPREADS // features)
    reach = np.arcsinh(np.clip(np.log(rows / 9), 2.5, 9) / _EVEN)
    logits = _EVEN * np.sinh(np.linspace(-reach, reach, count or 2 * max(pairs, 3) + 1))
    return expit(logits).round(6)


def standardised(errors: np.ndarray, features: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The errors over a fitted linear scale, since heteroscedasticity would hide their shape."""
    weighted = features.T * shares
    sizes = features @ np.linalg.lstsq(weighted @ features, weighted @ abs(errors))[0]
    return errors / np.maximum(sizes, shares @ abs(errors) / 4 or 1.0)


def refined(knots: np.ndarray, errors: np.ndarray, shares: np.ndarray, rows: float) -> np.ndarray:
    """Add knots one at a time, wherever the errors' spread is clearly not linear between them.

    The spread is the slope of their quantile function in the logit of tau, and `shares` are the
    rows' weights. The spread over a bin of m rows has a relative error of 1 / sqrt(m). A knot must
    lower the chi-square of a broken line through the bins by twice the log of the rows.
    """
    bins = min(int(rows / _BIN_ROWS), _MOST_BINS)
    # Knots at heaps would fit their spikes, which the model is meant to smooth over.
    tied = np.unique(errors.astype(np.float32), return_counts=True)[1].max() / len(errors)
    if bins < 2 * len(knots) or tied * bins > 0.5:
        return knots
    taus = np.arange(1, bins) / bins
    ends, logits = np.quantile(errors, taus, weights=shares, method="inverted_cdf"), logit(taus)
    spreads, middles = np.diff(ends) / np.diff(logits), (logits[1:] + logits[:-1]) / 2
    if not (typical := np.median(spreads)) > 0:
        return knots
    weights = np.sqrt(rows / bins) / np.maximum(spreads, typical / 4)

    def hinges(at: np.ndarray) -> np.ndarray:
        return weights[:, None] * abs(middles[:, None] - at)

    offered, found = hinges(middles), logit(knots)
    for _ in range(_MOST_ADDED):
        basis = orth(np.column_stack([weights, weights * middles, hinges(found)]), 1e-9)
        rest = offered - basis @ (basis.T @ offered)
        lengths = np.square(rest).sum(axis=0) + 1e-12 * np.square(offered).sum(axis=0)
        gains = np.square((weights * spreads) @ rest) / lengths
        crowded = (abs(expit(middles[:, None]) - expit(found)) < 0.5 / bins).any(axis=1)
        gains[crowded | (middles < found.min()) | (middles > found.max())] = 0
        if gains.max() < 2 * np.log(rows):
            break
        found = np.append(found, middles[gains.argmax()])
    return np.sort(expit(found)).round(6)
