"""Steps that draw latent values inside the intervals in which they were observed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm

from quantilezoo import custom_dists as dists
from quantilezoo.custom_steps._base import Input, Point, broadcast_flat
from quantilezoo.custom_steps._conditional import ConditionalStep, logp
from quantilezoo.custom_steps._kernels import gal, truncated
from quantilezoo.custom_steps._model_density import Terms


def mirrored_gal(gamma: np.ndarray, quantile: float) -> tuple[np.ndarray, np.ndarray]:
    """GAL's alpha, kept off zero, and the p of the mirror image wherever alpha is negative."""
    p, alpha = dists.gal_to_p_alpha(gamma, quantile)
    negative = alpha < 0
    return np.where(negative, 1 - p, p), np.where(negative, -1, 1) * np.maximum(abs(alpha), 1e-14)


@dataclass(kw_only=True, eq=False, repr=False)
class _TruncatedLatent(ConditionalStep):
    """Draws from a law with a location and a scale, truncated to each row's interval."""

    mu: Input
    sigma: Input = 1.0
    lower: Input = -np.inf
    upper: Input = np.inf
    #: Draws errors at scale 1 between flat arrays of bounds, given the law's other inputs.
    standard: ClassVar[Callable[..., np.ndarray]]
    #: The distribution, and that of categories cut from it. Their parameters after `sigma` are the
    #: subclass's own inputs, in order.
    law: ClassVar[type[pm.Distribution]]
    ordered: ClassVar[type[pm.Distribution]]
    depth = 2
    requires = (
        "Given all else, the model must give the variable the step's law with the same parameters, "
        "and the same bounds, for instance by a pm.Potential. Only fixed bounds may be left out. "
        "Any weights and shifts that it integrates out must be drawn by GIGWeights and "
        "HalfNormalShift."
    )

    def draw(self, shape: tuple[int, ...], **inputs: np.ndarray) -> np.ndarray:
        mu, sigma, lower, upper = map(inputs.pop, ("mu", "sigma", "lower", "upper"))
        bounds = (
            broadcast_flat((lower - mu) / sigma, shape),
            broadcast_flat((upper - mu) / sigma, shape),
        )
        errors = self.standard(*bounds, **inputs)
        # Rounding must not push a draw out of its interval.
        return np.minimum(np.maximum(mu + sigma * errors.reshape(shape), lower), upper)

    def log_density(self, z: np.ndarray, **inputs: np.ndarray) -> Terms:
        mu, sigma, lower, upper = map(inputs.pop, ("mu", "sigma", "lower", "upper"))
        # The interval's probability is that of the category between two cut-points.
        ends = np.stack(np.broadcast_arrays(lower, upper), axis=-1)
        known = lower >= upper
        ends[known] = -np.inf, np.inf
        mass = logp(self.ordered, 1, mu, ends, sigma, *inputs.values())
        return [np.where(known, 0, logp(self.law, z, mu, sigma, *inputs.values())), -mass]

    def has_support(self, point: Point, possible: Callable[[Point], bool]) -> bool:
        """Try values just inside and just outside each bound in the model."""
        (z,), inputs = self.current(point), self.read(point)
        sigma, lower, upper = (np.asarray(inputs[name]) for name in ("sigma", "lower", "upper"))

        def allows(values: np.ndarray) -> bool:
            return possible(point | self.as_values(point, [values]))

        moved = point | {
            n: v * 1.01 + 0.01 for n, v in point.items() if np.result_type(v).kind == "f"
        }
        for name, bound, outward in (("lower", lower, -sigma), ("upper", upper, sigma)):
            margin = 1e-4 * outward + 8 * np.sign(outward) * abs(np.spacing(bound.astype(z.dtype)))
            wide = upper - lower > 2 * abs(margin)
            inside = np.where(wide, bound - margin, np.where(np.isinf(bound), z + 10 * outward, z))
            outside, far = (np.where(wide, bound + by, z) for by in (margin, 1e6 * outward))
            # A model may leave fixed bounds to the step, but it may not have other ones. If they
            # depend on a parameter, that parameter's step must find them in the model.
            fixed = np.array_equal(bound, self.inputs[name](moved))
            unenforced = wide.any() and allows(outside)
            if not allows(inside) or (unenforced and not (fixed and allows(far))):
                return False
        return True


class TruncatedNormalLatent(_TruncatedLatent):
    """Draw normal latent values between bounds (Albert and Chib, 1993).

    Parameters
    ----------
    vars : variable
        The latent values.
    mu, sigma, lower, upper : input
        Their mean, standard deviation and bounds, which may be infinite.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     z = pm.Normal("z", shape=3)
    ...     step = TruncatedNormalLatent(z, mu=0, sigma=1, lower=8)
    >>> bool((step.step({"z": np.zeros(3)})[0]["z"] > 8).all())
    True
    """

    name, law, ordered = "truncated_normal", pm.Normal, dists.OrderedNormal

    def standard(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return truncated.normal_draws(self.rng, lower, upper)


@dataclass(kw_only=True, eq=False, repr=False)
class TruncatedALLatent(_TruncatedLatent):
    """Draw asymmetric Laplace latent values between bounds, by inversion.

    The mixing weights are integrated out, so `GIGWeights` must run before any step that
    conditions on them.

    Parameters
    ----------
    vars : variable
        The latent values.
    mu, sigma, quantile, lower, upper : input
        The law's parameters, of which `quantile` is a scalar, and the bounds.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     z = pm.Flat("z", shape=3)
    ...     step = TruncatedALLatent(z, mu=0, quantile=0.25, upper=-500)
    >>> bool((step.step({"z": np.zeros(3)})[0]["z"] < -500).all())
    True
    """

    name, law, ordered = "truncated_al", dists.AsymmetricLaplace, dists.OrderedAsymmetricLaplace
    quantile: Input

    def standard(self, lower: np.ndarray, upper: np.ndarray, quantile: np.ndarray) -> np.ndarray:
        return truncated.al_draws(self.rng, lower, upper, float(quantile))


@dataclass(kw_only=True, eq=False, repr=False)
class TruncatedGALLatent(_TruncatedLatent):
    """Draw generalized asymmetric Laplace latent values between bounds.

    The half-normal shifts and the weights are integrated out, so `HalfNormalShift` and then
    `GIGWeights` must run before any step that conditions on them.

    Parameters
    ----------
    vars : variable
        The latent values.
    mu, sigma, gamma, quantile, lower, upper : input
        The law's parameters, of which `gamma` and `quantile` are scalars, and the bounds.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     z = pm.Flat("z", shape=3)
    ...     step = TruncatedGALLatent(z, mu=0, gamma=1, quantile=0.25, lower=40)
    >>> bool((step.step({"z": np.zeros(3)})[0]["z"] > 40).all())
    True
    """

    name = "truncated_gal"
    law, ordered = dists.GeneralizedAsymmetricLaplace, dists.OrderedGeneralizedAsymmetricLaplace
    gamma: Input
    quantile: Input

    def standard(
        self, lower: np.ndarray, upper: np.ndarray, gamma: np.ndarray, quantile: np.ndarray
    ) -> np.ndarray:
        p, alpha = map(float, mirrored_gal(gamma, float(quantile)))
        if alpha > 0:
            return gal.gal_draws(self.rng, lower, upper, p, alpha)
        return -gal.gal_draws(self.rng, -upper, -lower, p, -alpha)
