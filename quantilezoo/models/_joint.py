"""One model for all the quantiles of a continuous response."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from quantilezoo._formula.censoring import Limit, Limits, continuous
from quantilezoo._formula.survey import Clusters, SurveyArguments
from quantilezoo._limits import probability, whole_number
from quantilezoo._messages import Argument, InputError
from quantilezoo._parts.laws.joint.law import Joint
from quantilezoo._parts.outcomes.base import Outcome
from quantilezoo._parts.outcomes.ranked import Ranked
from quantilezoo.models import _joint_checks
from quantilezoo.models._base import ByRow, Context, Priors, Quantiles
from quantilezoo.models._continuous import Continuous
from quantilezoo.results.internal import levels_asked

_MOST_KNOTS = 99


def _checked(knots: int | Sequence[float] | None) -> int | np.ndarray | None:
    if knots is None:
        return None
    found: int | np.ndarray
    if np.ndim(knots) == 0:
        count = found = whole_number("knots", knots, 2)
    else:
        found = np.array([probability("knots", level) for level in np.array(knots, object)])
        if (count := len(found)) < 2 or (np.diff(found) <= 0).any():
            raise InputError(Argument("knots"), f" must be two rising levels or more, not {knots}.")
    if count > _MOST_KNOTS:
        raise InputError(Argument("knots"), f" may be {_MOST_KNOTS} at most, not {count}.")
    return found


class JointQuantile(Continuous):
    """All the quantiles at once, under a proper likelihood. They cannot cross at any fitted row.

    Each coefficient is a smooth curve over the levels, so one fit gives any of them through
    `Fit.at`. Group effects, the bends of a smooth and a large factor shift the distribution, and
    may widen or narrow it (after Reich and Smith, 2013; Yang and Tokdar, 2017).

    Parameters
    ----------
    formula : str
        Such as ``"log(wage) ~ education + experience + (1 | person)"``.
    data : DataFrame of pandas or Polars, or a PyArrow table
    quantile : float or list of floats
        The levels that `beta` and the tables show. They do not change the fit.
    left, right : float, str, array or None
        Any censoring limits: one number, or a column with each row's own. A response equal to its
        limit is censored there.
    censored : str or array, optional
        For each row, 0 or ``"none"`` if its value is exact, 1 or ``"right"`` if it is at least the
        one seen, and -1 or ``"left"`` if it is at most that. So an event is 0, and not 1.
    knots : int or list of floats, optional
        The number of levels at which the curves may bend, or those levels. By default there are
        from 7 to 25, the more the more rows there are.
    priors : dict, optional
        Priors from `quantilezoo.priors`, by parameter. The others scale with the data. That on
        ``beta`` is for the coefficients at the median.
    cluster : str, array or list of them, optional
        The clusters that the intervals allow for. Rows in which one is missing are dropped.
    time : str or array, optional
        Each row's period, for errors that are correlated over time. With no clusters, strata or
        group effects, it is the data's index if that holds dates or periods.
    lags : int, optional
        The lags of Newey and West's variance over time. By default the data choose them.
    weights, strata : str or array, optional
        A survey's sampling weights, of any scale, and its strata. A row of weight 0 is not fitted
        but stays in the design, which is how to analyse a part of the population.
    lonely : {"refuse", "certainty", "adjust"}
        A stratum with one unit is refused, adds no variance, or is measured from the whole sample.
    frequencies : str or array, optional
        Whole numbers. The fit is that of each row repeated so many times.
    context : dict, optional
        Functions and constants that the formula uses.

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
        priors: Priors = None,
        cluster: Clusters = None,
        time: ByRow = None,
        lags: int | None = None,
        weights: ByRow = None,
        strata: ByRow = None,
        lonely: str = "refuse",
        frequencies: ByRow = None,
        context: Context = None,
    ) -> None:
        self._shown, self._limits = levels_asked(quantile), Limits.of(left, right, censored)
        survey = SurveyArguments(cluster, weights, frequencies, strata, time, lags, lonely)
        super().__init__(formula, data, Joint(_checked(knots)), priors, survey, context)
        # A saved fit has the knots among its default priors.
        self._arguments = {"quantile": self._shown, **self._limits.arguments(self._design.limits)}

    def _observe(self, response: pd.Series) -> tuple[Outcome, np.ndarray]:
        _joint_checks.refuse_labels(response)
        (y, sides), (left, right, _) = continuous(self._design, self._limits), self._limits
        return Ranked(left, right, self._design.limits._asdict()), np.c_[y, sides]
