"""From the prior that a user states to its part."""

from collections.abc import Callable

from quantilezoo import priors
from quantilezoo._parts.coefficient_priors.base import CoefficientPrior
from quantilezoo._parts.coefficient_priors.lasso import AdaptiveLasso, Lasso
from quantilezoo._parts.coefficient_priors.normal import NormalCoefficients
from quantilezoo._parts.coefficient_priors.normal_inverse_gamma import NormalInverseGamma
from quantilezoo._parts.coefficient_priors.spike_and_slab import SpikeAndSlab
from quantilezoo._parts.prior_choice import refusal

_NORMAL = priors.Normal, priors.MvNormal, priors.Flat
_SHRINKAGE: dict[type, Callable[..., CoefficientPrior]] = {
    priors.SpikeAndSlab: SpikeAndSlab,
    priors.NormalInverseGamma: NormalInverseGamma,
    priors.Lasso: Lasso,
    priors.AdaptiveLasso: AdaptiveLasso,
}


def part_for(prior: object) -> CoefficientPrior:
    """A part may also be given as it is."""
    if isinstance(prior, CoefficientPrior):
        return prior
    if prior is None or isinstance(prior, _NORMAL):
        return NormalCoefficients()
    if type(prior) in _SHRINKAGE:
        return _SHRINKAGE[type(prior)](**vars(prior))
    raise refusal("beta", prior, [*_NORMAL, *_SHRINKAGE])
