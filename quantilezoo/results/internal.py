"""What the models use of the results beside `Fit`. Unlike that, it may change in any release."""

from quantilezoo.results._protocols import Reported
from quantilezoo.results._samplers import sampler_table
from quantilezoo.results._storage import DAMAGE, Saved, read

__all__ = ["DAMAGE", "Reported", "Saved", "read", "sampler_table"]
