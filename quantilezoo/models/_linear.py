"""Quantile regression of a continuous response, censored or not."""

from typing import Any

import numpy as np
import pandas as pd

from quantilezoo.models._data import responses
from quantilezoo.models._model import Context, Model, Priors, quantile_laws
from quantilezoo.models._parts.outcomes import Continuous, Outcome


class ContinuousModel(Model):
    _limits = (-np.inf, np.inf)

    def _censor(self, left: Any, right: Any) -> dict[str, float | None]:
        """Set the limits, and return them as arguments."""
        self._limits = responses.limits(left, right)
        finite = [limit if np.isfinite(limit) else None for limit in self._limits]
        return dict(zip(("left", "right"), finite, strict=True))

    def _observe(self, response: pd.Series) -> tuple[Outcome, np.ndarray]:
        computed = self._design.formulas.response[0][0].bare is None
        y = responses.continuous(response, *self._limits, self._design.precision, computed)
        return Continuous(*self._limits), y


class LinearQuantile(ContinuousModel):
    """Linear quantile regression (Yu and Moyeed, 2001; Kozumi and Kobayashi, 2011).

    Parameters
    ----------
    formula : str
        Such as ``"log(wage) ~ education + bs(age, df=4)"``.
    data : pandas or Polars DataFrame
    quantile : float or list of floats
    error : {"al", "gal"}
        Asymmetric Laplace errors, or generalized ones, whose skewness is free.
    priors : dict, optional
        Priors from `quantilezoo.priors`, by parameter. The others scale with the data.
    cluster : str or array, optional
        The clusters for robust intervals. Rows in which it is missing are dropped.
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
        data: Any,
        *,
        quantile: Any = 0.5,
        error: str = "al",
        priors: Priors = None,
        cluster: Any = None,
        context: Context = None,
    ) -> None:
        super().__init__(formula, data, quantile_laws(quantile, error), priors, cluster, context)
        self._arguments = {"quantile": self._quantile_argument, "error": error}


class TobitQuantile(ContinuousModel):
    """Quantile regression of a response that is censored on the left, the right or both.

    Parameters
    ----------
    formula : str
        Such as ``"hours ~ educ + age"``.
    data : pandas or Polars DataFrame
    left, right : float or None
        The limits. A response equal to a limit, in the response's own precision, is censored there.
        They are in the units of the response as the formula writes it.
    quantile : float or list of floats
    error : {"al", "gal"}
        Asymmetric Laplace errors, or generalized ones, whose skewness is free.
    priors : dict, optional
        Priors from `quantilezoo.priors`, by parameter. The others scale with the data.
    cluster : str or array, optional
        The clusters for robust intervals. Rows in which it is missing are dropped.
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
        data: Any,
        *,
        left: float | None = 0,
        right: float | None = None,
        quantile: Any = 0.5,
        error: str = "al",
        priors: Priors = None,
        cluster: Any = None,
        context: Context = None,
    ) -> None:
        limits = self._censor(left, right)
        if set(limits.values()) == {None}:
            raise ValueError("TobitQuantile needs left or right. With neither, use LinearQuantile.")
        super().__init__(formula, data, quantile_laws(quantile, error), priors, cluster, context)
        self._arguments = {"quantile": self._quantile_argument, "error": error, **limits}
