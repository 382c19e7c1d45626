"""Quantile regression of a binary response."""

from collections.abc import Hashable
from typing import Unpack

import pandas as pd

from quantilezoo._parts.outcomes import responses
from quantilezoo.models._base import Options, Quantiles, in_zoo
from quantilezoo.models._model import Model


@in_zoo
class BinaryQuantile(Model):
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
    **options

    Examples
    --------
    >>> import quantilezoo as qz
    >>> qz.BinaryQuantile("inlf ~ educ", qz.datasets.load("mroz")).terms
    ['Intercept', 'educ']
    """

    _errors = ("al",)

    def __init__(
        self,
        formula: str,
        data: object,
        *,
        quantile: Quantiles = 0.5,
        error: str = "al",
        event: Hashable = None,
        **options: Unpack[Options],
    ) -> None:
        self._arguments = {"event": event}
        super().__init__(formula, data, self._laws(quantile, error), **options)

    def _observe(self, response: pd.Series) -> responses.Observed:
        return responses.binary(response, self._arguments["event"])
