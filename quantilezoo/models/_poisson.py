"""Regression of counts."""

from typing import Unpack

import pandas as pd

from quantilezoo._parts.laws.poisson import PoissonCounts
from quantilezoo._parts.outcomes import responses
from quantilezoo.models._base import ByRow, Options, in_zoo
from quantilezoo.models._model import Model


@in_zoo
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
    **options

    Examples
    --------
    >>> import quantilezoo as qz
    >>> qz.Poisson("kidslt6 ~ age", qz.datasets.load("mroz")).terms
    ['Intercept', 'age']
    """

    def __init__(
        self, formula: str, data: object, *, offset: ByRow = None, **options: Unpack[Options]
    ) -> None:
        super().__init__(formula, data, PoissonCounts(), offset, **options)

    def _observe(self, response: pd.Series) -> responses.Observed:
        return responses.counts(response)
