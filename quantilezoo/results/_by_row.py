"""The groups of `idata` that hold a value for each draw and row, laid out for ArviZ.

ArviZ takes every dimension of such a group but chain and draw for observations. So a fit at
several quantiles shows it one of them, and keeps them all in a group that ArviZ does not read.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from quantilezoo._warnings import warn

_READ_BY_ARVIZ = ("log_likelihood", "posterior_predictive", "prior_predictive", "predictions")
_EVERY_LEVEL = "_by_tau"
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
            changes[name], changes[name + _EVERY_LEVEL] = group.sel(tau=central), group
            # This index makes `idata.sel(tau=...)` fail for any other level, where it would
            # pair that level's posterior with this level's values.
            changes[_SHOWN] = xr.Dataset({"level": ("tau", [central])}, {"tau": [central]})
    return changes


def warn_of_level_shown(groups: Mapping[str, xr.Dataset]) -> None:
    for name in _READ_BY_ARVIZ:
        every = groups.get(name + _EVERY_LEVEL)
        if every is not None and name in groups and every.sizes.get("tau", 1) > 1:
            warn(
                f"ArviZ reads one quantile at a time, so idata.{name} holds the quantile "
                f"{groups[name]['tau'].item():g} alone. Give ArviZ fit.at(quantile).idata to "
                f"choose. idata.{name}{_EVERY_LEVEL} has them all."
            )


def at_level(groups: Mapping[str, xr.Dataset], tau: float) -> dict[str, xr.Dataset]:
    """Every group as a fit at that quantile alone has it."""
    ours = {_SHOWN, *(name + _EVERY_LEVEL for name in _READ_BY_ARVIZ)}
    whole = {name: group for name, group in groups.items() if name not in ours}
    for name in filter(whole.__contains__, _READ_BY_ARVIZ):
        whole[name] = groups.get(name + _EVERY_LEVEL, whole[name])
    return {k: group.sel(tau=tau) if "tau" in group.dims else group for k, group in whole.items()}
