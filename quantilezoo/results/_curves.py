"""The coefficients of a joint fit at any levels, which all come from the same draws."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from quantilezoo._limits import probability, require_memory
from quantilezoo._messages import Argument, InputError
from quantilezoo.results._protocols import JointLaw


def levels_asked(quantile: ArrayLike) -> float | list[float]:
    """One level, or a list of them."""
    if np.ndim(quantile) == 0:
        return probability("quantile", quantile)
    given = np.asarray(quantile, dtype=object).tolist()
    levels = [round(probability("quantile", level), 12) for level in given]
    if not levels or len(set(levels)) < len(levels):
        raise InputError(
            Argument("quantile"), f" must list one level or more, each once, not {levels}."
        )
    return levels


def with_beta(posterior: xr.Dataset, law: JointLaw, levels: float | list[float]) -> xr.Dataset:
    """The posterior with `beta` at those levels. `tau` is a dimension if they are a list."""
    rest, taus = posterior.drop_vars(["beta", "tau"], errors="ignore"), np.ravel(levels)
    names = filter(rest.__contains__, ("median", "spread", "tilt", "scale_effect"))
    draws = {name: rest[name].transpose("chain", "draw", ...).to_numpy() for name in names}
    require_memory(
        2.0 * len(taus) * draws["median"].size, "The coefficients", "Ask for fewer levels."
    )
    beta = np.stack([law.coefficients(draws["median"], draws, tau) for tau in taus], axis=2)
    found = xr.Dataset({"beta": (("chain", "draw", "tau", "term"), beta)}, {"tau": taus})
    found = found.assign(rest.data_vars).assign_attrs(rest.attrs)
    return found if isinstance(levels, list) else found.isel(tau=0)
