"""Draws about the posterior means that have the robust covariance."""

import numpy as np
import xarray as xr

from quantilezoo._limits import require_memory
from quantilezoo._numerics.units import root_of
from quantilezoo.results._posterior import QuantilePosterior
from quantilezoo.results._robust.covariance import Covariances, LinearPredictor


def _normal(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Standard normal draws. If there are enough, their sample covariance is made the identity."""
    found = rng.standard_normal((count, size))
    found -= found.mean(axis=0)
    if count < 2 * size:
        return found
    return found @ np.linalg.inv(np.linalg.cholesky(found.T @ found / (count - 1))).T


def _root(matrices: np.ndarray) -> np.ndarray:
    """Square roots that keep the diagonals, even if noise has made a matrix indefinite."""
    root = root_of(matrices)
    sizes, wanted = np.vecdot(root, root), matrices.diagonal(axis1=-2, axis2=-1).clip(0)
    return root * np.sqrt(np.divide(wanted, sizes, out=0 * sizes, where=sizes > 0))[..., None]


def _dataset(post: QuantilePosterior, errors: np.ndarray) -> xr.Dataset:
    """The parameters with those errors of (draw, parameter)."""
    r, table, found = post.regression, post.parameters, {}
    for name in set(r.parameters) & set(table["variable"][table["smooth"]]):
        draws = post.draws[name]
        own = errors[:, post.places(name)].reshape(draws.shape)
        if name in post.regressors or not np.ptp(draws, axis=0).all():
            found[name] = post.means[name] + own
            continue
        # A scale or a shape is normal in its unconstrained coordinate, such as its log.
        free = r.parameters[name].encode(draws)
        free = free.mean(axis=0) + own * free.std(axis=0) / draws.std(axis=0)
        found[name] = r.parameters[name].decode(free)[0]
    found |= r.outcome.derived(found) | r.law.derived(found)
    like = post.complete[[name for name in post.complete if name in found]]
    like = like.transpose("chain", "draw", ...)
    return like.copy(data={name: found[str(name)].reshape(like[name].shape) for name in like})


def robust_draws(
    covariances: Covariances, posts: list[QuantilePosterior], rng: np.random.Generator
) -> xr.Dataset:
    count, found = posts[0].size, []
    numbers = 4.0 * len(posts) * count * len(posts[0].parameters)
    require_memory(numbers, "The robust draws", "Take one quantile at a time, with at().")
    covariance, positions = covariances.of(*posts)
    common = _normal(rng, count, len(covariance.common)) @ _root(covariance.common).T
    common = common.reshape(count, len(covariance.coordinates), -1)
    alone = _root(covariance.alone) @ rng.standard_normal((*covariance.alone.shape[:2], count))
    for post, k in zip(posts, positions, strict=True):
        parts = []
        for places, values in post.blocks():
            g = covariance.gradient(k, values, LinearPredictor.of_parameters(post, places, values))
            errors = common[:, k] @ g.common.T + (g.levels @ alone[:, k]).T
            # A parameter that must have its posterior variance takes the rest from its own draws.
            share = (g.least - errors.var(axis=0)).clip(0) / g.least.clip(1e-300)
            parts.append(errors + np.sqrt(share) * (values - values.mean(axis=0))[post.kept])
        found.append(_dataset(post, np.hstack(parts)))
    if posts[0].joint:  # Its spreads are no part of the summary.
        found = [each.drop_vars("spread") for each in found]
    if not posts[0].listed:
        return found[0]
    return xr.concat(found, "tau", data_vars="all").transpose("chain", "draw", "tau", ...)
