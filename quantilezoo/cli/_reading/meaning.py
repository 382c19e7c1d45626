"""The last step for a column of any format: decide what its values stand for."""

import pandas as pd

from quantilezoo._labels import spelt
from quantilezoo.cli._reading.anchors import scale_of
from quantilezoo.cli._reading.conforming import conform
from quantilezoo.cli._reading.dates import are_dates, read_dates
from quantilezoo.cli._reading.labels import apply_labels, as_scale, warn_of_labelled_codes
from quantilezoo.cli._reading.purpose import Labels
from quantilezoo.cli._reading.request import Request
from quantilezoo.cli._reading.spelling import shown


def interpret(name: str, values: pd.Series, labels: Labels, request: Request) -> pd.Series:
    """`values` have their missing cells blanked already. `labels` are the file's, by code."""
    fitted = request.purpose.fitted.get(name)
    if request.wants_numbers(name):
        # A file of bare codes has the labels of the fitted one.
        known = request.notes(name).labels or (fitted.notes.labels if fitted else {})
        warn_of_labelled_codes(name, values, known)
    if fitted is not None:
        return conform(name, values, labels, request)
    if labels and not request.asks_for_codes(name):
        values = apply_labels(name, values, labels, request)
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    if request.asks_for_text(name):
        return values if is_categorical else values.map(shown, na_action="ignore")
    # An R factor keeps its own order, unless it has none and the model needs one.
    needs_order = is_categorical and not values.cat.ordered and name == request.purpose.ordinal
    if needs_order or pd.api.types.infer_dtype(values) == "string":
        return _interpret_text(name, values, request)
    return values


def _interpret_text(name: str, text: pd.Series, request: Request) -> pd.Series:
    levels = list(map(str, text.dropna().unique()))
    if scale := scale_of(levels):
        codes = text.astype(object).map({level: code for code, level in scale.items()})
        return as_scale(name, codes, scale, request)
    if name in request.purpose.dates and any(are_dates([level]) for level in levels):
        return read_dates(name, text)
    if are_dates(levels) and name not in request.purpose.categorical:
        term = spelt(name)
        request.notify(
            name,
            f"holds dates, such as {levels[0]!r}, and each of the {len(levels):,} is read as a "
            f"category. Write C({term}) if that is meant. For a trend, write I({term}.dt.year) or "
            f"I(({term} - {term}.min()).dt.days).",
        )
    return text
