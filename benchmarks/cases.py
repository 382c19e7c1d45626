"""The cases on which speed is measured, with each peer's settings."""

from dataclasses import dataclass, field
from typing import Any

_EDUCATION = (
    "dep_edu_level ~ sqrt(fam_income) + mother_educ + father_educ + mother_work + female + black"
    " + urban + south + age_cohort_2 + age_cohort_3 + age_cohort_4"
)
_WIVES = "educ + age + exper + expersq + kidslt6 + kidsge6"
_VAGUE = {"beta": ("Normal", 0, 10)}
_VAGUE_SCALE = _VAGUE | {"sigma": ("InverseGamma", 0.1, 0.1)}
_RAHMAN = {"beta": ("Normal", 0, 1), "delta": ("Normal", 0, 0.5)}
FULL = (1000, 10_000, 3)


@dataclass(frozen=True)
class Case:
    data: str
    model: str
    formula: str
    arguments: dict[str, Any]
    priors: dict[str, tuple[Any, ...]]
    #: By contender: tuning iterations, draws and seeds.
    peers: dict[str, tuple[int, int, int]]
    #: The MCMCpack call, less its data, lengths and seed.
    in_r: str = ""
    #: Contenders that are shown, but do not count as peers.
    others: dict[str, tuple[int, int, int]] = field(default_factory=dict)


CASES = {
    "education, ordinal AL": Case(
        "education", "OrdinalQuantile", _EDUCATION, {"quantile": 0.5}, _RAHMAN,
        {"nutpie": (400, 1500, 3), "PyMC NUTS": (500, 1000, 3)},
        others={"our nuts": (500, 2000, 3), "our gibbs": (500, 4000, 3)},
    ),
    "education, ordinal GAL": Case(
        "education", "OrdinalQuantile", _EDUCATION,
        {"quantile": 0.25, "error": "gal", "cutpoints": (0, 2)},
        {"beta": ("Normal", 0, 10**0.5), "sigma": ("InverseGamma", 2.5, 4),
         "gamma": ("ScaledBeta", 4, 4), "delta": ("Normal", 0, 1)},
        {"nutpie": (400, 400, 3), "PyMC NUTS": (200, 200, 1)},
        others={"our nuts": (200, 400, 1)},
    ),
    "education, ordinal probit": Case(
        "education", "OrdinalProbit", _EDUCATION, {}, _RAHMAN,
        {"MCMCpack": FULL}, "MCMCoprobit(B0 = 1, tune = 0.04",
    ),
    "cps1988, linear": Case(
        "cps1988", "LinearQuantile",
        "log(wage) ~ experience + I(experience**2) + education + ethnicity + smsa + region"
        " + parttime",
        {"quantile": 0.25, "error": "al"}, _VAGUE_SCALE,
        {"Bambi, nutpie": (400, 1000, 3), "MCMCpack": (200, 1000, 3)},
        "MCMCquantreg(tau = 0.25, B0 = 0.01",
    ),
    "Engel, linear": Case(
        "engel", "LinearQuantile", "log(foodexp) ~ log(income)",
        {"quantile": 0.25, "error": "al"}, _VAGUE_SCALE,
        {"MCMCpack": FULL}, "MCMCquantreg(tau = 0.25, B0 = 0.01",
        others={"Bambi, nutpie": FULL},
    ),
    "Mroz, endogenous aldp": Case(
        "mroz", "EndogenousQuantile", f"I(hours / 100) ~ {_WIVES} + [nwifeinc ~ huseduc]",
        {"left": 0, "first_stage": "aldp", "error": "al"},
        _VAGUE_SCALE | {"eta": ("Normal", 0, 5**0.5), "first_stage_beta": ("Normal", 0, 10),
                        "phi": ("InverseGamma", 2, 0.5), "concentration": ("Gamma", 2, 2)},
        {"nutpie": (400, 500, 3), "PyMC NUTS": (200, 200, 1)},
        others={"our nuts": (250, 500, 1)},
    ),
    "Mroz, probit": Case(
        "mroz", "Probit", f"inlf ~ {_WIVES} + nwifeinc", {}, _VAGUE,
        {"MCMCpack": FULL}, "MCMCprobit(B0 = 0.01",
    ),
    "doctor visits, Poisson": Case(
        "doctor_visits", "Poisson", "visits ~ gender + age + income + illness + reduced + health",
        {}, _VAGUE, {"MCMCpack": FULL}, "MCMCpoisson(B0 = 0.01, tune = 0.9",
    ),
}  # fmt: skip
