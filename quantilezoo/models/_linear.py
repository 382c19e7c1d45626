"""Quantile regression of a continuous response, censored or not."""

from quantilezoo._formula.censoring import Limit, Limits
from quantilezoo._formula.survey import Clusters, SurveyArguments
from quantilezoo._messages import Argument, InputError, ModelName
from quantilezoo.models._base import ByRow, Context, Priors, Quantiles
from quantilezoo.models._continuous import Continuous


class _Default(int):
    """A default that can be told from the same number when that is given."""


_ZERO = _Default(0)


class LinearQuantile(Continuous):
    """Linear quantile regression (Yu and Moyeed, 2001; Kozumi and Kobayashi, 2011).

    Parameters
    ----------
    formula : str
        Such as ``"log(wage) ~ education + s(age) + (1 | person)"``, which has a smooth and
        group effects.
    data : DataFrame of pandas or Polars, or a PyArrow table
    quantile : float or list of floats
    error : {"auto", "al", "gal"}
        The asymmetric Laplace likelihood with any remedies that these data need, which the printed
        model names. ``"al"`` is the published model, and ``"gal"`` frees its errors' skewness.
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
    >>> qz.LinearQuantile("foodexp ~ income", qz.datasets.load("engel"), quantile=0.9).terms
    ['Intercept', 'income']
    """

    def __init__(
        self,
        formula: str,
        data: object,
        *,
        quantile: Quantiles = 0.5,
        error: str = "auto",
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
        super().__init__(formula, data, self._laws(quantile, error), priors, survey, context)
        self._arguments = {"quantile": self._shown, "error": error}


class TobitQuantile(Continuous):
    """Quantile regression of a response that is censored on the left, the right or both.

    Parameters
    ----------
    formula : str
        Such as ``"hours ~ educ + age"``.
    data : DataFrame of pandas or Polars, or a PyArrow table
    left, right : float, str, array or None
        The limits: one number, or a column with each row's own. A response equal to its limit, in
        the response's own precision, is censored there. They are in the units of the response as
        the formula writes it. `left` is 0 unless it or `censored` is given.
    censored : str or array, optional
        For each row, 0 or ``"none"`` if its value is exact, 1 or ``"right"`` if it is at least the
        one seen, and -1 or ``"left"`` if it is at most that. So an event is 0, and not 1. For
        other codes, say which value is censored on which side, as in ``"died=0:right"``.
    quantile : float or list of floats
    error : {"auto", "al", "gal"}
        The asymmetric Laplace likelihood with any remedies that these data need, which the printed
        model names. ``"al"`` is the published model, and ``"gal"`` frees its errors' skewness.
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
    >>> qz.TobitQuantile("hours ~ educ", qz.datasets.load("mroz"), left=0).terms
    ['Intercept', 'educ']
    """

    def __init__(
        self,
        formula: str,
        data: object,
        *,
        left: Limit = _ZERO,
        right: Limit = None,
        censored: ByRow = None,
        quantile: Quantiles = 0.5,
        error: str = "auto",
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
        left = None if left is _ZERO and censored is not None else left
        self._limits = Limits.of(left, right, censored)
        if not self._limits.censor:
            raise InputError(
                ModelName("TobitQuantile"),
                " needs ",
                Argument("left"),
                " or ",
                Argument("right"),
                ", or else ",
                Argument("censored"),
                ". With none of them, use ",
                ModelName("LinearQuantile"),
                ".",
            )
        survey = SurveyArguments(cluster, weights, frequencies, strata, time, lags, lonely)
        super().__init__(formula, data, self._laws(quantile, error), priors, survey, context)
        self._arguments = {"quantile": self._shown, "error": error}
        self._arguments |= self._limits.arguments(self._design.limits)
