"""The library's tables, reshaped so that every column has one name."""

from typing import Any

import numpy as np
import pandas as pd

from quantilezoo.results._text import Section

CRITERIA_NOTE = "aic, bic, dic, waic and loo are on the deviance scale: lower is better."
_PLACES = {
    **dict.fromkeys(["rank", "ess_bulk"], 0),
    **dict.fromkeys(["seconds", "wall_seconds", "pareto_k"], 2),
    "r_hat": 3,
}


def lengthened(predictions: pd.DataFrame) -> pd.DataFrame:
    """A line for each row, quantile and category. Rows with no prediction stay."""
    index, columns = predictions.index, predictions.columns
    statistics = columns.get_level_values(0).unique().rename(None)
    cells = len(columns) // len(statistics)
    labels = [index.get_level_values(k).repeat(cells) for k in range(index.nlevels)]
    names = ["row" if name is None else str(name) for name in index.names]
    inner = list(columns.names[1:])
    if len({*names, *inner, *statistics}) < len(names) + len(inner) + len(statistics):
        names = [f"row_{k + 1}" for k in range(len(names))]
    which = np.tile(np.arange(cells), len(index))
    labels += [columns.get_level_values(name)[which] for name in inner]
    values = predictions.to_numpy().reshape(len(index), len(statistics), cells).swapaxes(1, 2)
    rows = pd.MultiIndex.from_arrays(labels, names=names + inner)
    return pd.DataFrame(values.reshape(-1, len(statistics)), rows, statistics)


def criteria_of(fit: Any) -> pd.DataFrame:
    """A row for each quantile, which has no label if there is only one."""
    found = fit.criteria()
    return found.to_frame("value").T if isinstance(found, pd.Series) else found


def _measure(name: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    return "" if np.isnan(value) else f"{value:.{_PLACES.get(name, 1)}f}"


def measures_as_text(table: pd.DataFrame) -> pd.DataFrame:
    """For columns that have no standard deviation to be rounded by."""
    columns = {name: [_measure(name, value) for value in table[name]] for name in table}
    return pd.DataFrame(columns, table.index)


def ranking_as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Rankings at several quantiles are told apart by a first level of the index."""
    if "tau" not in table:
        return measures_as_text(table)
    labels = [table["tau"].map("{:g}".format), table.index]
    index = pd.MultiIndex.from_arrays(labels, names=["quantile", table.index.name])
    return measures_as_text(table.drop(columns="tau")).set_axis(index)


def criteria_section(criteria: pd.DataFrame) -> Section:
    table = measures_as_text(criteria).T
    if criteria.index.name is not None:
        table = table.rename(columns="quantile {:g}".format)
    return Section("Criteria", table, CRITERIA_NOTE)
