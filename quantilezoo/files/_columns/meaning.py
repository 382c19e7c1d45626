"""The last step for a column of any format: decide what its values stand for."""

import pandas as pd

from quantilezoo._labels import shown, spelt
from quantilezoo._messages import Phrase
from quantilezoo._warnings import listed
from quantilezoo.files._columns.conforming import conform
from quantilezoo.files._columns.labels import apply_labels, as_scale, warn_of_labelled_codes
from quantilezoo.files._notes import Labels
from quantilezoo.files._request import Request
from quantilezoo.files._text.anchors import scale_of
from quantilezoo.files._text.dates import are_dates, read_dates
from quantilezoo.files._text.numerals import is_number
from quantilezoo.files._wording import as_codes, bad_column, with_codes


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
        _refuse_as_numbers(name, values.cat.categories, request)
    return values


def _refuse_as_numbers(name: str, levels: pd.Index, request: Request) -> None:
    """Codes may be amounts or mere names, and only the user knows which."""
    place = request.uses.numeric[name]
    mend = ", but ", place, " needs numbers. Pass ", as_codes(name)
    if labels := {k: each for k, each in request.notes[name].labels.items() if each in levels}:
        example = f" A comparison can name a label instead, as in == {levels[0]!r}."
        held = f"is read as its labels ({with_codes(labels)})"
        raise bad_column(name, held, *mend, " to use its codes.", example * ("=" in place))
    if levels.dtype.kind == "O" and all(map(is_number, map(str, levels))):
        held = f"holds the categories {listed(levels, 3)}"
        raise bad_column(name, held, *mend, " to read them as numbers.")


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
