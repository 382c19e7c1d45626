"""What the models use of the results beside `Fit`. Unlike that, it may change in any release."""

from quantilezoo.results._diagnostics import LEAST_ESS, fit_apart
from quantilezoo.results._markup import model_as_html
from quantilezoo.results._posterior import quantiles_asked, with_beta
from quantilezoo.results._samplers import sampler_table

__all__ = [
    "LEAST_ESS",
    "fit_apart",
    "model_as_html",
    "quantiles_asked",
    "sampler_table",
    "with_beta",
]
