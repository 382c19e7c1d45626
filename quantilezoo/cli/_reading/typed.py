"""Finish a table from a format that stores each column's type."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from quantilezoo.cli._reading.columns import MOST_CATEGORIES, Column
from quantilezoo.cli._reading.conversion import convert
from quantilezoo.cli._reading.numerals import is_number, read_number
from quantilezoo.cli._reading.request import Request
from quantilezoo.cli._reading.spelling import tidy

_SAMPLE_VALUES = 1000


def assemble(columns: Iterable[tuple[str, pd.Series]], request: Request) -> pd.DataFrame:
    """Tidy the names and the text, and apply --missing and --text."""
    pairs = list(columns)
    names = request.distinct_names([tidy(name) for name, _ in pairs])
    finished = {
        name: _finish(name, values.reset_index(drop=True), request)
        for name, (_, values) in zip(names, pairs, strict=True)
    }
    return pd.DataFrame(finished, copy=False)


def without_declared_missing(values: pd.Series, request: Request) -> pd.Series:
    """Blank the values given to --missing."""
    words = [tidy(value) for value in request.options.missing]
    mark = request.options.decimal_mark or "."
    numbers = [number for word in words if not np.isnan(number := read_number(word, mark))]
    if isinstance(values.dtype, pd.CategoricalDtype):
        declared = {*words, *numbers}
        return values.cat.remove_categories([c for c in values.cat.categories if c in declared])
    if not words or values.dtype.kind in "bmM":
        return values
    return values.mask(values.isin(numbers if values.dtype.kind in "iuf" else words))


def _finish(name: str, values: pd.Series, request: Request) -> pd.Series:
    kind = pd.api.types.infer_dtype(values)
    if kind == "string":
        return _finish_text(name, values, request)
    if kind == "boolean":
        values = values.astype("boolean" if values.hasnans else bool)
    elif kind in ("decimal", "empty") or (kind == "integer" and values.dtype == object):
        values = values.astype(float)
    values = without_declared_missing(values, request)
    if values.dtype.kind in "iuf":
        # A formula's x**2 would overflow the narrow integers that Stata, R and Parquet store.
        whole = values.dtype.kind != "f" and not values.hasnans and not (values >= 2**63).any()
        values = values.astype("int64" if whole else "float64")
    if name in map(tidy, request.options.text) and kind != "categorical":
        return values.map(lambda value: str(value).removesuffix(".0"), na_action="ignore")
    return values


def _finish_text(name: str, values: pd.Series, request: Request) -> pd.Series:
    text = values.map(tidy, na_action="ignore")
    text = without_declared_missing(text.mask(text == ""), request)
    sample = text.dropna().unique()[:_SAMPLE_VALUES]
    numbers = sum(map(is_number, sample))
    if numbers <= max(MOST_CATEGORIES, len(sample) - numbers) or not request.wants(name):
        return text
    # Measurements stored as text, as an import into Stata or R leaves them after one stray word.
    column = Column(name, text.fillna("").tolist(), request, lambda row: f"data row {row + 1}")
    # These programs write numbers as a comma-separated file does.
    converted = convert([column], request, delimiter=",")[name]
    if converted.dtype.kind in "if":
        request.notify(name, "is stored as text and read as numbers. --text keeps it as text.")
    return converted
