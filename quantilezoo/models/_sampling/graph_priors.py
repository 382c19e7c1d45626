"""A regression's priors as PyMC variables."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from quantilezoo.models._parts.normal_prior import NormalPrior
from quantilezoo.models._parts.regression import Regression
from quantilezoo.models._sampling.coordinates import Whitening

DIMS = {
    "beta": "term",
    "inclusion": "term",
    "first_stage_beta": "first_stage_term",
    "delta": "gap",
    "cutpoints": "cutpoint",
    "zeta": "tail",
    "mixture_weight": "component",
    "mixture_scale": "component",
}


def datum(value: float) -> Any:
    """A number that stays out of the generated code, so that other quantiles reuse that code."""
    return pytensor.shared(np.float64(value))


def _doubles(*values: float) -> list[Any]:
    """PyMC 5 would store a whole number in single precision, and its beta function too."""
    return [np.array(value, np.float64) for value in values]


def sized(name: str, shape: tuple[int, ...]) -> dict[str, Any]:
    """The shape of a variable, and its dimension if the model in context has that one."""
    if DIMS.get(name) in pm.modelcontext(None).coords:
        return {"shape": shape, "dims": DIMS[name]}
    return {"shape": shape}


def _normal(name: str, prior: NormalPrior, shape: tuple[int, ...], white: Any) -> Any:
    size, diagonal = sized(name, shape), prior.root.diagonal()
    if white is not None:
        value = white.decode(pm.Flat(f"{name}_white", shape=shape))
        value = pm.Deterministic(name, value)
    elif len(prior.root) < len(prior.mean):
        value = pm.Flat(name, **size)
    elif np.count_nonzero(prior.root) == np.count_nonzero(diagonal):
        return pm.Normal(name, prior.mean.reshape(shape), abs(1 / diagonal).reshape(shape), **size)
    else:
        upper = np.linalg.qr(np.linalg.inv(prior.root).T, mode="r")
        return pm.MvNormal(name, prior.mean, chol=upper.T * np.sign(upper.diagonal()), **size)
    if not prior.flat:
        pm.Potential(f"{name}_prior", prior.log_density(value))
    return value


def _sigma_from_variance(prior: Any, natural: bool) -> Any:
    if not natural:
        return pm.Deterministic(
            "sigma", pt.sqrt(pm.InverseGamma("sigma2", prior.alpha, prior.beta))
        )
    sigma = pm.HalfFlat("sigma", default_transform=None)
    density = pm.logp(pm.InverseGamma.dist(prior.alpha, prior.beta), sigma**2)
    pm.Potential("sigma_prior", density + pt.log(2 * sigma))
    return sigma


def _gamma(prior: Any, low: float, high: float, natural: bool) -> Any:
    if not natural:
        place = pm.Beta("gamma_place", *_doubles(prior.a, prior.b))
        return pm.Deterministic("gamma", datum(low) + datum(high - low) * place)
    gamma = pm.Uniform("gamma", low, high, default_transform=None)
    pm.Potential(
        "gamma_prior", pm.logp(pm.Beta.dist(prior.a, prior.b), (gamma - low) / (high - low))
    )
    return gamma


def parameters(
    regression: Regression, natural: bool, whitenings: dict[str, Whitening] | None = None
) -> dict[str, Any]:
    """Add the parameters in `regression.shapes`, but for any shrinkage, to the model in context.

    Gibbs steps need them `natural`: free variables under their own names, with no transform.
    """
    plain = {"default_transform": None} if natural else {}
    found = {}
    for name, shape in regression.shapes.items():
        prior = regression.priors.get(name)
        if prior is None:
            found[name] = _sigma_from_variance(regression.priors["sigma2"], natural)
        elif name in ("sigma", "phi"):
            found[name] = pm.InverseGamma(name, prior.alpha, datum(prior.beta), **plain)
        elif name == "gamma":
            low, high = regression.law.bounds
            found[name] = _gamma(prior, low, high, natural)
        elif name == "alpha":
            found[name] = pm.Beta(name, *_doubles(prior.a, prior.b), **plain)
        elif name == "zeta":
            sd = 1 / prior.root.diagonal()
            found[name] = pm.TruncatedNormal(
                name, prior.mean, sd, lower=0, **sized(name, shape), **plain
            )
        else:
            found[name] = _normal(name, prior, shape, (whitenings or {}).get(name))
    return found
