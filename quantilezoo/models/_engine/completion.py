"""Giving a posterior every free variable of `to_pymc()`, which PyMC looks for there alone."""

import numpy as np
import xarray as xr

from quantilezoo.models._parts.regression import Regression


def _stick_breaks(weights: xr.DataArray, concentration: xr.DataArray) -> xr.DataArray:
    """Undo stick-breaking: stick k leaves exp(-break / concentration) of what was left before."""
    weights = weights.transpose(*concentration.dims, "component")
    shares = np.maximum(weights.to_numpy(), 1e-300)
    left = shares[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    breaks = xr.DataArray(np.log1p(shares[..., :-1] / left), dims=(*concentration.dims, "stick"))
    return concentration * breaks


def completed(groups: dict[str, xr.Dataset], regression: Regression) -> dict[str, xr.Dataset]:
    """The groups of a fit, new or saved by any release. `regression` is any one of the model's."""
    posterior = groups["posterior"]
    if regression.mixture and "stick_breaks" not in posterior and "mixture" in groups:
        measure = groups["mixture"].sel(chain=posterior["chain"], draw=posterior["draw"])
        posterior = posterior.assign(
            stick_scales=measure["mixture_scale"],
            stick_breaks=_stick_breaks(measure["mixture_weight"], posterior["concentration"]),
        )
    shrinkage = regression.shrinkage
    if shrinkage is not None and "inclusion" in posterior and "inclusion_rate" not in posterior:
        inclusion = posterior["inclusion"].transpose(..., "term")
        rate = shrinkage.draw_rate(inclusion.to_numpy(), np.random.default_rng(0))
        posterior = posterior.assign(inclusion_rate=(inclusion.dims[:-1], rate))
    return groups | {"posterior": posterior}
