"""The last step for a column of any format: decide what its values stand for."""

import re

import pandas as pd

from quantilezoo._labels import in_text_order, shown, spelt
from quantilezoo._messages import Argument, Phrase
from quantilezoo._non_answers import check_answers, labels_of_no_answer
from quantilezoo._warnings import listed
from quantilezoo.files._columns.conforming import conform
from quantilezoo.files._columns.labels import apply_labels, as_scale
from quantilezoo.files._notes import Fitted, Labels
from quantilezoo.files._request import Request
from quantilezoo.files._text.anchors import scale_of
from quantilezoo.files._text.dates import are_dates, as_months, read_dates
from quantilezoo.files._text.numerals import is_number, read_number
from quantilezoo.files._wording import as_codes, as_text, bad_column, with_codes


def interpret(name: str, values: pd.Series, labels: Labels, request: Request) -> pd.Series:
    """`values` have their missing cells blanked already. `labels` are the file's, by code."""
    fitted = request.fitted.get(name)
    if request.wants_numbers(name) and _are_encoded_numbers(labels, fitted):
        request.notify(
            name,
            "is read as its labels, which are numbers. Its codes are only their ",
            f"places in alphabetical order: {with_codes(labels)}.",
        )
        values = values.map({code: read_number(label, ".") for code, label in labels.items()})
        labels = request.notes[name].labels = {}
    if fitted is not None:
        return conform(name, values, labels, request)
    if labels and name not in request.options.codes:
        values = apply_labels(name, values, labels, request)
    if name == request.uses.time and values.dtype == "category":
        levels = values.cat.categories.tolist()
        if in_text_order(levels) and re.search(r"\d{4}", levels[0]):
            values = values.astype(object)  # The labels say more of time than their order does.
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


def _are_encoded_numbers(labels: Labels, fitted: Fitted | None) -> bool:
    """Stata's encode gives the text "1", "10" and "2" the codes 1, 2 and 3."""
    texts = [
        labels[code] for code in sorted(labels, key=lambda code: (isinstance(code, str), code))
    ]
    numbers = [read_number(text, ".") for text in texts]
    if not (in_text_order(texts) and all(n == n for n in numbers)) or numbers == sorted(numbers):
        return False
    return fitted is None or fitted.notes.labels != labels  # An older fit has the codes.


def check_numbers(values: pd.Series, request: Request) -> None:
    """Say what the numbers of a finished column may hide."""
    name = str(values.name)
    if values.dtype.kind not in "iuf":
        return
    notes = request.notes[name]
    if (fitted := request.fitted.get(name)) is not None:
        # A file of bare codes has the labels of the fitted one.
        known = {"labels": notes.labels or fitted.notes.labels, "answers": notes.answers}
        check_answers(values, known, fitted=fitted.values)
    # A model refuses these by the frame's `attrs`, which a merge may drop before one sees them.
    elif not request.uses.response:
        named = labels_of_no_answer(notes.labels.values())
        codes = {k: v for k, v in notes.labels.items() if v in named and (values == k).any()}
        if codes := {k: v for k, v in codes.items() if shown(k) not in notes.answers}:
            mend = Argument("missing", {name: list(codes)}), " leaves them out."
            request.notify(name, f"has codes for no answer: {with_codes(codes)}. ", *mend)
        pair = None if name in request.options.codes else request.merged.get(name)
        if pair and 2 * values.nunique() <= len(values):
            found = f"has {pair[0]!r} and {pair[1]!r}, which are one as numbers. "
            request.notify(name, found, "If they are identifiers, pass ", as_text(name))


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
    if name == request.uses.time and (months := as_months(text.astype(object))) is not None:
        return months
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
