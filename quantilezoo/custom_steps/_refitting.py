"""Fitting a mixture of t laws, as a proposal, to weighted points by the EM algorithm."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from quantilezoo._numerics.t_mixture import TMixture, log_sum_exp

_Method = Callable[[TMixture, np.ndarray, np.ndarray], TMixture]
_Loss = Callable[[np.ndarray], float]

#: Where components sit along a curve, in standard deviations.
_GAP = 0.75
_KNOTS = _GAP * np.arange(-3, 4)


def _maximise(points: np.ndarray, shares: np.ndarray, anchors: np.ndarray, df: float) -> TMixture:
    """The M step. Covariances shrink toward `anchors`, as few points carry most of the weight."""
    prior_points = 3.0 * points.shape[1]
    totals = shares.sum(axis=1) + 1e-12
    means = (shares @ points + 1e-12 * points.mean(axis=0)) / totals[:, None]
    apart = points - means[:, None]
    scatter = (apart * shares[:, :, None]).transpose(0, 2, 1) @ apart
    covariances = (scatter + prior_points * anchors) / (totals + prior_points)[:, None, None]
    return TMixture.of(totals + 0.02 * totals.sum(), means, covariances, df)


def _expect_maximise(
    points: np.ndarray, weights: np.ndarray, shares: np.ndarray, anchors: np.ndarray, df: float
) -> TMixture:
    fitted = _maximise(points, shares * weights, anchors, df)
    for _ in range(4 if len(shares) > 1 else 0):
        fitted = _maximise(points, _shares(fitted, points) * weights, anchors, df)
    return fitted


def _shares(mixture: TMixture, points: np.ndarray) -> np.ndarray:
    """Each component's responsibility for each point."""
    logs = mixture.log_components(points)
    return np.exp(logs - log_sum_exp(logs))


def _adjusted(current: TMixture, points: np.ndarray, weights: np.ndarray) -> TMixture:
    """Refit the components that the proposal already has."""
    shares = _shares(current, points)
    return _expect_maximise(points, weights, shares, current.covariances, current.df[0])


def _in_three(current: TMixture, points: np.ndarray, weights: np.ndarray) -> TMixture:
    """Fit three components, started from a split of the coordinate that looks least normal."""
    share = weights / weights.sum()
    apart = points - share @ points
    apart /= np.sqrt(share @ apart**2) + 1e-300
    squares = apart * apart
    oddness = (share @ (squares * apart)) ** 2 + (share @ (squares * squares) - 3) ** 2 / 4
    groups = np.digitize(apart[:, oddness.argmax()], [-0.7, 0.7]) == np.arange(3)[:, None]
    return _expect_maximise(points, weights, groups, current.moments[1][None], current.df[0])


def _along_a_curve(current: TMixture, points: np.ndarray, weights: np.ndarray) -> TMixture:
    """Components strung on the parabola that best follows the points, out to its very tips.

    A free mixture neglects the tips of a curved ridge, where a chain then sticks.
    """
    share = weights / weights.sum()
    apart = points - share @ points
    covariance = (apart.T * share) @ apart
    standard = apart / np.sqrt(covariance.diagonal())
    squares = standard**2 - 1 - standard * (share @ standard**3)
    covariances = (apart.T * share) @ (squares / np.sqrt(share @ squares**2))
    along = standard[
        :, (covariances * np.linalg.solve(covariance, covariances)).sum(axis=0).argmax()
    ]

    powers, root = np.vander(along, 3, increasing=True), np.sqrt(share)[:, None]
    curve = np.linalg.lstsq(root * powers, root * points, rcond=None)[0]
    off = points - powers @ curve
    tangents = _GAP / 1.5 * (curve[1] + 2 * np.outer(_KNOTS, curve[2]))
    across = (off.T * share) @ off + covariance * len(covariance) / weights.sum()
    nearest = abs(along[:, None] - _KNOTS).argmin(axis=1)
    return TMixture.of(
        np.bincount(nearest, share, len(_KNOTS)) + 0.02,
        np.vander(_KNOTS, 3, increasing=True) @ curve,
        across + tangents[:, :, None] * tangents[:, None, :],
        current.df[0],
    )


def _fit(
    method: _Method | None, current: TMixture, points: np.ndarray, weights: np.ndarray
) -> TMixture:
    """The method's fit, or `current` if there is no method or too few distinct points for it."""
    if method and weights.sum() > 5 * (1 if method is _adjusted else current.size):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            if np.isfinite((fitted := method(current, points, weights)).roots).all():
                return fitted
    return current


def refit(current: TMixture, points: np.ndarray, weights: np.ndarray, loss: _Loss) -> TMixture:
    """Fit by the method that does best when each half of the points is judged by the other's fit.

    The weights are in units of independent draws. `loss` takes a proposal's log densities at the
    points, and is in nats for each.
    """
    # The halves are made of runs, since neighbouring states of a chain are alike.
    first = np.arange(len(points)) % 16 < 8

    def held_out(method: _Method | None) -> float:
        log_densities = np.empty(len(points))
        for half in (first, ~first):
            fitted = _fit(method, current, points[~half], weights[~half])
            log_densities[half] = fitted.defensive.log_density(points[half])
        # Few points reach the tips, so the loss understates the gain from covering them.
        return loss(log_densities) - 0.1 * (method is _along_a_curve)

    best = min((None, _adjusted, _in_three, _along_a_curve), key=held_out)
    return _fit(best, current, points, weights)
