"""A normal or flat prior on the coefficients, or the default, which is Zellner's."""

from quantilezoo._parts.coefficient_priors.base import CoefficientPrior
from quantilezoo._parts.parameters import Coefficients
from quantilezoo._parts.prior_choice import PriorChoice, Zellner
from quantilezoo._parts.regression import Regression


class NormalCoefficients(CoefficientPrior):
    def coefficients(
        self, r: Regression, priors: PriorChoice, names: list[str], default: Zellner
    ) -> Coefficients:
        prior = priors.coefficients("beta", names, r.basis, default)
        return Coefficients(prior, r.guess, r.rows, r.basis)
