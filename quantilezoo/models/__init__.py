"""The zoo. The models and `load` are also in the top-level package."""

from quantilezoo.models._binary import BinaryQuantile, Logit, Probit
from quantilezoo.models._endogenous import EndogenousQuantile
from quantilezoo.models._joint import JointQuantile
from quantilezoo.models._linear import LinearQuantile, TobitQuantile
from quantilezoo.models._loading import load
from quantilezoo.models._model import Model
from quantilezoo.models._ordinal import OrdinalProbit, OrdinalQuantile
from quantilezoo.models._poisson import Poisson
from quantilezoo.models._uses import columns_for

__all__ = [
    "BinaryQuantile",
    "EndogenousQuantile",
    "JointQuantile",
    "LinearQuantile",
    "Logit",
    "Model",
    "OrdinalProbit",
    "OrdinalQuantile",
    "Poisson",
    "Probit",
    "TobitQuantile",
    "columns_for",
    "load",
]
