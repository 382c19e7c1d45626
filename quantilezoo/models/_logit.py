"""Logistic regression."""

from collections.abc import Hashable
from typing import Unpack

import pandas as pd

from quantilezoo._parts.laws.logistic import Logistic
from quantilezoo._parts.outcomes import responses
from quantilezoo.models._base import Options, in_zoo
from quantilezoo.models._model import Model


@in_zoo
class Logit(Model):
    """Logistic regression, with a Polya-Gamma sweep (Polson, Scott and Windle, 2013).

    Parameters
    ----------
    formula : str
        Such as ``"employed ~ educ + age"``.
    data : DataFrame of pandas or Polars, or a PyArrow table
    event : optional
        The value whose probability is modelled. It is needed unless the response is 0 and 1, or
        boolean.
    **options

    Examples
    --------
    >>> import quantilezoo as qz
    >>> qz.Logit("inlf ~ educ", qz.datasets.load("mroz")).terms
    ['Intercept', 'educ']
    """

    def __init__(
        self, formula: str, data: object, *, event: Hashable = None, **options: Unpack[Options]
    ) -> None:
        self._arguments = {"event": event}
        super().__init__(formula, data, Logistic(), **options)

    def _observe(self, response: pd.Series) -> responses.Observed:
        return responses.binary(response, self._arguments["event"])
