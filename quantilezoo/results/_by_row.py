"""The groups of `idata` that hold a value for each draw and row, laid out for ArviZ.

ArviZ takes every dimension of such a group but chain and draw for observations. So a fit at
several quantiles shows it one of them, and keeps them all in a group that ArviZ does not read.
"""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from quantilezoo._limits import require_memory
from quantilezoo._numerics.rows import Rows
from quantilezoo._warnings import warn
from quantilezoo.results._posterior import QuantilePosterior, taus_of, tiles

_READ_BY_ARVIZ = ("log_likelihood", "posterior_predictive", "prior_predictive", "predictions")
_EVERY_QUANTILE = "_by_tau"
_SHOWN = "tau_shown"


def _by_tau(group: xr.Dataset) -> bool:
    return any("tau" in variable.dims for variable in group.data_vars.values())


def laid_out(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The groups to add or replace, so that ArviZ meets no `tau` among the observations."""
    changes = {}
    for name in _READ_BY_ARVIZ:
        if name in groups and _by_tau(group := groups[name]):
            taus = np.sort(group["tau"].to_numpy())
            central = taus[abs(taus - 0.5).round(9).argmin()]
            changes[name], changes[name + _EVERY_QUANTILE] = group.sel(tau=central), group
            # This index makes `idata.sel(tau=...)` fail for any other quantile, where it would
            # pair that one's posterior with this one's values.
            changes[_SHOWN] = xr.Dataset({"level": ("tau", [central])}, {"tau": [central]})
    return changes


def warn_of_quantile_shown(groups: Mapping[str, xr.Dataset]) -> None:
    for name in _READ_BY_ARVIZ:
        every = groups.get(name + _EVERY_QUANTILE)
        if every is not None and name in groups and every.sizes.get("tau", 1) > 1:
            warn(
                f"ArviZ reads one quantile at a time, so idata.{name} holds the quantile "
                f"{groups[name]['tau'].item():g} alone. Give ArviZ fit.at(quantile).idata to "
                f"choose. idata.{name}{_EVERY_QUANTILE} has them all."
            )


def groups_at(groups: Mapping[str, xr.Dataset], tau: float | None) -> dict[str, xr.Dataset]:
    """Every group as a fit at that quantile alone has it."""
    ours = {_SHOWN, *(name + _EVERY_QUANTILE for name in _READ_BY_ARVIZ)}
    whole = {name: group for name, group in groups.items() if name not in ours}
    for name in filter(whole.__contains__, _READ_BY_ARVIZ):
        whole[name] = groups.get(name + _EVERY_QUANTILE, whole[name])
    return {k: group.sel(tau=tau) if "tau" in group.dims else group for k, group in whole.items()}


def by_row(
    posts: list[QuantilePosterior],
    group: str,
    values: Callable[[QuantilePosterior, Rows], np.ndarray],
) -> dict[str, xr.Dataset]:
    """The groups to add, for the `values` of (draw, row) at each posterior."""
    first, rows = posts[0].complete, posts[0].regression.rows
    shape = first.sizes["chain"], first.sizes["draw"], len(posts), len(rows)
    mend = "criteria() and predict() need no such array; or fit with fewer draws."
    require_memory(2.0 * np.prod(shape, dtype=float), f"The {group} group", mend)
    found = np.zeros(0)
    for k, post in enumerate(posts):
        for where, tile in tiles(post.regression.rows, post.size):
            own = values(post, tile)
            found = found if found.size else np.empty(shape, own.dtype)
            found[:, :, k, where] = own.reshape(*shape[:2], -1)
    coords = {dim: first[dim].to_numpy() for dim in ("chain", "draw") if dim in first.coords}
    coords |= {"tau": taus_of(posts), "row": np.arange(len(rows))}
    dataset = xr.Dataset({"y": (("chain", "draw", "tau", "row"), found)}, coords)
    if not posts[0].listed:
        dataset = dataset.isel(tau=0, drop=not posts[0].tau or bool(posts[0].joint))
    return {group: dataset} | laid_out({group: dataset})
