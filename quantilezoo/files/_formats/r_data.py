"""Read a data frame from an .RData, .rda or .rds file."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from quantilezoo.files._columns.typed import Stored, assemble
from quantilezoo.files._formats.libraries import reading_with
from quantilezoo.files._notes import Code
from quantilezoo.files._request import Request
from quantilezoo.files._text.spelling import tidy
from quantilezoo.files._wording import refusal

if TYPE_CHECKING:
    from rdata.parser import RObject

_CLASSES = ("data.frame", "factor", "haven_labelled", "Date", "POSIXct", "integer64")
#: rdata makes an array, a list or a DataArray of each, according to what R stored.
_Attributes = Mapping[str, Any]
_MISSING_INTEGER64 = np.iinfo(np.int64).min


@dataclass(frozen=True)
class _Object:
    """An R value with its class and attributes, left unconverted until it is chosen."""

    kind: str
    value: object
    attributes: _Attributes


def read_r(path: Path, request: Request) -> pd.DataFrame:
    """Read the file's data frame, or the one that the user or the wanted columns single out."""
    with reading_with("rdata", "an R data file") as rdata:
        parsed = rdata.parser.parse_data(path.read_bytes())
        convert = partial(
            rdata.conversion.convert,
            constructor_dict={kind: partial(_Object, kind) for kind in _CLASSES},
            default_encoding=request.options.encoding or parsed.extra.encoding or "utf-8",
        )
        # A saved workspace also holds functions and models, some of which rdata cannot convert.
        objects = {
            name: item
            for name, item in (_pairs(parsed.object, convert) or {path.stem: parsed.object}).items()
            if (classes := _pairs(item.attributes, convert).get("class")) is not None
            and "data.frame" in convert(classes)
        }
        frames = {name: convert(item) for name, item in objects.items()}
    if not frames:
        raise refusal("it holds no data frame. In R, save the result of as.data.frame().")
    names = {
        name: list(map(str, item.attributes.get("names", ()))) for name, item in frames.items()
    }
    chosen = request.choose(names, "data frame")
    request.distinct_names(names[chosen])  # rdata keeps only the last of two with one name.

    columns = {str(name): value for name, value in dict(frames[chosen].value).items()}
    with reading_with("rdata", "an R data file"):
        titles = _titles(objects[chosen], convert)

    def load(position: int) -> Stored | None:
        name = list(columns)[position]
        if (stored := _column(name, columns[name], request)) is None and request.wants(name):
            request.notify(name, "is a list or a matrix, and is left out.")
            request.leave_out(tidy(name))
        return stored and replace(stored, title=titles[position])

    return assemble(list(columns), load, request)


def _pairs(node: "RObject | None", convert: Callable[..., object]) -> "dict[str, RObject]":
    """Unroll an R pairlist, which is how a workspace and an object's attributes are stored."""
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        pairs[str(convert(node.tag))], node = node.value
    return pairs


def _titles(frame: "RObject", convert: Callable[..., object]) -> list[str]:
    """Each column's attribute `label`, which rdata would drop from a plain vector."""
    nodes = (_pairs(column.attributes, convert).get("label") for column in frame.value)
    texts = (np.ravel(np.asarray("" if node is None else convert(node))) for node in nodes)
    return [str(own[0]) if own.size == 1 and own.dtype.kind == "U" else "" for own in texts]


def _column(name: str, value: object, request: Request) -> Stored | None:
    if (values := _vector(value.value if isinstance(value, _Object) else value)) is None:
        return None
    if not isinstance(value, _Object):
        return Stored(values)
    attributes = value.attributes
    if value.kind == "haven_labelled":
        return _labelled(values, attributes)
    if value.kind == "factor":
        levels = _vector(attributes["levels"])
        assert levels is not None
        text = levels.reindex(values.fillna(0).to_numpy(int) - 1)
        ordered = "ordered" in attributes["class"]
        return Stored(pd.Series(pd.Categorical(text, levels.dropna().unique(), ordered=ordered)))
    if value.kind == "integer64":
        integers = values.to_numpy().view(np.int64)
        return Stored(pd.Series(integers).mask(integers == _MISSING_INTEGER64))
    times = pd.to_datetime(values, unit="D" if value.kind == "Date" else "s", errors="coerce")
    return Stored(times if value.kind == "Date" else _in_zone(name, times, value, request))


def _in_zone(name: str, times: pd.Series, value: _Object, request: Request) -> pd.Series:
    """R counts seconds in UTC, and keeps apart the zone whose days and hours are meant."""
    zone = "".join(map(str, np.ravel(value.attributes.get("tzone", ""))[:1]))
    with suppress(LookupError, ValueError):
        if zone:
            return times.dt.tz_localize("UTC").dt.tz_convert(zone)
    request.notify(name, "holds times with no known time zone, which are read as in UTC.")
    return times


def _labelled(codes: pd.Series, attributes: _Attributes) -> Stored:
    labels: dict[Code, str] = {}
    named = attributes.get("labels")  # A named vector, which rdata makes a DataArray.
    if named is not None and hasattr(named, "dims"):
        keys = _with_tags(pd.Series(named.values)).tolist()
        pairs = zip(keys, named[named.dims[0]].values.tolist(), strict=True)
        labels = {code: label for code, label in pairs if pd.notna(code)}
    declared = np.asarray(attributes.get("na_values", [])).tolist()
    ranges = [np.asarray(attributes["na_range"]).tolist()] if "na_range" in attributes else []
    if codes.dtype.kind == "f":
        codes = _with_tags(codes)
        declared += [code for code in {*labels, *codes[codes.notna()]} if isinstance(code, str)]
    return Stored(codes, labels, sorted(declared, key=str), ranges)


def _with_tags(values: pd.Series) -> pd.Series:
    """haven keeps the letter of Stata's .a in the fifth byte of a missing number."""
    if values.dtype != np.float64:
        return values
    letters = (values.to_numpy().view(np.uint64) >> 32) & 0xFF
    tagged = values.isna().to_numpy() & (letters > 0)
    if tagged.any():
        values = values.astype(object)
        values[tagged] = [f".{chr(letter)}" for letter in letters[tagged]]
    return values


def _vector(value: object) -> pd.Series | None:
    if not hasattr(value, "shape") or value.shape[1:] not in ((), (1,)):
        return None
    array = np.ma.ravel(value if np.ma.isMaskedArray(value) else np.asarray(value))
    values = pd.Series(array.data.astype(object) if array.dtype.kind == "U" else array.data)
    if not np.ma.is_masked(array):
        return values
    return (values.astype("boolean") if values.dtype == bool else values).mask(array.mask)
