"""Give the columns of any format the types that a model can use."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from quantilezoo._labels import in_text_order, shown, spelt
from quantilezoo._messages import Argument, Phrase
from quantilezoo._non_answers import check_answers, labels_of_no_answer
from quantilezoo._warnings import listed
from quantilezoo.files._cells import DistinctCells
from quantilezoo.files._dates import are_dates, as_months, read_dates
from quantilezoo.files._fitted import conform
from quantilezoo.files._missing import blank_declared, find_missing
from quantilezoo.files._notes import Labels
from quantilezoo.files._numerals import is_number, read_number
from quantilezoo.files._request import TEXT, FileColumn, FileTable, with_codes
from quantilezoo.files._spelling import MOST_CATEGORIES, Cell, scale_of, split_code, tidy

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def convert(table: FileTable) -> None:
    """The columns are converted together, since one can show the decimal mark of another."""
    cells = [DistinctCells(c) for c in table.columns if c.lines is not None or _clean_stored(c)]
    seen = {next(iter(c.readings)): c.column.name for c in cells[::-1] if len(c.readings) == 1}
    for each in cells:
        column = each.column
        column.values = each.converted({**table.marks, **seen}, table.delimiter)
        if column.lines is None and each.readings and not column.wants_numbers:
            column.notify("is stored as text and read as numbers. ", TEXT, " keeps it as text.")
    for column in table.columns:
        _decode_encoded_numbers(column)
        column.values = _interpreted(column) if column.fitted is None else conform(column)


def _clean_stored(column: FileColumn) -> bool:
    """Blank what is missing in a column that has a type. Says if it is text to read as cells."""

    def tidy_code(code: Cell) -> Cell:
        return tidy(code) if isinstance(code, str) else int(code) if code % 1 == 0 else code

    column.labels = labels = {tidy_code(k): tidy(v) for k, v in column.labels.items() if tidy(v)}
    column.notes.labels |= labels
    blank_declared(column)
    values = column.values.reset_index(drop=True)
    if column.wants_numbers and values.dtype == "category":
        # A factor's positions are no codes, so its levels must spell the numbers.
        values = values.astype(object).map(shown, na_action="ignore")
    kind = pd.api.types.infer_dtype(values)
    if kind == "string":
        values = values.map(tidy, na_action="ignore").replace("", np.nan)
        sample = values.dropna().unique()[:1000]
        numbers = sum(map(is_number, sample))
        # An import into Stata or R leaves measurements as text after one stray word.
        measured = numbers > max(MOST_CATEGORIES, len(sample) - numbers) and not labels
        # SPSS labels letters too, and those are then the codes that `codes` asks for.
        has_letter_codes = labels and numbers < len(sample) and column.fitted is None
        if (measured or column.wants_numbers) and not has_letter_codes:
            column.values = values.fillna("")
            return True
    if kind in _NUMBERS:
        values = values.astype(float) if values.dtype == object else values
        floats = pd.Index(values.to_numpy(float, na_value=np.nan), copy=False)
        values = values.mask(find_missing(column, floats, np.broadcast_to(1, len(values))))
        # A formula's x**2 would overflow the narrow integers that Stata, R and Parquet store.
        whole = values.dtype.kind != "f" and not values.hasnans and not (values >= 2**63).any()
        values = values.astype("int64" if whole else "float64")
    elif kind == "boolean":
        values = values.astype("boolean" if values.hasnans else bool)
    elif kind == "categorical":
        levels, rows = values.cat.categories, values.value_counts(sort=False).to_numpy()
        values = values.cat.remove_categories(levels[find_missing(column, levels, rows)])
    elif kind in ("string", "date", "datetime", "datetime64"):
        rows = (values := values if kind == "string" else pd.to_datetime(values)).value_counts(
            sort=False
        )
        values = values.mask(values.isin(rows.index[find_missing(column, rows.index, rows.array)]))
    column.values = values
    return False


def _decode_encoded_numbers(column: FileColumn) -> None:
    """Stata's encode gives the text "1", "10" and "2" the codes 1, 2 and 3."""
    labels = column.labels
    codes = sorted(labels, key=lambda code: (isinstance(code, str), code))
    numbers = [read_number(labels[code], ".") for code in codes]
    if np.isnan(numbers).any() or numbers == sorted(numbers) or labels == column.before.labels:
        return
    if column.wants_numbers and in_text_order([labels[code] for code in codes]):
        why = f"Its codes are only their places in alphabetical order: {with_codes(labels)}."
        column.notify(f"is read as its labels, which are numbers. {why}")
        column.values = column.values.map(dict(zip(codes, numbers, strict=True)))
        column.labels, column.notes.labels = {}, {}


