"""What `error="auto"` adds to the asymmetric Laplace likelihood, and when.

Its kink finds a quantile, but its scale and its tails mean nothing. A first fit shows where they
would move the answer. docs/remedies.md gives each rule with its reason.
"""

import numpy as np

from quantilezoo._messages import Argument, InputError, Message, ModelName
from quantilezoo._numerics.basis import basis_of
from quantilezoo._numerics.indexed import indexed
from quantilezoo._numerics.rows import effective_size
from quantilezoo._parts.first_fit import FirstFit
from quantilezoo._parts.guess import least_squares
from quantilezoo._parts.heaps import HEAP_ROWS, HEAP_SHARE, POINT_MASS, heap_widths
from quantilezoo._parts.hierarchies.learning_rate import calibrated_rate
from quantilezoo._parts.prior_choice import Remedies
from quantilezoo._parts.regression import Ingredients, Regression
from quantilezoo._parts.remedied import NONE
from quantilezoo._warnings import counted, listed, warn
from quantilezoo.models._joint_checks import FEWEST_VALUES, OTHER_MODELS, point_mass

#: A posterior whose variance is under this many times too large is left as it is.
_TOO_WIDE = 2.0
#: A skewed posterior's mean may lie this many sampling sds from its mode.
_SHIFT = 0.1
#: Beyond a quantile that censoring hides in most rows, so many of the others must lie.
_LEAST_BEYOND = 10
#: Rounding leaves no value so many times as common as every other.
_MOST_RATIO = 5
_OFFERED = np.arange(1, 20) / 20
_GOLDEN = (5**0.5 - 1) / 2
PUBLISHED = Message(Argument("error", "al"), " gives the published model")


def _heap_share(rows: int) -> float:
    """In a large sample even a small heap holds more rows than a quantile's rank varies by."""
    return min(HEAP_SHARE, 0.25 / rows**0.5)


def _halves(given: Ingredients) -> np.ndarray:
    rows = given.rows
    return heap_widths(rows.y, given.outcome.sides(rows.seen), _heap_share(len(rows)))


def first_fit(given: Ingredients, quantile: float) -> FirstFit:
    """Each heap is spread evenly over its rounding, since it would pass for a very high density."""
    rows, outcome, control = given.rows, given.outcome.at(given.rows), None
    y = rows.y + _halves(given) * (2 * (_GOLDEN * np.arange(len(rows)) % 1) - 1)
    if stage := given.first_stage:
        control = rows.d - stage.explained
        control -= rows.z @ least_squares(rows.z, stage.basis, control, rows.mass)
    limits = outcome.left, outcome.right
    return FirstFit(y, rows, given.basis, quantile, given.hierarchies, limits, control)


def _leverages(given: Ingredients, weights: np.ndarray) -> np.ndarray:
    """Roughly, one over the weight of the rows that determine each row's location."""
    x = indexed(given.basis.columns(given.rows.x))
    found = np.vecdot(x.dense @ np.linalg.pinv((x.dense.T * weights) @ x.dense), x.dense)
    for factor in x.factors:
        found += 1 / np.bincount(factor.codes + 1, weights)[factor.codes + 1]
    return found


def _lightness(given: Ingredients) -> float:
    """The power that the rows of least weight need, so that their posterior is not too skewed.

    They never need more than would give them the mean weight.
    """
    if "weight" not in given.rows:
        return 1.0
    weighted, plain = (_leverages(given, w) for w in (given.rows.mass, np.ones(len(given.rows))))
    some = plain > 0
    return max(1.0, (weighted[some] / np.maximum(plain, _SHIFT * plain**0.5)[some]).max())


def _rate(given: Ingredients, first: FirstFit) -> float:
    """The likelihood's power. A smooth's is always calibrated, since it sets the smoothness."""
    needed = float(_lightness(given) * first.loss / first.scale)
    rate, kept = needed if needed > _TOO_WIDE else 0.0, first.kept
    if not (curves := sum(len(k.blocks.blocks) for k in given.hierarchies if not k.by_level)):
        return rate or 1.0
    own = first.residuals[kept], first.quantile, given.rows.mass[kept]
    calibrated = calibrated_rate(*own, first.freedom + 2 * curves)
    return max(rate, min(calibrated, max(1.0, needed)))


