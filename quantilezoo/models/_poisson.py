"""Regression of counts."""

from typing import Any

import numpy as np
import pandas as pd

from quantilezoo.models._data import responses
from quantilezoo.models._model import Context, Model, Priors
from quantilezoo.models._parts.outcomes import Counts, Outcome


class Poisson(Model):
    """Poisson regression with a log link.

    Parameters
    ----------
    formula : str
        Such as ``"visits ~ age + income"``.
    data : pandas or Polars DataFrame
    offset : str or array, optional
        Added to the log of the mean: a column's name, an expression such as
        ``"log(exposure)"``, or a value for each row.
    priors : dict, optional
        Priors from `quantilezoo.priors`, by parameter. The others scale with the data.
    cluster : str or array, optional
        The clusters for robust intervals. Rows in which it is missing are dropped.
    context : dict, optional
        Functions and constants that the formula uses.

    Examples
    --------
    >>> import quantilezoo as qz
    >>> qz.Poisson("kidslt6 ~ age", qz.datasets.load("mroz")).terms
    ['Intercept', 'age']
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        offset: Any = None,
        priors: Priors = None,
        cluster: Any = None,
        context: Context = None,
    ) -> None:
        super().__init__(formula, data, None, priors, cluster, context, offset)
        self._arguments = {"offset": self._design.offset_name}

    def _observe(self, response: pd.Series) -> tuple[Outcome, np.ndarray]:
        return Counts(), responses.counts(response)
