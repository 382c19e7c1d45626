import xarray as xr

import quantilezoo as qz
from tests.inside import make_idata


def with_draws(model, beta, **others):
    """A fit with made-up draws of (chain, draw, term)."""
    variables = {name: (("chain", "draw"), values) for name, values in others.items()}
    variables["beta"] = ("chain", "draw", "term"), beta
    attrs = {"sampler": "auto", "tuning_steps": 0, "random_seed": "0"}
    return qz.Fit(
        model, make_idata({"posterior": xr.Dataset(variables, {"term": model.terms}, attrs)})
    )
