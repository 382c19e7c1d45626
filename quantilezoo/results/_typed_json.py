"""JSON that keeps the type of a label: a date, an interval or a tuple comes back as one.

A value that JSON lacks is an object with its type under "@". docs/saved-fits.md lists the types.
"""

import datetime
import json
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from quantilezoo._zones import zone_name

_TAG = "@"


def zone_of(times: pd.Timestamp | pd.DatetimeTZDtype) -> str | None:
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
            return _tagged("timestamp", stamp.isoformat(), stamp.unit, zone_of(stamp))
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
