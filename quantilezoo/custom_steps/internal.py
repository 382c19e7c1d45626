"""What the models use beside the public steps. Unlike those, it may change in any release."""

from quantilezoo.custom_steps._base import Input, Point, Stats, Step
from quantilezoo.custom_steps._carrying import FITS, CarryingStep
from quantilezoo.custom_steps._choice import ChosenSweep, Plan
from quantilezoo.custom_steps._coefficients import ReweightedCoefficients, SpikeAndSlabCoefficients
from quantilezoo.custom_steps._conditional import ConditionalStep
from quantilezoo.custom_steps._counts import PoissonArrivals, Recentring
from quantilezoo.custom_steps._dirichlet_process import ExposedDirichletProcess
from quantilezoo.custom_steps._independence import IndependenceStep
from quantilezoo.custom_steps._jumps import IndicatorJumps, Quadratic
from quantilezoo.custom_steps._latent import mirrored_gal
from quantilezoo.custom_steps._learning import Learning
from quantilezoo.custom_steps._level_slice import slice_one_level
from quantilezoo.custom_steps._levels import Conditionals
from quantilezoo.custom_steps._metropolis import ModeJumps, PartialMetropolis
from quantilezoo.custom_steps._shrinkage import LassoVariances
from quantilezoo.custom_steps._surface import Patch, Surface, whitening_of_draws
from quantilezoo.custom_steps._target import Target
from quantilezoo.custom_steps._translation import Translation

__all__ = [
    "FITS",
    "CarryingStep",
    "ChosenSweep",
    "ConditionalStep",
    "Conditionals",
    "ExposedDirichletProcess",
    "IndependenceStep",
    "IndicatorJumps",
    "Input",
    "LassoVariances",
    "Learning",
    "ModeJumps",
    "PartialMetropolis",
    "Patch",
    "Plan",
    "Point",
    "PoissonArrivals",
    "Quadratic",
    "Recentring",
    "ReweightedCoefficients",
    "SpikeAndSlabCoefficients",
    "Stats",
    "Step",
    "Surface",
    "Target",
    "Translation",
    "mirrored_gal",
    "slice_one_level",
    "whitening_of_draws",
]
