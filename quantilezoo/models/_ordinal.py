"""Models of an ordered response."""

from collections.abc import Hashable, Sequence
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quantilezoo._formula import responses, scales
from quantilezoo._formula.survey import Clusters, SurveyArguments
from quantilezoo._formula.vetting import refuse_twin_levels
from quantilezoo._messages import Argument, InputError
from quantilezoo._numerics.indexed import Indexed
from quantilezoo._parts.laws.normal import Normal
from quantilezoo._parts.outcomes.base import Outcome
from quantilezoo._parts.outcomes.interval import Interval
from quantilezoo._parts.regression import Regression
from quantilezoo._warnings import warn
from quantilezoo.models._base import ByRow, Context, Priors, Quantiles, quantile_laws
from quantilezoo.models._model import Model


def _spans_constant(regression: Regression) -> bool:
    x, constant = regression.rows.x, regression.basis.constant
    if isinstance(x, Indexed):  # A factor has a reference level only where other terms span it.
        return True
    if not constant.any():  # Under shrinkage the basis has not looked for one.
        constant = np.linalg.lstsq(x.T @ x, x.sum(axis=0), rcond=None)[0]
    return np.allclose(x @ constant, 1, atol=1e-6)


def _rising(cutpoints: ArrayLike) -> tuple[float, ...]:
    need = " must be two rising numbers, or all the edges between the categories"
    values = np.array(cutpoints, object)
    if values.ndim != 1 or len(values) < 2 or not all(isinstance(v, Real) for v in values):
        raise InputError(Argument("cutpoints"), f"{need}, not {cutpoints!r}.")
    edges = values.astype(float)
    if not np.isfinite(edges).all():
        ends = ". They are finite: the lowest and the highest category are open-ended."
        raise InputError(Argument("cutpoints"), f"{need}, not {cutpoints!r}{ends}")
    for k in np.flatnonzero(np.diff(edges) <= 0)[:1]:
        fault = f", but they do not increase: {edges[k + 1]:.12g} follows {edges[k]:.12g}."
        raise InputError(Argument("cutpoints"), need, fault)
    return tuple(edges.tolist())


class OrdinalModel(Model):
    def _order(
        self,
        cutpoints: ArrayLike | None,
        categories: Sequence[Hashable] | None,
        default: ArrayLike | None = None,
    ) -> None:
        self._categories, self._fixed = categories, None
        self._cutpoints_given = cutpoints is not None
        cutpoints = default if cutpoints is None else cutpoints
        if cutpoints is not None:
            self._fixed = _rising(cutpoints)

    def _observe(self, response: pd.Series) -> tuple[Outcome, np.ndarray]:
        codes, categories = responses.ordinal(response, self._categories, len(self._fixed or ()))
        if self._fixed and len(categories) < 3:
            raise InputError(
                "The response ",
                response.attrs["named"],
                " has two categories. Fixing two cutpoints, as GAL errors always do, needs three "
                "or more. Use a binary model.",
            )
        if self._fixed and len(self._fixed) not in (2, len(categories) - 1):
            raise InputError(
                *(Argument("cutpoints"), f" has {len(self._fixed)} values, but "),
                response.attrs["named"],
                f" has {len(categories)} categories. Give the first two, or all the "
                f"{len(categories) - 1} edges between the categories. If a bracket has no rows, "
                "name every bracket in ",
                *(Argument("categories", ""), "."),
            )
        self._arguments = {"cutpoints": self._fixed, "categories": categories}
        return Interval(categories, self._fixed or (0.0,)), codes

    def _check(self, regression: Regression) -> None:
        categories = list(regression.outcome.categories)
        named = self._design.response.attrs["named"]
        refuse_twin_levels(named, pd.Index(categories, tupleize_cols=False))
        if len(categories) > 2 and not _spans_constant(regression):
            problem = (
                "The formula has no intercept. Here the first cut-point is fixed and the "
                "intercept stands in for it, so without one the lowest category's share cannot "
                "be fitted. Leave out the '0 +' or '- 1'"
            )
            if not self._cutpoints_given:
                raise InputError(f"{problem}.")
            warn(f"{problem}, unless the cutpoints that you gave are known on the terms' scale.")
        super()._check(regression)
        if self._categories is None:
            scales.check_order(self._design.response, categories)


class OrdinalQuantile(OrdinalModel):
    """Ordinal quantile regression (Rahman, 2016; Rahman and Karnawat, 2019).

    Parameters
    ----------
    formula : str
        Such as ``"degree ~ sqrt(income) + female"``.
    data : DataFrame of pandas or Polars, or a PyArrow table
    quantile : float or list of floats
    error : {"al", "gal"}
        Asymmetric Laplace errors, or generalized ones, whose skewness is free.
    cutpoints : list of floats, optional
        Fix the first two cut-points, and estimate the scale. Or give them all, as the edges of
        brackets such as income bands; the coefficients are then in the edges' units. By default
        the first is 0 and the scale is 1. GAL errors fix two at least, by default at (0, 1).
    categories : list, optional
        The response's values from lowest to highest. Text needs them, unless it is an ordered
        Categorical.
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
    >>> qz.OrdinalQuantile("PID ~ age", qz.datasets.load("anes96"), quantile=[0.25, 0.75]).terms
    ['Intercept', 'age']
    """

    def __init__(
        self,
        formula: str,
        data: object,
        *,
        quantile: Quantiles = 0.5,
        error: str = "al",
        cutpoints: ArrayLike | None = None,
        categories: Sequence[Hashable] | None = None,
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
        self._order(cutpoints, categories, (0, 1) if error == "gal" else None)
        survey = SurveyArguments(cluster, weights, frequencies, strata, time, lags, lonely)
        super().__init__(formula, data, quantile_laws(quantile, error), priors, survey, context)
        self._arguments |= {"quantile": self._quantile_argument, "error": error}


class OrdinalProbit(OrdinalModel):
    """Ordinal probit regression. The prior on an estimated scale is ``sigma2``, on its square.

    Parameters
    ----------
    formula : str
        Such as ``"degree ~ sqrt(income) + female"``.
    data : DataFrame of pandas or Polars, or a PyArrow table
    cutpoints : list of floats, optional
        Fix the first two cut-points, and estimate the scale. Or give them all, as the edges of
        brackets such as income bands; the coefficients are then in the edges' units. By default
        the first is 0 and the scale is 1.
    categories : list, optional
        The response's values from lowest to highest. Text needs them, unless it is an ordered
        Categorical.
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
    >>> qz.OrdinalProbit("PID ~ age", qz.datasets.load("anes96"), cutpoints=(0, 1)).terms
    ['Intercept', 'age']
    """

    def __init__(
        self,
        formula: str,
        data: object,
        *,
        cutpoints: ArrayLike | None = None,
        categories: Sequence[Hashable] | None = None,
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
        self._order(cutpoints, categories)
        survey = SurveyArguments(cluster, weights, frequencies, strata, time, lags, lonely)
        super().__init__(formula, data, Normal(), priors, survey, context)
