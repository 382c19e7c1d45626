"""Probit regression."""

from collections.abc import Hashable
from typing import Unpack

import pandas as pd

from quantilezoo._parts.laws.normal import NormalErrors
from quantilezoo._parts.outcomes import responses
from quantilezoo.models._base import Options, in_zoo
from quantilezoo.models._model import Model


@in_zoo
class Probit(Model):
    """Probit regression (Albert and Chib, 1993). It also fits with ``sampler="metropolis"``.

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
    >>> qz.Probit("inlf ~ educ", qz.datasets.load("mroz")).terms
    ['Intercept', 'educ']
    """

    _samplers = (*Model._samplers, "metropolis")

    def __init__(
        self, formula: str, data: object, *, event: Hashable = None, **options: Unpack[Options]
    ) -> None:
        self._arguments = {"event": event}
        super().__init__(formula, data, NormalErrors(), **options)

    def _observe(self, response: pd.Series) -> responses.Observed:
        return responses.binary(response, self._arguments["event"])
