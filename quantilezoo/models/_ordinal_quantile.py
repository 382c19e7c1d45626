"""Quantile regression of an ordered response."""

from collections.abc import Hashable, Sequence
from typing import Unpack

import pandas as pd
from numpy.typing import ArrayLike

from quantilezoo._parts.outcomes import responses
from quantilezoo.models._base import Options, Quantiles, in_zoo
from quantilezoo.models._model import Model


@in_zoo
class OrdinalQuantile(Model):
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
    **options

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
        **options: Unpack[Options],
    ) -> None:
        self._arguments = {"categories": categories, "cutpoints": cutpoints}
        super().__init__(formula, data, self._laws(quantile, error), **options)

    def _observe(self, response: pd.Series) -> responses.Observed:
        if (cutpoints := self._arguments["cutpoints"]) is None and self._arguments[
            "error"
        ] == "gal":
            cutpoints = 0, 1
        return responses.ordinal(response, self._arguments["categories"], cutpoints)
