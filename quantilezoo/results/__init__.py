"""From draws to answers."""

from quantilezoo.results._compare import compare
from quantilezoo.results._fit import Fit

__all__ = ["Fit", "compare"]
