"""Models of a binary response: ordinal ones with two categories."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from quantilezoo._formula import responses
from quantilezoo._formula.survey import Clusters, SurveyArguments
from quantilezoo._limits import one_of
from quantilezoo._parts.laws.logistic import Logistic
from quantilezoo._parts.laws.normal import Normal
from quantilezoo._parts.outcomes.base import Outcome
from quantilezoo._parts.outcomes.interval import Interval
from quantilezoo.models._base import ByRow, Context, Priors, Quantiles, quantile_laws
from quantilezoo.models._model import Model


class BinaryModel(Model):
    _event: Hashable

    def _observe(self, response: pd.Series) -> tuple[Outcome, np.ndarray]:
        codes, labels = responses.binary(response, self._event)
        self._arguments = {"event": labels[1]}
        return Interval(labels, binary=True), codes


class BinaryQuantile(BinaryModel):
    """Binary quantile regression, with asymmetric Laplace errors of scale 1.

    Parameters
    ----------
    formula : str
        Such as ``"employed ~ educ + age"``.
    data : DataFrame of pandas or Polars, or a PyArrow table
    quantile : float or list of floats
    error : {"al"}
        Two categories cannot identify the shape of GAL errors.
    event : optional
        The value whose probability is modelled. It is needed unless the response is 0 and 1, or
        boolean.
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
    >>> qz.BinaryQuantile("inlf ~ educ", qz.datasets.load("mroz")).terms
    ['Intercept', 'educ']
    """

    def __init__(
        self,
        formula: str,
        data: object,
        *,
        quantile: Quantiles = 0.5,
        error: str = "al",
        event: Hashable = None,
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
        self._event = event
        laws = quantile_laws(quantile, one_of("error", error, ["al"]))
        survey = SurveyArguments(cluster, weights, frequencies, strata, time, lags, lonely)
        super().__init__(formula, data, laws, priors, survey, context)
        self._arguments["quantile"] = self._quantile_argument


class Probit(BinaryModel):
    """Probit regression (Albert and Chib, 1993). It also fits with ``sampler="metropolis"``.

    Parameters
    ----------
    formula : str
        Such as ``"employed ~ educ + age"``.
    data : DataFrame of pandas or Polars, or a PyArrow table
    event : optional
        The value whose probability is modelled. It is needed unless the response is 0 and 1, or
        boolean.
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
    >>> qz.Probit("inlf ~ educ", qz.datasets.load("mroz")).terms
    ['Intercept', 'educ']
    """

    _samplers = (*Model._samplers, "metropolis")

    def __init__(
        self,
        formula: str,
        data: object,
        *,
        event: Hashable = None,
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
        self._event = event
        survey = SurveyArguments(cluster, weights, frequencies, strata, time, lags, lonely)
        super().__init__(formula, data, Normal(), priors, survey, context)


class Logit(BinaryModel):
    """Logistic regression, with a Polya-Gamma sweep (Polson, Scott and Windle, 2013).

    Parameters
    ----------
    formula : str
        Such as ``"employed ~ educ + age"``.
    data : DataFrame of pandas or Polars, or a PyArrow table
    event : optional
        The value whose probability is modelled. It is needed unless the response is 0 and 1, or
        boolean.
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
    >>> qz.Logit("inlf ~ educ", qz.datasets.load("mroz")).terms
    ['Intercept', 'educ']
    """

    def __init__(
        self,
        formula: str,
        data: object,
        *,
        event: Hashable = None,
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
        self._event = event
        survey = SurveyArguments(cluster, weights, frequencies, strata, time, lags, lonely)
        super().__init__(formula, data, Logistic(), priors, survey, context)
