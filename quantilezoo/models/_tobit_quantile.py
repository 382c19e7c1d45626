"""Quantile regression of a censored response."""

from typing import Unpack

from quantilezoo._formula.censoring import Limit, Limits
from quantilezoo._messages import Argument, InputError, Message, ModelName
from quantilezoo.models._base import ByRow, Options, Quantiles, in_zoo
from quantilezoo.models._continuous import Continuous


class _Default(int):
    """A default that can be told from the same number when that is given."""


_ZERO = _Default(0)


@in_zoo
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
    **options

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
        **options: Unpack[Options],
    ) -> None:
        left = None if left is _ZERO and censored is not None else left
        self._limits = Limits.of(left, right, censored)
        if all(each is None for each in self._limits):
            needs = Message(" needs ", Argument("left"), " or ", Argument("right"), ", or else ")
            mend = Message(". With none of them, use ", ModelName("LinearQuantile"), ".")
            raise InputError(ModelName("TobitQuantile"), needs, Argument("censored"), mend)
        super().__init__(formula, data, self._laws(quantile, error), **options)
