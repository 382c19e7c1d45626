"""Quantile regression of a continuous response."""

from typing import Unpack

from quantilezoo.models._base import Options, Quantiles, in_zoo
from quantilezoo.models._continuous import Continuous


@in_zoo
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
    **options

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
        **options: Unpack[Options],
    ) -> None:
        super().__init__(formula, data, self._laws(quantile, error), **options)
