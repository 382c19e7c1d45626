"""Gibbs and Metropolis-Hastings step methods for PyMC.

Where a parameter's type is *input*, it takes a number or array, a PyTensor expression in the
model's variables, or a function of the point (PyMC's dict of current values). Every step also
takes PyMC's ``model`` and ``rng``.

Early in each chain, a step compares the conditional that its arguments imply with the model's log
density. It raises a ValueError if they differ, or if a variable that it integrates out is used
before it is drawn again. ``check=False`` turns that off for the step.
"""

from quantilezoo.custom_steps._augment import augment
from quantilezoo.custom_steps._coefficients import GaussianCoefficients
from quantilezoo.custom_steps._collapsed import CollapsedStep
from quantilezoo.custom_steps._dirichlet_process import DirichletProcessScales
from quantilezoo.custom_steps._hamiltonian import WhitenedHamiltonian
from quantilezoo.custom_steps._latent import (
    TruncatedALLatent,
    TruncatedGALLatent,
    TruncatedNormalLatent,
)
from quantilezoo.custom_steps._level_slice import LevelSlice
from quantilezoo.custom_steps._metropolis import MarginalMetropolis
from quantilezoo.custom_steps._scale import InverseGammaScale
from quantilezoo.custom_steps._weights import GIGWeights, HalfNormalShift, PolyaGammaWeights

__all__ = [
    "CollapsedStep",
    "DirichletProcessScales",
    "GIGWeights",
    "GaussianCoefficients",
    "HalfNormalShift",
    "InverseGammaScale",
    "LevelSlice",
    "MarginalMetropolis",
    "PolyaGammaWeights",
    "TruncatedALLatent",
    "TruncatedGALLatent",
    "TruncatedNormalLatent",
    "WhitenedHamiltonian",
    "augment",
]
