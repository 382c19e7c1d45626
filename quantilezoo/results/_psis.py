"""Pareto-smoothed leave-one-out densities (Vehtari, Gelman and Gabry, 2017).

ArviZ needs the whole (draw, row) matrix and loops over its rows. This takes a tile of rows at once.
"""

import numpy as np

#: A row whose log-likelihood spans less than this has near-equal weights: nothing to smooth.
_NARROW = 0.25


def _fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zhang and Stephens's (2009) shape and scale for each row of rising excesses."""
    size = excess.shape[1]
    points = 30 + int(np.sqrt(size))
    quartile = np.maximum(excess[:, [int(size / 4 + 0.5) - 1]], 1e-6 * excess[:, -1:])
    grid = 1 / excess[:, -1:] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.stack([np.log1p(-theta[:, None] * excess).mean(axis=1) for theta in grid.T], axis=1)
    profile = size * (np.log(-grid / shapes) - shapes - 1)
    weights = np.exp(profile - profile.max(axis=1, keepdims=True))
    theta = (weights * grid).sum(axis=1) / weights.sum(axis=1)
    shape = np.log1p(-theta[:, None] * excess).mean(axis=1)
    return (size * shape + 5) / (size + 10), -shape / theta


def leave_one_out(
    likelihood: np.ndarray, power: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """From (draw, row) likelihoods of at most 1, each row's LOO density and Pareto k.

    `power` is the exponent of each row's likelihood in the posterior, if that is not 1.
    """
    count = len(likelihood)
    if power is None:
        ratios = 1 / likelihood
    else:
        ratios = np.exp(np.minimum(-power * np.log(likelihood), 600))
    weighted, total = np.einsum("ij,ij->j", ratios, likelihood), ratios.sum(axis=0)
    shapes = np.zeros(len(total))
    wide = np.flatnonzero(ratios.max(axis=0) > np.exp(_NARROW))
    size = int(min(count / 5, 3 * np.sqrt(count)))
    if size < 5:
        shapes[wide] = np.inf
    elif len(wide):
        top = np.sort(np.partition(ratios.T[wide], -size - 1, axis=1)[:, -size - 1 :], axis=1)
        cutoff, tail = top[:, :1], top[:, 1:]
        with np.errstate(all="ignore"):
            shape, scale = (part[:, None] for part in _fit_pareto(tail - cutoff))
            rise = np.expm1(-shape * np.log1p(-(np.arange(size) + 0.5) / size)) * scale / shape
        smooth = np.where(np.isfinite(rise), np.minimum(cutoff + rise, tail[:, -1:]), tail)
        at_tail = 1 / tail if power is None else tail ** (-1 / power[wide, None])
        weighted[wide] += ((smooth - tail) * at_tail).sum(axis=1)
        total[wide] += (smooth - tail).sum(axis=1)
        shapes[wide] = np.nan_to_num(shape[:, 0])
    return weighted / total, shapes
