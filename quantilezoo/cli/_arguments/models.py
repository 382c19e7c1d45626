"""The models' names on the command line, and the arguments that each takes."""

from typing import NamedTuple


class ModelEntry(NamedTuple):
    class_name: str
    #: The model's keyword arguments, other than `priors` and those of `DESIGN`, which all take.
    keywords: tuple[str, ...]
    meaning: str


_QUANTILE = ("quantile", "error")
_LIMITS = ("left", "right", "censored")
_ORDER = ("cutpoints", "categories")

MODELS = {
    "linear": ModelEntry("LinearQuantile", _QUANTILE, "quantiles of a continuous response"),
    "tobit": ModelEntry("TobitQuantile", _QUANTILE + _LIMITS, "quantiles of a censored response"),
    "joint": ModelEntry(
        "JointQuantile", ("quantile", *_LIMITS, "knots"), "all quantiles at once, with no crossing"
    ),
    "ordinal": ModelEntry("OrdinalQuantile", _QUANTILE + _ORDER, "quantiles of ordered categories"),
    "binary": ModelEntry("BinaryQuantile", (*_QUANTILE, "event"), "quantiles of a binary response"),
    "endogenous": ModelEntry(
        "EndogenousQuantile",
        (*_QUANTILE, *_LIMITS, "first_stage"),
        "linear or tobit, with an instrumented regressor",
    ),
    "ordinal-probit": ModelEntry("OrdinalProbit", _ORDER, "ordered categories, normal errors"),
    "probit": ModelEntry("Probit", ("event",), "a binary response, normal errors"),
    "logit": ModelEntry("Logit", ("event",), "a binary response, logistic errors"),
    "poisson": ModelEntry("Poisson", ("offset",), "counts"),
}
KEYWORDS = tuple(dict.fromkeys(key for model in MODELS.values() for key in model.keywords))
#: The keywords that describe how the sample was drawn. Each names a column.
DESIGN = ("weights", "frequencies", "strata", "cluster", "time")


def flag_of(keyword: str) -> str:
    name = {"priors": "prior", "random_seed": "seed"}.get(keyword, keyword)
    return "--" + name.replace("_", "-")


def models_with(keyword: str) -> str:
    return ", ".join(name for name, model in MODELS.items() if keyword in model.keywords)