def _interpreted(column: FileColumn) -> pd.Series:
    """Apply labels, and read text as the scale or the dates that it spells."""
    name, uses = column.name, column.request.uses
    values = _labelled(column) if column.labels and not column.wants_numbers else column.values
    if name == uses.time and values.dtype == "category":
        levels = values.cat.categories.tolist()
        if in_text_order(levels) and re.search(r"\d{4}", levels[0]):
            values = values.astype(object)  # The labels say more of time than their order does.
    is_categorical = values.dtype == "category"
    if column.wants_text:
        values = values if is_categorical else values.map(shown, na_action="ignore")
    # An R factor keeps its own order, unless it has none and the model needs one.
    elif pd.api.types.infer_dtype(values) == "string" or (
        is_categorical and not values.cat.ordered and name == uses.ordinal
    ):
        values = _interpreted_text(column, values)
    if name in uses.numeric and values.dtype == "category":
        _refuse_as_numbers(column, values.cat.categories, uses.numeric[name])
    return values


def _labelled(column: FileColumn) -> pd.Series:
    """Give ordered categories if every value in use has a label, and otherwise the codes.

    The response of an ordinal model becomes categories even if only its ends have labels.
    """
    used = sorted(column.values.dropna().unique().tolist())
    labels = {code: column.labels[code] for code in used if code in column.labels}
    if labels and len(labels) == len(used):
        repeats = Counter(labels.values())
        twins = {k: f"{label} ({shown(k)})" for k, label in labels.items() if repeats[label] > 1}
        return _as_categories(column, column.values, labels | twins, quietly=True)
    no_answer = labels_of_no_answer(labels.values())
    if not (answers := {code: label for code, label in labels.items() if label not in no_answer}):
        return column.values
    if column.name == column.request.uses.ordinal and len(used) <= MOST_CATEGORIES:
        levels = {code: shown(code) for code in used}
        for code, label in labels.items():
            has_code = (part := split_code(label)) and part.code == code
            levels[code] = label if has_code else f"{shown(code)} - {label}"
        return _as_categories(column, column.values, levels)
    kept = f"keeps its codes, since only some have labels: {with_codes(answers, 5)}."
    column.notify(kept, " If one of them means no answer, pass it to ", Argument("missing", ""))
    return column.values


def _as_categories(
    column: FileColumn, codes: pd.Series, levels: Labels, quietly: bool = False
) -> pd.Series:
    """`levels` has the categories' names by code, lowest first."""
    if not quietly:
        scale = f"is read as {len(levels)} ordered categories: {' < '.join(levels.values())}. "
        column.notify(scale, column.as_codes, " reads it as numbers.")
    column.notes.labels |= levels
    positions = pd.Index(list(levels)).get_indexer(codes)
    return pd.Series(pd.Categorical.from_codes(positions, list(levels.values()), ordered=True))


def _interpreted_text(column: FileColumn, text: pd.Series) -> pd.Series:
    name, uses, levels = column.name, column.request.uses, list(map(str, text.dropna().unique()))
    if name == uses.time and (months := as_months(text.astype(object))) is not None:
        return months
    if scale := scale_of(levels):
        codes = text.astype(object).map({level: code for code, level in scale.items()})
        return _as_categories(column, codes, scale)
    if name in uses.dates and any(are_dates([level]) for level in levels):
        return read_dates(column, text)
    if are_dates(levels) and name not in uses.categorical:
        term = spelt(name)
        column.notify(
            f"holds dates, such as {levels[0]!r}, and each of the {len(levels):,} is read as a "
            f"category. Write C({term}) if that is meant. For a trend, write I({term}.dt.year) or "
            f"I(({term} - {term}.min()).dt.days)",
            Phrase(", after pandas.to_datetime.", "."),
        )
    return text


def _refuse_as_numbers(column: FileColumn, levels: pd.Index, place: str) -> None:
    """Codes may be amounts or mere names, and only the user knows which."""
    mend = ", but ", place, " needs numbers. Pass ", column.as_codes
    if labels := {code: label for code, label in column.notes.labels.items() if label in levels}:
        example = f" A comparison can name a label instead, as in == {levels[0]!r}."
        held = f"is read as its labels ({with_codes(labels)})"
        raise column.refusal(held, *mend, " to use its codes.", example * ("=" in place))
    if levels.dtype.kind == "O" and all(map(is_number, map(str, levels))):
        held = f"holds the categories {listed(levels, 3)}"
        raise column.refusal(held, *mend, " to read them as numbers.")


def check_numbers(column: FileColumn) -> None:
    """Say what the numbers of a finished column may hide."""
    values, notes = column.values, column.notes
    if values.dtype.kind not in "iuf":
        return
    if column.fitted is not None:
        # A file of bare codes has the labels of the fitted one.
        known = {"labels": notes.labels or column.before.labels, "answers": notes.answers}
        check_answers(values, known, fitted=column.fitted)
    # A model refuses these by the frame's `attrs`, which a merge may drop before one sees them.
    elif not column.request.uses.response:
        named = labels_of_no_answer(notes.labels.values())
        codes = {k: v for k, v in notes.labels.items() if v in named and (values == k).any()}
        if codes := {k: v for k, v in codes.items() if shown(k) not in notes.answers}:
            mend = Argument("missing", {column.name: list(codes)}), " leaves them out."
            column.notify(f"has codes for no answer: {with_codes(codes)}. ", *mend)
        if column.merged and not column.wants_numbers and 2 * values.nunique() <= len(values):
            found = "has {!r} and {!r}, which are one as numbers. ".format(*column.merged)
            column.notify(found, "If they are identifiers, pass ", column.as_text)
