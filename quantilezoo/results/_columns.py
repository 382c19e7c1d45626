"""A frame's columns as NetCDF variables and JSON, with no pickling."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def to_json(value: Any) -> Any:
    """For `json.dumps`: NumPy and pandas values as plain ones, and other labels as text."""
    if isinstance(value, pd.Series | Mapping):
        return dict(value.items())
    if isinstance(value, range):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def encode(columns: list[Any], dim: str) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The variables are numbered, since a column's name may not be a legal NetCDF name."""
    variables, notes = {}, []
    for number, column in enumerate(columns):
        note: dict[str, Any] = {"name": column.name, "dtype": str(column.dtype)}
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufMm":
            values = column.to_numpy()
            values = values if column.dtype.kind in "iuf" else values.astype(np.int64)
        else:
            coded = column.array
            if not isinstance(coded, pd.Categorical):
                coded = pd.Categorical.from_codes(*pd.factorize(coded))
            note |= {"levels": coded.categories.tolist(), "ordered": bool(coded.ordered)}
            values = coded.codes
        variables[f"{dim}_{number}"] = xr.Variable(dim, values)
        notes.append(note)
    return variables, notes


def decode(dataset: xr.Dataset, notes: list[dict[str, Any]], dim: str) -> list[pd.Series]:
    columns = []
    for number, note in enumerate(notes):
        values = dataset[f"{dim}_{number}"].to_numpy()
        if "levels" not in note:
            column = pd.Series(values.astype(note["dtype"]))
        else:
            column = pd.Series(pd.Categorical.from_codes(values, note["levels"], note["ordered"]))
            if note["dtype"].startswith("datetime64"):
                column = pd.to_datetime(column.astype(object), utc=True).astype(note["dtype"])
            elif note["dtype"].startswith("period"):
                column = column.astype(object).astype(note["dtype"])
            elif note["dtype"] != "category":
                column = column.astype(object).infer_objects()
        name = note["name"]
        columns.append(column.rename(tuple(name) if isinstance(name, list) else name))
    return columns
