"""What a prior on the coefficients gives beyond any part."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import pymc as pm

from quantilezoo._numerics.arrow import Arrow
from quantilezoo._parts.graph import Tensor
from quantilezoo._parts.parameters import Coefficients
from quantilezoo._parts.prior_choice import PriorChoice, Zellner
from quantilezoo._parts.regression import Part, Regression
from quantilezoo.custom_steps import GaussianCoefficients
from quantilezoo.custom_steps.internal import Input, Point, Step


class CoefficientPrior(Part, ABC):
    #: Whether it is a prior on each term as it stands, which no recoding may mix with others.
    shrinks: ClassVar[bool] = False
    #: The latent variables that the Gaussian update then reads.
    reads: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def coefficients(
        self, r: Regression, priors: PriorChoice, names: list[str], default: Zellner
    ) -> Coefficients:
        """The parameter `beta`."""

    def precision(self, fixed: np.ndarray | Arrow, point: Point) -> np.ndarray | Arrow:
        """In the working basis. `fixed` is that of the parameter's own normal prior."""
        return fixed

    def gaussian_step(self, model: pm.Model, variables: list[Tensor], **inputs: Input) -> Step:
        return GaussianCoefficients(variables, **inputs)
