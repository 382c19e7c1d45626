"""One model for all the quantiles of a continuous response."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from quantilezoo._formula.censoring import Limit, Limits
from quantilezoo._limits import probability, whole_number
from quantilezoo._messages import Argument, InputError
from quantilezoo._parts.laws.joint.law import Joint
from quantilezoo.models._base import ByRow, Options, Quantiles, in_zoo
from quantilezoo.models._continuous import Continuous
from quantilezoo.results.internal import quantiles_asked

_MOST_KNOTS = 99


def _checked(knots: int | Sequence[float] | None) -> int | np.ndarray | None:
    if knots is None:
        return None
    found: int | np.ndarray
    if np.ndim(knots) == 0:
        count = found = whole_number("knots", knots, 2)
    else:
        found = np.array([probability("knots", each) for each in np.array(knots, object)])
        if (count := len(found)) < 2 or (np.diff(found) <= 0).any():
            raise InputError(
                Argument("knots"), f" must be two rising quantiles or more, not {knots}."
            )
    if count > _MOST_KNOTS:
        raise InputError(Argument("knots"), f" may be {_MOST_KNOTS} at most, not {count}.")
    return found


@in_zoo
class JointQuantile(Continuous):
    """All the quantiles at once, under a proper likelihood. They cannot cross at any fitted row.

    Each coefficient is a smooth curve over the quantiles, so one fit gives any of them through
    `Fit.at`. Group effects, the bends of a smooth and a large factor shift the distribution, and
    may widen or narrow it (after Reich and Smith, 2013; Yang and Tokdar, 2017).

    Parameters
    ----------
    formula : str
        Such as ``"log(wage) ~ education + experience + (1 | person)"``.
    data : DataFrame of pandas or Polars, or a PyArrow table
    quantile : float or list of floats
        Those that `beta` and the tables show. They do not change the fit, and the
        prior on ``beta`` is for the coefficients at the median.
    left, right : float, str, array or None
        Any censoring limits: one number, or a column with each row's own. A response equal to its
        limit is censored there.
    censored : str or array, optional
        For each row, 0 or ``"none"`` if its value is exact, 1 or ``"right"`` if it is at least the
        one seen, and -1 or ``"left"`` if it is at most that. So an event is 0, and not 1.
    knots : int or list of floats, optional
        The number of quantiles at which the curves may bend, or those quantiles. By default there
        are from 7 to 25, the more the more rows there are.
    **options

    Examples
    --------
    >>> import quantilezoo as qz
    >>> model = qz.JointQuantile("foodexp ~ income", qz.datasets.load("engel"))
    >>> fit = model.fit(random_seed=1, progressbar=False)
    >>> round(float(fit.at(0.33).summary().loc["beta[income]", "mean"]), 1)
    0.5
    """

    def __init__(
        self,
        formula: str,
        data: object,
        *,
        quantile: Quantiles = (0.1, 0.25, 0.5, 0.75, 0.9),
        left: Limit = None,
        right: Limit = None,
        censored: ByRow = None,
        knots: int | Sequence[float] | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._shown, self._limits = quantiles_asked(quantile), Limits.of(left, right, censored)
        self._arguments = {"quantile": self._shown}  # A saved fit has the knots among its defaults.
        super().__init__(formula, data, Joint(_checked(knots)), **options)
