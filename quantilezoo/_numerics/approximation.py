"""A first normal approximation to a density, from its values alone.

The likelihoods have kinks, so derivatives at a point say little. Everything here takes
differences over about a posterior standard deviation instead, in batches.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from quantilezoo._numerics.t_mixture import TMixture

LogDensity = Callable[[np.ndarray], np.ndarray]
#: A centre, and a square root of the covariance.
_Normal = tuple[np.ndarray, np.ndarray]

#: The most coordinates whose correlations are fitted, since that takes about their number squared
#: in evaluations. With more, only scales are fitted.
MOST_CORRELATED = 56
_STEP_LENGTHS = 4.0 ** np.arange(-4, 3)


def _around(f: LogDensity, centre: np.ndarray, offsets: np.ndarray) -> Sequence[np.ndarray]:
    """The values of f at the centre, at the centre plus each offset, and at it less each."""
    values = f(np.vstack([centre, centre + offsets, centre - offsets]))
    return np.split(np.maximum(values, values[0] - 1e8), [1, 1 + len(offsets)])


def _rescale(f: LogDensity, centre: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Stretch each column of `root` until the density falls over it as over one sd."""
    for _ in range(12):
        middle, plus, minus = _around(f, centre, root.T)
        drop = 2 * middle - plus - minus
        factor = np.where(drop > 0, np.clip(drop, 1 / 16, 100) ** -0.5, 1.0)
        root = root * factor
        if abs(np.log(factor)).max() < 0.4:
            break
    return root


def _climb(f: LogDensity, centre: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, float]:
    """BFGS in the coordinates that `root` whitens. Returns the top, and the height gained.

    SciPy's would search each line one value at a time, and stops at an infinite one.
    """
    identity = np.eye(len(centre))
    inverse, gained = identity, 0.0
    move = old_gradient = np.zeros(len(centre))
    for _ in range(60):
        middle, plus, minus = _around(f, centre, 0.3 * root.T)
        gradient = (plus - minus) / 0.6
        secant = move @ (old_gradient - gradient)
        if secant > 1e-10:
            turn = identity - np.outer(move, old_gradient - gradient) / secant
            inverse = turn @ inverse @ turn.T + np.outer(move, move) / secant
        moves = np.outer(_STEP_LENGTHS, inverse @ gradient)
        gains = f(centre + moves @ root.T) - middle
        if not gains.max() > 0.005:
            break
        move, old_gradient = moves[gains.argmax()], gradient
        centre, gained = centre + root @ move, gained + gains.max()
    return centre, gained


def _find_mode(f: LogDensity, centre: np.ndarray, root: np.ndarray) -> _Normal:
    for _ in range(6):
        root = _rescale(f, centre, root)
        centre, gained = _climb(f, centre, root)
        if gained < 20:  # so the scales were measured close to the top
            break
    return centre, root


@lru_cache(maxsize=2)
def _quadratic_design(size: int) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, bool]]:
    """Fixed points at which to fit a quadratic, their products, and the normal equations."""
    rows, columns = np.triu_indices(size)
    points = np.random.default_rng(size).standard_normal((2 * len(rows) + 48, size))
    products = points[:, rows] * points[:, columns]
    products -= products.mean(axis=0)
    return points, products, cho_factor(products.T @ products)


def _winsorised(values: np.ndarray) -> np.ndarray:
    """Winsorise the few values from points at which the density all but vanishes."""
    low, high = np.quantile(values, [0.1, 0.9])
    return np.clip(values, 2 * low - high, 2 * high - low)


def _fit_quadratic(f: LogDensity, centre: np.ndarray, root: np.ndarray) -> _Normal:
    """Regress the log density on normal points, which evens out the importance weights."""
    size = len(centre)
    points, products, equations = _quadratic_design(size)
    for attempt in range(7):
        _, plus, minus = _around(f, centre, points @ root.T)
        even = _winsorised((plus + minus + (points**2).sum(axis=1)) / 2)
        gradient = np.linalg.lstsq(points, _winsorised((plus - minus) / 2), rcond=None)[0]
        upper = np.zeros((size, size))
        upper[np.triu_indices(size)] = cho_solve(equations, products.T @ (even - even.mean()))
        curvature, axes = np.linalg.eigh(np.eye(size) - upper - upper.T)
        trust = 1.0 if attempt < 4 else 0.5  # later rounds average over the noise of kinks
        curvature = np.clip(curvature, 1 / 9, 25) ** trust
        move = axes @ (axes.T @ gradient / np.maximum(curvature, 0.5))
        move *= trust * min(1.0, 2 / (np.linalg.norm(move) + 1e-12))
        centre, root = centre + root @ move, root @ (axes / np.sqrt(curvature)) @ axes.T
        if abs(np.log(curvature)).max() < 0.5 and move @ move < 0.25:
            break
    return centre, root


def approximate(
    f: LogDensity,
    start: np.ndarray,
    root: np.ndarray,
    restarts: Sequence[tuple[int, float]] = (),
) -> TMixture:
    """Approximate exp(f) with a component for each mode that is found.

    `root` is a guess at a square root of the covariance. Each of `restarts` sets one
    coordinate of the first mode to a value, and searches again from there.
    """
    first, first_root = _find_mode(f, start, root)
    found: list[TMixture] = []
    masses: list[float] = []
    for restart in (None, *restarts):
        centre, scales = first, first_root
        if restart is not None:
            coordinate, value = restart
            moved = np.where(np.arange(len(first)) == coordinate, value, first)
            centre, scales = _find_mode(f, moved, first_root)
            known = any(mode.distances(centre[None]).min() < 4 for mode in found)
            if known or not f(centre[None])[0] > f(first[None])[0] - 12:
                continue
        if len(start) <= MOST_CORRELATED:
            centre, scales = _fit_quadratic(f, centre, scales)
        else:
            scales = _rescale(f, centre, scales)
        found.append(TMixture.of(np.ones(1), centre[None], (scales @ scales.T)[None], df=30))
        masses.append(float(f(centre[None])[0] + np.linalg.slogdet(scales)[1]))
    weights = np.exp(np.array(masses) - max(masses))
    kept = [k for k in np.argsort(-weights) if weights[k] > 1e-5]
    return TMixture.of(
        weights[kept] + 0.05,
        np.vstack([found[k].means for k in kept]),
        np.concatenate([found[k].covariances for k in kept]),
        df=30,
    )
