"""Read a data frame from an .RData, .rda or .rds file."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from quantilezoo.files._binary import reading_with
from quantilezoo.files._request import FileColumn, FileTable, Request, refusal
from quantilezoo.files._spelling import tidy

_CLASSES = ("data.frame", "factor", "haven_labelled", "Date", "POSIXct", "integer64")


class _Classed(NamedTuple):
    """An R value with its class and attributes, as rdata gives them."""

    kind: str
    value: Any
    attributes: Mapping[str, Any]


def read_r(path: Path, request: Request) -> FileTable:
    """Read the file's data frame, or the one that the user or the wanted columns single out."""
    with reading_with("rdata", "an R data file") as rdata:
        parsed = rdata.parser.parse_data(path.read_bytes())
        convert = partial(
            rdata.conversion.convert,
            constructor_dict={kind: partial(_Classed, kind) for kind in _CLASSES},
            default_encoding=request.encoding or parsed.extra.encoding or "utf-8",
        )

        def attribute(node: Any, name: str) -> list[str]:
            found = _pairs(node.attributes, convert).get(name)
            return [] if found is None else [*map(str, np.ravel(convert(found)))]

        # A saved workspace also holds functions and models, some of which rdata cannot convert.
        objects = _pairs(parsed.object, convert) or {path.stem: parsed.object}
        frames = {
            k: node for k, node in objects.items() if "data.frame" in attribute(node, "class")
        }
        if not frames:
            raise refusal("it holds no data frame. In R, save the result of as.data.frame().")
        names = {name: attribute(node, "names") for name, node in frames.items()}
        chosen = request.choose(names, "data frame")
        nodes, wanted = frames[chosen].value, request.select(names[chosen])
        values = [*map(convert, nodes)]
        titles = {k: attribute(nodes[k], "label") for k in wanted}
    columns = []
    for k, name in wanted.items():
        column = FileColumn(name, request, _vector(values[k]))
        if column.values is None:
            column.notify("is a list or a matrix, and is left out.")
            request.names.remove(name)
            continue
        column.notes.title = tidy(titles[k][0]) if len(titles[k]) == 1 else ""
        if isinstance(values[k], _Classed):
            _apply_class(column, values[k].kind, values[k].attributes)
        columns.append(column)
    return FileTable(columns, next((len(v) for v in map(_vector, values) if v is not None), 0))


def _pairs(node: Any, convert: Callable[..., object]) -> dict[str, Any]:
    """Unroll an R pairlist, which is how a workspace and an object's attributes are stored."""
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        pairs[str(convert(node.tag))], node = node.value
    return pairs


def _apply_class(column: FileColumn, kind: str, attributes: Mapping[str, Any]) -> None:
    values = column.values
    if kind == "haven_labelled":
        # The labels are a named vector, which rdata makes a DataArray.
        if hasattr(named := attributes.get("labels"), "dims") and named is not None:
            codes, labels = _with_tags(pd.Series(named.values)), named[named.dims[0]].values
            pairs = zip(codes.tolist(), labels.tolist(), strict=True)
            column.labels = {code: label for code, label in pairs if pd.notna(code)}
        column.values, declared = _with_tags(values), np.ravel(attributes.get("na_values", []))
        held = {*column.labels, *column.values.dropna()} if values.dtype.kind == "f" else ()
        column.declared = sorted(
            [*declared.tolist(), *(k for k in held if isinstance(k, str))], key=str
        )
        column.ranges = np.reshape(attributes.get("na_range", []), (-1, 2)).tolist()
    elif kind == "factor":
        levels, ordered = _vector(attributes["levels"]), "ordered" in attributes["class"]
        text = levels.reindex(values.fillna(0).to_numpy(int) - 1)
        column.values = pd.Series(pd.Categorical(text, levels.dropna().unique(), ordered=ordered))
    elif kind == "integer64":
        integers = values.to_numpy().view(np.int64)
        column.values = pd.Series(integers).mask(integers == np.iinfo(np.int64).min)
    else:
        column.values = pd.to_datetime(values, unit="D" if kind == "Date" else "s", errors="coerce")
    if kind == "POSIXct":
        # R counts seconds in UTC, and keeps apart the zone whose days and hours are meant.
        with suppress(LookupError, ValueError):
            if zone := str(np.ravel(attributes["tzone"])[0]):
                column.values = column.values.dt.tz_localize("UTC").dt.tz_convert(zone)
                return
        column.notify("holds times with no known time zone, which are read as in UTC.")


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


def _vector(value: Any) -> Any:
    """A plain vector as a Series, and None for a list or a matrix."""
    value = value.value if isinstance(value, _Classed) else value
    if not hasattr(value, "shape") or value.shape[1:] not in ((), (1,)):
        return None
    array = np.ma.ravel(value if np.ma.isMaskedArray(value) else np.asarray(value))
    values = pd.Series(array.data.astype(object) if array.dtype.kind == "U" else array.data)
    if not np.ma.is_masked(array):
        return values
    return (values.astype("boolean") if values.dtype == bool else values).mask(array.mask)
