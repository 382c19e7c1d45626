"""A regression's priors as PyMC variables, under the names that a posterior has for them."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval, log

from quantilezoo import priors
from quantilezoo.custom_dists._base import Tensor
from quantilezoo.models._parts.normal_prior import NormalPrior
from quantilezoo.models._parts.regression import Regression

DIMS = {
    "beta": "term",
    "inclusion": "term",
    "first_stage_beta": "first_stage_term",
    "delta": "gap",
    "cutpoints": "cutpoint",
    "zeta": "tail",
    "mixture_weight": "component",
    "mixture_scale": "component",
    "y": "row",
    "d": "row",
}


def doubles(*values: float) -> list[Any]:
    """PyMC 5 would store a whole number in single precision, and its beta function too."""
    return [np.array(value, np.float64) for value in values]


def dimension(name: str) -> str | None:
    """A variable's dimension, if the model in context has that one."""
    return DIMS[name] if DIMS.get(name) in pm.modelcontext(None).coords else None


def sized(name: str, shape: tuple[int, ...]) -> dict[str, Any]:
    return {"shape": shape, "dims": dimension(name)}


def _normal(name: str, prior: NormalPrior, shape: tuple[int, ...]) -> Tensor:
    size, diagonal = sized(name, shape), prior.root.diagonal()
    if len(prior.root) < len(prior.mean):
        value = pm.Flat(name, **size)
        if not prior.flat:
            pm.Potential(f"{name}_prior", prior.log_density(value))
        return value
    if np.count_nonzero(prior.root) == np.count_nonzero(diagonal):
        return pm.Normal(name, prior.mean.reshape(shape), abs(1 / diagonal).reshape(shape), **size)
    upper = np.linalg.qr(np.linalg.inv(prior.root).T, mode="r")
    return pm.MvNormal(name, prior.mean, chol=upper.T * np.sign(upper.diagonal()), **size)


def _sigma_from_variance(prior: priors.InverseGamma, transformed: bool) -> Tensor:
    hyper = doubles(prior.alpha, prior.beta)

    def logp(sigma: Tensor) -> Tensor:
        density = pm.logp(pm.InverseGamma.dist(*hyper), sigma**2) + pt.log(2 * sigma)
        return pt.switch(sigma > 0, density, -np.inf)

    return pm.CustomDist(
        "sigma",
        dist=lambda size: pt.sqrt(pm.InverseGamma.dist(*hyper, size=size)),
        logp=logp,
        default_transform=log if transformed else None,
        class_name="RootInverseGamma",
    )


def _gamma(prior: priors.ScaledBeta, low: float, high: float, transformed: bool) -> Tensor:
    hyper, width = doubles(prior.a, prior.b), high - low
    return pm.CustomDist(
        "gamma",
        dist=lambda size: low + width * pm.Beta.dist(*hyper, size=size),
        logp=lambda gamma: pm.logp(pm.Beta.dist(*hyper), (gamma - low) / width) - np.log(width),
        default_transform=Interval(low, high) if transformed else None,
        class_name="ScaledBeta",
    )


def parameter(regression: Regression, name: str, transformed: bool = True) -> Tensor:
    """Add one of `regression.shapes`, but for any shrinkage, to the model in context.

    Gibbs steps need it not `transformed`. The prior's numbers are constants, because PyMC 5
    redraws from its prior any variable that depends on a shared one.
    """
    plain = {} if transformed else {"default_transform": None}
    prior, shape = regression.priors.get(name), regression.shapes[name]
    if prior is None:
        return _sigma_from_variance(regression.priors["sigma2"], transformed)
    if name in ("sigma", "phi"):
        return pm.InverseGamma(name, *doubles(prior.alpha, prior.beta), **plain)
    if name == "gamma":
        low, high = regression.law.bounds
        return _gamma(prior, low, high, transformed)
    if name == "alpha":
        return pm.Beta(name, *doubles(prior.a, prior.b), **plain)
    if name == "zeta":
        sd = 1 / prior.root.diagonal()
        return pm.TruncatedNormal(name, prior.mean, sd, lower=0, **sized(name, shape), **plain)
    return _normal(name, prior, shape)
