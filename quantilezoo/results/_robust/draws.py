"""Draws about the posterior means that have the robust covariance."""

import numpy as np
import xarray as xr

from quantilezoo._limits import require_memory
from quantilezoo._numerics.units import root_of
from quantilezoo.results._level import Level
from quantilezoo.results._robust import Robust
from quantilezoo.results._robust.covariance import Joint
from quantilezoo.results._robust.source import smooth_rows


def _normal(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Standard normal draws. If there are enough, their sample covariance is made the identity."""
    found = rng.standard_normal((count, size))
    found -= found.mean(axis=0)
    if count < 2 * size:
        return found
    return found @ np.linalg.inv(np.linalg.cholesky(found.T @ found / (count - 1))).T


def _root(matrix: np.ndarray) -> np.ndarray:
    """A square root that keeps the diagonal, even if noise has made the matrix indefinite."""
    root = root_of(matrix)
    sizes = np.vecdot(root, root)
    shrink = np.divide(matrix.diagonal(), sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    return root * np.sqrt(shrink.clip(0))[:, None]


def _errors(joint: Joint, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Draws of the estimates' errors: for each quantile, an array of (draw, place)."""
    common = _normal(rng, count, len(joint.common)) @ _root(joint.common).T
    found = [common[:, k] @ m.loadings.T for k, m in zip(joint.blocks, joint.margins, strict=True)]
    alone = np.sqrt(np.column_stack([m.alone for m in joint.margins]).clip(0))
    for place in np.flatnonzero(alone.any(axis=1)):
        root = _root(joint.correlations[place]) * alone[place, :, None]
        for errors, own in zip(found, root @ rng.standard_normal((len(root), count)), strict=True):
            errors[:, place] += own
    for errors, margin in zip(found, joint.margins, strict=True):
        errors += rng.standard_normal((count, margin.shared.shape[1])) @ margin.shared.T
    return found


def _dataset(level: Level, variables: np.ndarray, errors: np.ndarray) -> xr.Dataset:
    r, found = level.regression, {}
    for name in filter(variables.__contains__, r.parameters):
        draws = level.draws[name]
        own = errors[:, variables == name].reshape(draws.shape)
        if name in level.regressors or not np.ptp(draws, axis=0).all():
            found[name] = level.means[name] + own
            continue
        # A scale or a shape is normal in its unconstrained coordinate, such as its log.
        free = r.parameters[name].encode(draws)
        free = free.mean(axis=0) + own * free.std(axis=0) / draws.std(axis=0)
        found[name] = r.parameters[name].decode(free)[0]
    found |= r.outcome.derived(found) | r.law.derived(found)
    like = level.dataset[[name for name in level.dataset if name in found]]
    like = like.transpose("chain", "draw", ...)
    return like.copy(data={name: found[str(name)].reshape(like[name].shape) for name in like})


def robust_draws(robust: Robust, rng: np.random.Generator) -> xr.Dataset:
    levels = robust.levels
    numbers = 4.0 * len(levels) * levels[0].size * len(smooth_rows(levels[0]))
    require_memory(numbers, "The robust draws", "Take one quantile at a time, with at().")
    joint, positions = robust.joint(levels)
    errors = _errors(joint, levels[0].size, rng)
    found = [
        _dataset(level, joint.margins[k].variables, errors[k])
        for level, k in zip(levels, positions, strict=True)
    ]
    if levels[0].joint:  # Its spreads are no part of the summary.
        found = [each.drop_vars("spread") for each in found]
    if not levels[0].listed:
        return found[0]
    return xr.concat(found, "tau", data_vars="all").transpose("chain", "draw", "tau", ...)
