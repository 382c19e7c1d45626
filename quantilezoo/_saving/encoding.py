"""Values as JSON, and columns as NetCDF variables, with every label's type kept and no pickling.

A value that JSON lacks is an object with its type under "@". docs/saved-fits.md lists the types.
"""

import datetime
import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from quantilezoo._formula.trimming import Trimmed
from quantilezoo._zones import zone_name

#: What is needed to make a stored variable a column again.
Note = dict[str, Any]
_Decoder = Callable[[np.ndarray, Note], pd.Series]
_MARKS = "kept", "weightless", "unfitted"
_TAG = "@"


def _zone_of(times: pd.Timestamp | pd.DatetimeTZDtype) -> str | None:
    """A zone that has no name is saved as UTC, which keeps the instants."""
    return None if times.tz is None else zone_name(times.tz) or "UTC"


def _timestamp(text: str, unit: str, zone: str | None) -> pd.Timestamp:
    found = pd.Timestamp(text).as_unit(unit)  # type: ignore[arg-type]
    return found if zone is None else found.tz_convert(zone)


_READERS: dict[str, Callable[..., object]] = {
    "float": float,
    "decimal": Decimal,
    "fraction": Fraction,
    "bytes": bytes.fromhex,
    "tuple": lambda *items: items,
    "map": lambda *pairs: dict(pairs),
    "array": lambda values: np.array(values, dtype=float),
    "categorical": lambda levels, codes: pd.Categorical.from_codes(codes, levels),
    "interval": pd.Interval,
    "timestamp": _timestamp,
    "duration": lambda count, unit: pd.Timedelta(np.timedelta64(count, unit)),
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
}


def _tagged(kind: str, *parts: object) -> dict[str, object]:
    return {_TAG: kind, "parts": [_plain(part) for part in parts]}


def _plain(value: object) -> object:
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str):
        return str.__str__(value)
    match value:
        case datetime.datetime() | np.datetime64():
            stamp = pd.Timestamp(value)
            return _tagged("timestamp", stamp.isoformat(), stamp.unit, _zone_of(stamp))
        case datetime.timedelta() | np.timedelta64():
            duration = pd.Timedelta(value)
            return _tagged("duration", duration.to_timedelta64().astype(np.int64), duration.unit)
        case pd.Period():
            return _tagged("period", value.ordinal, value.freqstr)
        case datetime.date():
            return _tagged("date", value.isoformat())
        case datetime.time():
            return _tagged("time", value.isoformat())
        case bool() | np.bool_():
            return bool(value)
        case int() | np.integer():
            return int(value)
        case float() | np.floating():
            return float(value) if math.isfinite(value) else _tagged("float", str(float(value)))
        case Decimal() | Fraction():
            return _tagged(type(value).__name__.lower(), str(value))
        case bytes():
            return _tagged("bytes", value.hex())
        case tuple():
            return _tagged("tuple", *value)
        case list() | range():
            return [_plain(item) for item in value]
        case Mapping() if _TAG not in value and all(isinstance(key, str) for key in value):
            return {key: _plain(item) for key, item in value.items()}
        case Mapping():
            return _tagged("map", *map(list, value.items()))
        case np.ndarray() | pd.Series():
            return _tagged("array", np.asarray(value, dtype=float).tolist())
        case pd.Categorical():
            return _tagged("categorical", value.categories.tolist(), value.codes.tolist())
        case pd.Interval():
            return _tagged("interval", value.left, value.right, value.closed)
    return str(value)


def dumps(value: object) -> str:
    """Any other kind of label, such as a member of an Enum, becomes its text."""
    return json.dumps(_plain(value), allow_nan=False)


def loads(text: str) -> Any:
    def typed(found: dict[str, Any]) -> object:
        return _READERS[found[_TAG]](*found["parts"]) if _TAG in found else found

    return json.loads(text, object_hook=typed)


def _encoded(column: pd.Series | pd.Index) -> tuple[np.ndarray, Note]:
    dtype = column.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        instants = pd.DatetimeIndex(column).tz_convert(None).to_numpy()
        return instants.view(np.int64), {"dtype": str(instants.dtype), "zone": _zone_of(dtype)}
    if isinstance(dtype, np.dtype) and dtype.kind in "biufMm":
        values = column.to_numpy()
        return values if dtype.kind in "iuf" else values.astype(np.int64), {"dtype": str(dtype)}
    if isinstance(dtype, pd.CategoricalDtype):
        levels = {"levels": dtype.categories.tolist(), "of": str(dtype.categories.dtype)}
        note = {"dtype": "category", "ordered": dtype.ordered, **levels}
        return pd.Categorical(column).codes, note
    codes, distinct = pd.factorize(column.array)
    return codes, {"dtype": str(dtype), "levels": list(distinct)}


def _encode(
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


def decoded(values: np.ndarray, note: Note) -> pd.Series:
    if "levels" not in note:
        column = pd.Series(values.astype(note["dtype"]))
        zone = note.get("zone")
        return column.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else column
    if note["dtype"] == "category":
        levels = _labels(note["levels"], note["of"])
        return pd.Series(pd.Categorical.from_codes(values, levels, bool(note["ordered"])))
    # The code of a missing value, -1, picks the last label.
    labels = _labels([*note["levels"], *[None] * int((values < 0).any())], note["dtype"])
    return pd.Series(labels[values], dtype=labels.dtype)


def _decode(dataset: xr.Dataset, notes: list[Note], dim: str, how: _Decoder) -> list[pd.Series]:
    values = (dataset[f"{dim}_{number}"].to_numpy() for number in range(len(notes)))
    return [how(own, note).rename(note["name"]) for own, note in zip(values, notes, strict=True)]


def rows_of(
    own: xr.Dataset, recipe: Mapping[str, Any], every: bool = False, how: _Decoder = decoded
) -> Trimmed:
    """The data in a file's own group. The older formats have the label of `every` given row."""
    levels = _decode(own, recipe["index"], "given" if every else "label", how)
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    kept, outside, unfitted = (own[name].to_numpy() > 0 for name in _MARKS)
    data = pd.concat(_decode(own, recipe["columns"], "used", how), axis=1)
    places = _decode(own, recipe["outside"], "outside", how)
    data = data.set_axis(index[kept] if every else index)
    return Trimmed(data, kept, outside, unfitted, places, index if every else None)


def stored(rows: Trimmed) -> tuple[dict[str, xr.Variable], dict[str, list[Note]]]:
    """The variables and the fields of the recipe that `rows_of` reads."""
    levels = [*map(rows.frame.index.get_level_values, range(rows.frame.index.nlevels))]
    data, columns = _encode([each for _, each in rows.frame.items()], "used")
    (labels, index), (others, outside) = _encode(levels, "label"), _encode(rows.places, "outside")
    for name, marks in zip(_MARKS, (rows.kept, rows.outside, rows.unfitted), strict=True):
        data[name] = xr.Variable("given", marks.astype(np.int8))
    return data | labels | others, {"columns": columns, "index": index, "outside": outside}
