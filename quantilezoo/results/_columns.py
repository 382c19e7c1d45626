"""A frame's columns as NetCDF variables, each with a note in JSON, and with no pickling."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from quantilezoo.results._typed_json import zone_of

Note = dict[str, Any]


def _encoded(column: pd.Series | pd.Index) -> tuple[np.ndarray, Note]:
    dtype = column.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        instants = pd.DatetimeIndex(column).tz_convert(None).to_numpy()
        return instants.view(np.int64), {"dtype": str(instants.dtype), "zone": zone_of(dtype)}
    if isinstance(dtype, np.dtype) and dtype.kind in "biufMm":
        values = column.to_numpy()
        return values if dtype.kind in "iuf" else values.astype(np.int64), {"dtype": str(dtype)}
    if isinstance(dtype, pd.CategoricalDtype):
        levels = {"levels": dtype.categories.tolist(), "of": str(dtype.categories.dtype)}
        return pd.Categorical(column).codes, {
            "dtype": "category",
            "ordered": dtype.ordered,
        } | levels
    codes, distinct = pd.factorize(column.array)
    return codes, {"dtype": str(dtype), "levels": list(distinct)}


def encode(
    columns: Sequence[pd.Series | pd.Index], dim: str
) -> tuple[dict[str, xr.Variable], list[Note]]:
    """The variables are numbered, since a column's name may not be a legal NetCDF name."""
    variables, notes = {}, []
    for number, column in enumerate(columns):
        values, note = _encoded(column)
        variables[f"{dim}_{number}"] = xr.Variable(dim, values)
        notes.append({"name": column.name} | note)
    return variables, notes


def _labels(levels: list[object], dtype: str) -> pd.Index:
    """The labels as an index of their saved dtype, if the installed pandas has that dtype."""
    labels = pd.Index(levels, dtype=object, tupleize_cols=False)
    with suppress(TypeError, ValueError, ImportError, NotImplementedError):
        return labels.astype(dtype)
    return labels.infer_objects()


def _decoded(values: np.ndarray, note: Note) -> pd.Series:
    if "levels" not in note:
        column = pd.Series(values.astype(note["dtype"]))
        return (
            column.dt.tz_localize("UTC").dt.tz_convert(note["zone"]) if "zone" in note else column
        )
    if note["dtype"] == "category":
        levels = _labels(note["levels"], note["of"])
        return pd.Series(pd.Categorical.from_codes(values, levels, bool(note["ordered"])))
    # The code of a missing value, -1, picks the last label.
    labels = _labels([*note["levels"], *[None] * int((values < 0).any())], note["dtype"])
    return pd.Series(labels[values], dtype=labels.dtype)


def _decoded_from_format_1(values: np.ndarray, note: Note) -> pd.Series:
    """Format 1 wrote as text every label whose type JSON lacks, so dates are parsed again."""
    if "levels" not in note:
        return _decoded(values, note)
    column = pd.Series(pd.Categorical.from_codes(values, note["levels"], note["ordered"]))
    if note["dtype"].startswith("datetime64"):
        column = pd.to_datetime(column.astype(object), utc=True, format="ISO8601")
    elif note["dtype"].startswith("period"):
        column = column.astype(object)
    else:
        return column if note["dtype"] == "category" else column.astype(object).infer_objects()
    with suppress(TypeError, ValueError):
        return column.astype(note["dtype"])
    return column


def decode(dataset: xr.Dataset, notes: list[Note], dim: str, version: int) -> list[pd.Series]:
    columns, decoded = [], _decoded_from_format_1 if version == 1 else _decoded
    for number, note in enumerate(notes):
        column, name = decoded(dataset[f"{dim}_{number}"].to_numpy(), note), note["name"]
        columns.append(column.rename(tuple(name) if isinstance(name, list) else name))
    return columns
