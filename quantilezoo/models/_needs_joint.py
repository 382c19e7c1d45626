"""When `error="auto"` needs the joint law, since the check loss alone cannot find a quantile."""

from collections.abc import Collection

import numpy as np
from scipy import stats

from quantilezoo._messages import Argument, InputError, Message
from quantilezoo._numerics.indexed import indexed
from quantilezoo._parts.first_fit import FirstFit
from quantilezoo._parts.first_stages.normal import NormalStage
from quantilezoo._parts.laws.joint.layout import smallest_levels
from quantilezoo._parts.regression import Ingredients
from quantilezoo.models._remedies import PUBLISHED, first_fit

#: A quantile's thinness is |1 - 2p| over the number of a level's rows that lie beyond it. Under the
#: first, any bias is a tiny part of the errors' spread. Over the second, the intercept's is large.
_SLIGHT, _GROSS = 0.05, 0.5
#: The most bias that a slope may have, in its sds.
_MOST_BIAS = 0.25
#: With fewer of a level's rows beyond the quantile, their own errors decide which rows seem clear
#: of the censoring limits.
_LEAST_BEYOND = 7


def _unevenness(given: Ingredients) -> float:
    """The sd of the log of the errors' scale, as far as the dense terms explain it."""
    sizes, x = abs(first_fit(given, 0.5).residuals), indexed(given.basis.columns(given.rows.x))
    scores = stats.norm.ppf(stats.rankdata(sizes) / (len(sizes) + 1))
    columns = x.dense - x.dense.mean(axis=0)
    explained = np.square(columns @ np.linalg.lstsq(columns, scores)[0]).sum()
    return float(np.sqrt(max(explained - columns.shape[1], 0) / len(sizes)))


def _absorbs(given: Ingredients, firsts: list[FirstFit], size: float) -> bool:
    """Whether levels of `size` rows draw a quantile too far towards the median.

    A level's effect follows its few extreme rows. That biases the slope of any term that changes
    the errors' spread, by about 1.3 |z| h sqrt(n) / size of its sd, with z the quantile's normal
    score and h the `_unevenness`.
    """
    if any(
        size * min(k.quantile, 1 - k.quantile) < _LEAST_BEYOND for k in firsts if not k.kept.all()
    ):
        return True
    p = min(min(k.quantile, 1 - k.quantile) for k in firsts)
    if not _SLIGHT < (thinness := (1 - 2 * p) / (size * p)) <= _GROSS:
        return thinness > _GROSS
    reach = 1.3 * stats.norm.isf(p) * np.sqrt(len(given.rows)) / size
    return bool(reach * _unevenness(given) > _MOST_BIAS)


def cause_of(given: Ingredients, firsts: list[FirstFit]) -> str | None:
    """Why these quantiles need the joint law, or None if they do not."""
    rows, (left, right) = given.rows, firsts[0].limits
    flagged = given.outcome.sides(rows.seen) * (rows.y > left) * (rows.y < right)
    if any((flagged * each.residuals < 0).any() for each in firsts):
        return "some rows are censored short of the quantile, and the others' limits are unknown"
    name, size = smallest_levels(rows)
    if _absorbs(given, firsts, size):
        return f"a level of {name!r} has only {size:.1f} rows, whose extremes its effect absorbs"
    return None


def obstacle_of(given: Ingredients, priors: Collection[str]) -> str | None:
    if given.coefficient_prior.shrinks:
        return f"It cannot have {given.coefficient_prior.title}."
    if "sigma" in priors:
        return "It has no sigma to take a prior."
    if given.first_stage and not isinstance(given.first_stage, NormalStage):
        return Message("It needs ", Argument("first_stage", "normal"), ".")
    return None


def refusal(cause: str, obstacle: str | Exception) -> InputError:
    found = f"These data need the joint law, since {cause}. "
    return InputError(found, obstacle, " ", PUBLISHED, ", which is biased here.")
