"""Regression of counts."""

import numpy as np
import pandas as pd

from quantilezoo._formula import responses
from quantilezoo._formula.survey import Clusters, SurveyArguments
from quantilezoo._parts.laws import poisson
from quantilezoo._parts.outcomes.as_is import AsIs
from quantilezoo._parts.outcomes.base import Outcome
from quantilezoo.models._base import ByRow, Context, Priors
from quantilezoo.models._model import Model


class Poisson(Model):
    """Poisson regression with a log link.

    Parameters
    ----------
    formula : str
        Such as ``"visits ~ age + income"``.
    data : DataFrame of pandas or Polars, or a PyArrow table
    offset : str or array, optional
        Added to the log of the mean: a column's name, an expression such as
        ``"log(exposure)"``, or a value for each row.
    priors : dict, optional
        Priors from `quantilezoo.priors`, by parameter. The others scale with the data.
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
    >>> qz.Poisson("kidslt6 ~ age", qz.datasets.load("mroz")).terms
    ['Intercept', 'age']
    """

    def __init__(
        self,
        formula: str,
        data: object,
        *,
        offset: ByRow = None,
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
        survey = SurveyArguments(cluster, weights, frequencies, strata, time, lags, lonely)
        super().__init__(formula, data, poisson.Poisson(), priors, survey, context, offset)
        self._arguments = {"offset": self._design.offset_name}

    def _observe(self, response: pd.Series) -> tuple[Outcome, np.ndarray]:
        return AsIs(), responses.counts(response)