def _sticks(given: Ingredients, first: FirstFit) -> bool:
    """Whether a heap has more rows at the fitted quantile than the quantile's rank varies by."""
    y, p = given.rows.y, first.quantile
    near = first.kept & (abs(y - first.location) < 2 * _halves(given))
    most = np.unique(y[near], return_counts=True)[1].max(initial=0)
    return bool(most >= max(HEAP_ROWS, np.sqrt(p * (1 - p) * first.kept.sum()) / 2))


def remedies_for(given: Ingredients, first: FirstFit) -> Remedies | None:
    """None if the published model needs none."""
    kept = b"" if first.kept.all() else np.packbits(first.kept).tobytes()
    found = Remedies(_rate(given, first), kept, _heap_share(len(first.y)) * _sticks(given, first))
    return found if found != NONE or (first.tamed != first.y).any() else None


def _hidden(given: Ingredients, first: FirstFit, terms: list[str]) -> str | None:
    """Why the rows that censoring leaves cannot tell the quantile, or None if they can."""
    kept, p = first.kept, first.quantile
    if kept.all():
        return None
    rows = f"it is clear of the limits in {int(kept.sum()):,} of the {counted(len(kept), 'row')}"
    shrinks = given.coefficient_prior.shrinks
    least = max(_LEAST_BEYOND, 0 if shrinks else len(terms))
    if kept.mean() < 0.5 and min(p, 1 - p) * first.size < least:
        return f"{rows}, which is too few"
    try:
        if not shrinks:
            basis_of(given.rows.x[np.flatnonzero(kept)], terms, orthogonal=False)
    except InputError as error:
        cause = str(error).partition(". Leave ")[0]
        return f"{rows}, and among those, t{cause[1:]}"
    return None


def _spans(levels: np.ndarray) -> str:
    runs = np.split(levels, np.flatnonzero(np.diff(levels) > 0.06) + 1)
    return ", ".join(f"{k[0]:g}" + f" to {k[-1]:g}" * (len(k) > 1) for k in runs)


def refusal(given: Ingredients, firsts: list[FirstFit], terms: list[str]) -> InputError | None:
    """The error to raise if no remedy can give these quantiles."""
    if not (causes := {k.quantile: why for k in firsts if (why := _hidden(given, k, terms))}):
        return None
    (worst, why), more = next(iter(causes.items())), len(causes) > 1
    told = [p for p in _OFFERED.tolist() if not _hidden(given, first_fit(given, p), terms)]
    way = Message("They can tell no quantile from 0.05 to 0.95 with these terms.")
    if told:
        way = Message(f"They can tell the quantiles {_spans(np.array(told))}.")
    joint = Message(ModelName("JointQuantile"), " gives every quantile, from a law for all of them")
    if given.first_stage:
        joint = Message(joint, ", but takes no endogenous regressor")
    return InputError(
        f"Censoring hides the quantile {listed(causes)} from these data: {f'at {worst:g} ' * more}",
        *(f"{why}. ", way, " ", joint, ". ", PUBLISHED, ", which extrapolates its error law."),
    )


def check_heaps(r: Regression, named: str) -> None:
    """Refuse a point mass among values that are not rounded, and warn of a discrete response."""
    values, counts = np.unique(r.rows.y[r.outcome.sides(r.rows.seen) == 0], return_counts=True)
    others = np.delete(counts, counts.argmax())
    if counts.max() > max(POINT_MASS * counts.sum(), _MOST_RATIO * others.max(initial=0)):
        raise InputError(point_mass(values, counts, named), " ", PUBLISHED, ".")
    if effective_size(counts) < FEWEST_VALUES:
        found = (
            f" has few values, so its quantiles are those of {len(values)} intervals that they are "
        )
        warn(Message("The response ", named, found, "taken to be rounded from.", OTHER_MODELS))
