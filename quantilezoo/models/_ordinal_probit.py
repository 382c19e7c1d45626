"""Probit regression of an ordered response."""

from collections.abc import Hashable, Sequence
from typing import Unpack

import pandas as pd
from numpy.typing import ArrayLike

from quantilezoo._parts.laws.normal import NormalErrors
from quantilezoo._parts.outcomes import responses
from quantilezoo.models._base import Options, in_zoo
from quantilezoo.models._model import Model


@in_zoo
class OrdinalProbit(Model):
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
    **options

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
        **options: Unpack[Options],
    ) -> None:
        self._arguments = {"categories": categories, "cutpoints": cutpoints}
        super().__init__(formula, data, NormalErrors(), **options)

    def _observe(self, response: pd.Series) -> responses.Observed:
        return responses.ordinal(response, **self._arguments)
