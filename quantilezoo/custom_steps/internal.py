"""What the models use beside the public steps. Unlike those, it may change in any release."""

from quantilezoo.custom_steps._base import ConditionalStep, Input, Point, Stats, Step
from quantilezoo.custom_steps._coefficients import ReweightedCoefficients, SpikeAndSlabCoefficients
from quantilezoo.custom_steps._counts import PoissonArrivals, Recentring
from quantilezoo.custom_steps._dirichlet_process import ExposedDirichletProcess
from quantilezoo.custom_steps._independence import IndependenceStep, MixedSweep
from quantilezoo.custom_steps._latent import mirrored_gal
from quantilezoo.custom_steps._shrinkage import LassoVariances
from quantilezoo.custom_steps._target import Target

__all__ = [
    "ConditionalStep",
    "ExposedDirichletProcess",
    "IndependenceStep",
    "Input",
    "LassoVariances",
    "MixedSweep",
    "Point",
    "PoissonArrivals",
    "Recentring",
    "ReweightedCoefficients",
    "SpikeAndSlabCoefficients",
    "Stats",
    "Step",
    "Target",
    "mirrored_gal",
]
