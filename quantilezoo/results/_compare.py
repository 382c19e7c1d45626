"""Ranking fits to the same data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from quantilezoo._limits import one_of
from quantilezoo._warnings import listed, warn
from quantilezoo.results._comparable import check_same_data
from quantilezoo.results._criteria import Criteria, criteria
from quantilezoo.results._fit import Fit
from quantilezoo.results._level import Level


@dataclass(frozen=True)
class _Entry:
    """A row of the table."""

    label: Any
    fit: Fit
    level: Level


def _entries(fits: Mapping[Any, Fit]) -> list[_Entry]:
    entries = [
        _Entry(f"{name} at {level.tau:g}" if fit._several else name, fit, level)
        for name, fit in fits.items()
        for level in fit._levels()
    ]
    labels = [entry.label for entry in entries]
    if twice := {label for label in labels if labels.count(label) > 1}:
        raise ValueError(f"Two rows would be named {listed(twice)}. Give the fits other names.")
    return entries


def _contests(entries: list[_Entry]) -> dict[float | None, list[_Entry]]:
    """The entries that may be ranked together, by quantile in rising order."""
    if entries[0].level.regression.outcome.discrete:
        # These are probabilities of the same events, and the quantile only shapes the link.
        return {None: entries}
    contests: dict[float | None, list[_Entry]] = {}
    for entry in sorted(entries, key=lambda entry: entry.level.tau or 0):
        contests.setdefault(round(entry.level.tau or 0, 9), []).append(entry)
    return contests


def _check_rivals(contests: dict[float | None, list[_Entry]], fits: int) -> None:
    alone = [rivals[0].label for rivals in contests.values() if len(rivals) == 1]
    why = (
        "Fits of a continuous response are ranked only within a quantile, since at each the "
        "likelihood measures another loss."
    )
    if fits > 1 and len(alone) == len(contests):
        raise ValueError(
            f"The fits share no quantile: they are at {listed(contests, 25)}. {why} Fit them at "
            "the same quantiles."
        )
    if alone and len(contests) > 1:
        warn(f"{why} Nothing else is at the quantile of {listed(alone)}, so rank 1 says nothing.")


def _warn_of_mixed_laws(rivals: list[_Entry]) -> None:
    if rivals[0].level.regression.outcome.discrete:
        return
    laws = {entry.level.regression.law.title for entry in rivals}
    terms = {frozenset(entry.fit.model.terms) for entry in rivals}
    if len(laws) > 1 and len(terms) > 1:
        warn(
            f"{listed(entry.label for entry in rivals)} differ in both their terms and their "
            "error law. GAL can win by the shape of its errors alone, with worse terms for the "
            "quantile. To choose terms, compare fits that have the same error=."
        )


def _standard_error(differences: np.ndarray, pair: tuple[_Entry, _Entry]) -> float:
    """Of a sum over the rows. If the two models' clusters differ, the larger counts."""
    centred = differences - differences.mean()
    variances = [
        np.square(np.bincount(codes, centred)).sum() * (codes.max() + 1) / codes.max()
        for entry in pair
        if (codes := entry.fit.model._design.clusters(None)) is not None
    ]
    return float(np.sqrt(max(variances, default=centred @ centred)))


def _ranked(rivals: list[_Entry], by: str) -> pd.DataFrame:
    found: list[Criteria] = [
        criteria(entry.level, entry.fit.model._posterior(entry.level.tau)) for entry in rivals
    ]
    labels = pd.Index([entry.label for entry in rivals], name="fit", tupleize_cols=False)
    table = pd.DataFrame([each.totals for each in found], labels)
    if table[by].isna().any():
        raise ValueError(f"{by} is undefined for {table[by].isna().idxmax()!r}. Use by='loo'.")
    best = int(table[by].argmin())
    least = found[best].pointwise(by)
    errors = [
        _standard_error(each.pointwise(by) - least, (entry, rivals[best]))
        for entry, each in zip(rivals, found, strict=True)
    ]
    table.insert(0, "difference_se", errors)
    table.insert(0, "difference", table[by] - table[by].min())
    table = table.sort_values(by, kind="stable")
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table


def compare(fits: Mapping[Any, Fit], by: str = "loo") -> pd.DataFrame:
    """Rank fits to the same rows and response, best first.

    Fits of a continuous response are ranked within each quantile, and must share one at least.
    Those of a discrete response are all ranked together.

    Parameters
    ----------
    fits : dict of Fit
        By name. A fit at several quantiles gets a row for each.
    by : {"loo", "waic", "dic", "aic", "bic"}

    Returns
    -------
    DataFrame
        ``rank``, the ``difference`` from the best, its standard error ``difference_se``, and the
        columns of `Fit.criteria`. The standard error comes from the rows' shares of the
        difference, and allows for a model's clusters. If there are rankings at several
        quantiles, they follow one another, and a last column ``tau`` tells them apart.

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
    check_same_data(fits)
    contests = _contests(_entries(fits))
    _check_rivals(contests, len(fits))
    tables = []
    for tau, rivals in contests.items():
        _warn_of_mixed_laws(rivals)
        table = _ranked(rivals, by)
        tables.append(table.assign(tau=tau) if len(contests) > 1 else table)
    return pd.concat(tables)
