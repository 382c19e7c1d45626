"""Ranking fits to the same data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from quantilezoo._limits import one_of
from quantilezoo.results._fit import Fit


def _difference(first: Fit, second: Fit) -> str | None:
    """Why two fits' likelihoods cannot be compared, if they cannot."""
    models = first.model, second.model
    a, b = (model._regressions[0] for model in models)
    rows_a, rows_b = (model._design.frame.index for model in models)
    if not rows_a.equals(rows_b):
        return f"were fitted to different rows ({len(rows_a):,} and {len(rows_b):,})"
    if not np.array_equal(a.rows.y, b.rows.y):
        return "have different responses"
    if not np.array_equal(a.rows.d, b.rows.d):
        return "have different responses: an endogenous model's likelihood covers its regressor"
    if a.outcome.discrete != b.outcome.discrete or not (
        a.outcome.discrete or np.array_equal(*(r.outcome.hidden(r.rows.y)[0] for r in (a, b)))
    ):
        return "have different responses: one has densities where the other has probabilities"
    return None


def compare(fits: Mapping[Any, Fit], by: str = "loo") -> pd.DataFrame:
    """Rank fits to the same rows and response, best first.

    Parameters
    ----------
    fits : dict of Fit
        By name. A fit at several quantiles gets a row for each.
    by : {"loo", "waic", "dic", "aic", "bic"}

    Returns
    -------
    DataFrame
        ``rank``, the ``difference`` from the best, and the columns of `Fit.criteria`.

    Examples
    --------
    >>> import quantilezoo as qz
    >>> engel = qz.datasets.load("engel")
    >>> formulas = {"none": "foodexp ~ 1", "income": "foodexp ~ income"}
    >>> fits = {k: qz.LinearQuantile(f, engel).fit(progressbar=False) for k, f in formulas.items()}
    >>> qz.compare(fits).index.tolist()
    ['income', 'none']
    """
    one_of("by", by, ("loo", "waic", "dic", "aic", "bic"))
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise TypeError("fits must be a dict of Fit objects by name.")
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if reason := _difference(first, fit):
            raise ValueError(f"{first_name!r} and {name!r} cannot be compared: they {reason}.")
    rows = {}
    for name, fit in fits.items():
        found = fit.criteria()
        if isinstance(found, pd.Series):
            rows[name] = found
        else:
            rows |= {f"{name} at {tau:g}": row for tau, row in found.iterrows()}
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="fit", tupleize_cols=False))
    if table[by].isna().any():
        raise ValueError(f"{by} is undefined for {table[by].isna().idxmax()!r}. Use by='loo'.")
    table = table.sort_values(by, kind="stable")
    table.insert(0, "difference", table[by] - table[by].min())
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table
