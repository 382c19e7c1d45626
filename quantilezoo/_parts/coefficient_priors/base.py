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
    """A prior on `beta` that is normal, at least given some latent variables."""

    #: Whether it is a prior on each term as it stands, which no recoding may mix with others.
    shrinks: ClassVar[bool] = False
    #: The latent variables on which its precision depends.
    reads: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def coefficients(
        self, r: Regression, priors: PriorChoice, names: list[str], default: Zellner
    ) -> Coefficients:
        """The parameter `beta`."""

    def precision(self, fixed: np.ndarray | Arrow, point: Point) -> np.ndarray | Arrow:
        """The prior precision at a point, in the working basis. `fixed` is its constant part."""
        return fixed

    def gaussian_step(self, model: pm.Model, variables: list[Tensor], **inputs: Input) -> Step:
        """The Gibbs step that draws the coefficients."""
        return GaussianCoefficients(variables, **inputs)
