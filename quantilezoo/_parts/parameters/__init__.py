"""The kinds of parameter. Each has its prior, its unconstrained coordinate and its PyMC forms."""

from quantilezoo._parts.parameters.base import Parameter
from quantilezoo._parts.parameters.bounded import Bounded
from quantilezoo._parts.parameters.correlations import Correlations
from quantilezoo._parts.parameters.deviations import Deviations
from quantilezoo._parts.parameters.normal import NormalParameter, PositiveNormal
from quantilezoo._parts.parameters.scale import RootScale, Scale
from quantilezoo._parts.parameters.term import Coefficients, Term

__all__ = [
    "Bounded",
    "Coefficients",
    "Correlations",
    "Deviations",
    "NormalParameter",
    "Parameter",
    "PositiveNormal",
    "RootScale",
    "Scale",
    "Term",
]
