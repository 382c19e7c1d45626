"""What the models use of the results beside `Fit`. Unlike that, it may change in any release."""

from quantilezoo._parts.reported import THINNED
from quantilezoo.results._curves import levels_asked, with_beta
from quantilezoo.results._diagnostics import LEAST_ESS, least_ess, mixing_problems
from quantilezoo.results._joint.misfit import fit_apart, group_misfits
from quantilezoo.results._markup import model_as_html
from quantilezoo.results._protocols import GroupTerm, JointLaw, Reported, Varying
from quantilezoo.results._samplers import sampler_table

__all__ = [
    "LEAST_ESS",
    "THINNED",
    "GroupTerm",
    "JointLaw",
    "Reported",
    "Varying",
    "fit_apart",
    "group_misfits",
    "least_ess",
    "levels_asked",
    "mixing_problems",
    "model_as_html",
    "sampler_table",
    "with_beta",
]
