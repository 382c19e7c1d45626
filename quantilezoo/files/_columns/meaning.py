"""The last step for a column of any format: decide what its values stand for."""

import pandas as pd

from quantilezoo._labels import shown, spelt
from quantilezoo._messages import Phrase
from quantilezoo.files._columns.conforming import conform
from quantilezoo.files._columns.labels import (
    apply_labels,
    as_scale,
    refuse_as_numbers,
    warn_of_labelled_codes,
)
from quantilezoo.files._notes import Labels
from quantilezoo.files._request import Request
from quantilezoo.files._text.anchors import scale_of
from quantilezoo.files._text.dates import are_dates, read_dates


def interpret(name: str, values: pd.Series, labels: Labels, request: Request) -> pd.Series:
    """`values` have their missing cells blanked already. `labels` are the file's, by code."""
    fitted = request.fitted.get(name)
    if request.wants_numbers(name):
        # A file of bare codes has the labels of the fitted one.
        known = request.notes[name].labels or (fitted.notes.labels if fitted else {})
        warn_of_labelled_codes(name, values, known)
    if fitted is not None:
        return conform(name, values, labels, request)
    if labels and name not in request.options.codes:
        values = apply_labels(name, values, labels, request)
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    if name in request.options.text:
        values = values if is_categorical else values.map(shown, na_action="ignore")
    # An R factor keeps its own order, unless it has none and the model needs one.
    elif pd.api.types.infer_dtype(values) == "string" or (
        is_categorical and not values.cat.ordered and name == request.uses.ordinal
    ):
        values = _interpret_text(name, values, request)
    if name in request.uses.numeric and values.dtype == "category":
        refuse_as_numbers(name, values.cat.categories, request)
    return values


def _interpret_text(name: str, text: pd.Series, request: Request) -> pd.Series:
    levels = list(map(str, text.dropna().unique()))
    if scale := scale_of(levels):
        codes = text.astype(object).map({level: code for code, level in scale.items()})
        return as_scale(name, codes, scale, request)
    if name in request.uses.dates and any(are_dates([level]) for level in levels):
        return read_dates(name, text)
    if are_dates(levels) and name not in request.uses.categorical:
        term = spelt(name)
        request.notify(
            name,
            f"holds dates, such as {levels[0]!r}, and each of the {len(levels):,} is read as a "
            f"category. Write C({term}) if that is meant. For a trend, write I({term}.dt.year) or "
            f"I(({term} - {term}.min()).dt.days)",
            Phrase(", after pandas.to_datetime.", "."),
        )
    return text
