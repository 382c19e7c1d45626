"""What the joint model needs of the data: a continuous response, and rows enough for its terms."""

import numpy as np
import pandas as pd

from quantilezoo._messages import Argument, InputError, Message, ModelName
from quantilezoo._numerics.rows import effective_size
from quantilezoo._parts.heaps import POINT_MASS
from quantilezoo._parts.laws.joint.law import Joint
from quantilezoo._parts.regression import Regression
from quantilezoo._warnings import counted, warn

#: A response is discrete if its values are no more varied than so many equally common ones.
FEWEST_VALUES = 10
#: A value that holds this share of the uncensored rows is warned of.
_LARGE_HEAP = 0.05
#: The uncensored rows needed: in all, for each term whose coefficient varies with the quantile, and
#: for each other term.
_LEAST_ROWS, _ROWS_EACH, _ROWS_EACH_SHIFT = 20, 5, 2
_NOT_ROUNDING = "So many ties cannot be taken for rounding. "
OTHER_MODELS = Message(
    " For ordered categories use ",
    *(ModelName("OrdinalQuantile"), ", and for counts ", ModelName("Poisson"), "."),
)
_DISCRETE = Message(" The joint model needs a continuous response.", OTHER_MODELS)


def refuse_labels(response: pd.Series) -> None:
    if response.dtype in ("category", bool) and response.nunique() <= FEWEST_VALUES:
        raise InputError("The response ", response.attrs["named"], " has categories.", _DISCRETE)


def _refuse_few_rows(r: Regression, law: Joint, exact: int) -> None:
    terms = r.rows.x.shape[1]
    need = max(
        _LEAST_ROWS,
        _ROWS_EACH_SHIFT * terms + (_ROWS_EACH - _ROWS_EACH_SHIFT) * (1 + law.directions),
    )
    if exact < need:
        rows = counted(exact, "row" if exact == len(r.rows) else "uncensored row")
        raise InputError(
            f"There are too few rows for the terms: {rows} cannot show the whole distribution at "
            f"{counted(terms, 'term')}, which takes {need:,} at the least. Use fewer terms, or fit "
            "a central quantile with ",
            *(ModelName("LinearQuantile" if exact == len(r.rows) else "TobitQuantile"), "."),
        )


def point_mass(
    values: np.ndarray, counts: np.ndarray, named: str, taken: str = _NOT_ROUNDING
) -> Message:
    """What to say of the commonest of the exact `values`, and how it is `taken`."""
    value, share = values[counts.argmax()], counts.max() / counts.sum()
    mend = Message("If that is a true mass, and no rounding, model those rows apart.")
    if value in (values[0], values[-1]):
        limit = Argument("left" if value == values[0] else "right", float(value))
        mend = Message("If those rows are censored, give ", limit, ".")
    return Message(
        "The response ", named, f" is {value:g} in {share:.0%} of its exact rows. ", taken, mend
    )


def _check_ties(y: np.ndarray, named: str) -> None:
    """Refuse a discrete response, and refuse or warn of a point mass. `y` is uncensored."""
    values, counts = np.unique(y, return_counts=True)
    most, others = counts.max(), np.delete(counts, counts.argmax())
    if effective_size(counts) < FEWEST_VALUES and (
        len(others) < 2 or effective_size(others) < FEWEST_VALUES
    ):
        found = f" is discrete: it has {counted(len(values), 'value')} in {len(y):,} rows."
        raise InputError("The response ", named, found, _DISCRETE)
    if most > POINT_MASS * len(y):
        raise InputError(point_mass(values, counts, named))
    if most >= max(_LARGE_HEAP * len(y), 5) and most > 2 * others.max():
        rounded = "They are taken to be rounded, so the quantiles near it are smoothed over. "
        warn(point_mass(values, counts, named, rounded))


def check(r: Regression, law: Joint, named: str) -> None:
    exact = r.outcome.sides(r.rows.seen) == 0
    _refuse_few_rows(r, law, int(exact.sum()))
    _check_ties(r.rows.y[exact], named)
    if not np.allclose(r.rows.x @ r.basis.constant, 1, atol=1e-6):
        raise InputError(
            "The formula has no intercept, and the joint model needs one to keep the quantiles "
            "apart. Leave out the '0 +' or '- 1'."
        )
