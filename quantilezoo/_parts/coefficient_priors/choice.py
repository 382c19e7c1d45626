"""From the prior that a user states to its part."""

from collections.abc import Callable

from quantilezoo import priors
from quantilezoo._parts.coefficient_priors.base import CoefficientPrior
from quantilezoo._parts.coefficient_priors.lasso import AdaptiveLassoPart, LassoPart
from quantilezoo._parts.coefficient_priors.normal import NormalCoefficients
from quantilezoo._parts.coefficient_priors.normal_inverse_gamma import NormalInverseGammaPart
from quantilezoo._parts.coefficient_priors.spike_and_slab import SpikeAndSlabPart
from quantilezoo._parts.prior_choice import refusal

_NORMAL = priors.Normal, priors.MvNormal, priors.Flat
_SHRINKAGE: dict[type, Callable[..., CoefficientPrior]] = {
    priors.SpikeAndSlab: SpikeAndSlabPart,
    priors.NormalInverseGamma: NormalInverseGammaPart,
    priors.Lasso: LassoPart,
    priors.AdaptiveLasso: AdaptiveLassoPart,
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
