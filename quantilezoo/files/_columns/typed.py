"""Finish a table from a format that stores each column's type."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import chain, starmap

import numpy as np
import pandas as pd

from quantilezoo._labels import level_name, shown
from quantilezoo.files._columns.cells import Cells
from quantilezoo.files._columns.conversion import convert
from quantilezoo.files._columns.meaning import interpret
from quantilezoo.files._missing import in_rows
from quantilezoo.files._notes import Code, Labels
from quantilezoo.files._request import Request
from quantilezoo.files._text.anchors import MOST_CATEGORIES
from quantilezoo.files._text.numerals import is_number
from quantilezoo.files._text.spelling import described, tidy
from quantilezoo.files._wording import TEXT

_SAMPLE_VALUES = 1000


@dataclass(frozen=True)
class Stored:
    """A column as its file has it."""

    values: pd.Series
    labels: Labels = field(default_factory=dict)
    #: The codes that the file declares to be missing, singly and by the ends of their ranges.
    declared: Collection[Code] = ()
    ranges: Sequence[Sequence[Code]] = ()
    title: str = ""

    def within(self, low: Code, high: Code) -> list[Code]:
        """The codes in a range, as far as the column or its labels show them."""
        if low == high:
            return [low]
        codes = {*self.values.dropna().unique().tolist(), *self.labels}
        alike = [code for code in codes if isinstance(code, str) == isinstance(low, str)]
        found = pd.Series(alike, dtype=object)
        return sorted(found[found.between(low, high)])


def assemble(
    names: Sequence[str], load: Callable[[int], Stored | None], request: Request
) -> pd.DataFrame:
    """Build the table of the columns in use. `load` gives one by position, if it can be used."""
    finished = {}
    for position, name in enumerate(request.distinct_names([tidy(name) for name in names])):
        if request.wants(name) and (stored := load(position)) is not None:
            finished[name] = finish(name, stored, request)
    if finished:
        return pd.DataFrame(finished, copy=False)
    first = next(filter(None, map(load, range(len(names)))), None)
    return pd.DataFrame(index=range(len(first.values) if first else 0))


def finish(name: str, stored: Stored, request: Request) -> pd.Series:
    """Blank what is missing, and give the column the type that a model can use."""
    labels = {_tidy_code(code): tidy(label) for code, label in stored.labels.items() if tidy(label)}
    request.notes[name].labels.update(labels)
    request.notes[name].title = tidy(stored.title)
    values = _without_declared(name, stored, labels, request).reset_index(drop=True)
    if request.wants_numbers(name) and isinstance(values.dtype, pd.CategoricalDtype):
        # A factor's positions are no codes, so its levels must spell the numbers.
        values = values.astype(object).map(shown, na_action="ignore")
    kind = pd.api.types.infer_dtype(values)
    if kind == "string":
        values = _finish_text(name, values, labels, request)
    elif kind == "categorical":
        values = values.cat.remove_categories(_missing_levels(name, values, {}, request))
    elif kind == "boolean":
        values = values.astype("boolean" if values.hasnans else bool)
    elif kind in ("date", "datetime", "datetime64"):
        values = pd.to_datetime(values)
        values = values.mask(values.isin(_missing_levels(name, values, {}, request)))
    elif kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        values = _finish_numbers(name, values, labels, request)
    return interpret(name, values, labels, request)


def _tidy_code(code: Code) -> Code:
    if isinstance(code, str):
        return tidy(code)
    return int(code) if isinstance(code, float) and code.is_integer() else code


def _without_declared(name: str, stored: Stored, labels: Labels, request: Request) -> pd.Series:
    values, kept = stored.values, request.missing.kept(name)
    request.notes[name].ranges += [
        np.nan_to_num(np.array(ends, float)).tolist()
        for ends in stored.ranges
        if not isinstance(ends[0], str) and ends[0] != ends[1]
    ]
    # Stata's .a is no number, so it cannot be kept among them.
    codes = [
        code
        for code in chain(stored.declared, *starmap(stored.within, stored.ranges))
        if not kept & {shown(code), labels.get(code)} or str(code).startswith(".")
    ]
    if not codes:
        return values
    request.notes[name].missing += [shown(_tidy_code(code)) for code in codes]
    declared = values.isin(codes)
    if declared.any():
        counts = values[declared].value_counts(sort=False)
        rows = {described(code, labels): counts[code] for code in sorted(counts.index, key=str)}
        names = [*map(shown, counts.index), *(labels.get(code, "") for code in counts.index)]
        request.missing.note_declared(name, names)
        request.notify(name, f"has {in_rows(rows)} read as missing, as the file declares.")
    return values.mask(declared)


def _finish_numbers(name: str, values: pd.Series, labels: Labels, request: Request) -> pd.Series:
    numbers = values.astype(float) if values.dtype == object else values
    mark = request.options.decimal or "."
    floats = numbers.to_numpy(float, na_value=np.nan)
    numbers = numbers.mask(request.missing.among_numbers(name, floats, None, labels, mark))
    # A formula's x**2 would overflow the narrow integers that Stata, R and Parquet store.
    whole = numbers.dtype.kind != "f" and not numbers.hasnans and not (numbers >= 2**63).any()
    return numbers.astype("int64" if whole else "float64")


def _missing_levels(name: str, values: pd.Series, labels: Labels, request: Request) -> pd.Index:
    """Those of a column's categories, dates or words that mean missing."""
    counts, mark = values.value_counts(sort=False), request.options.decimal or "."
    levels, rows = counts.index, counts.to_numpy()
    if getattr(levels, "categories", levels).dtype.kind in "iuf":
        return levels[request.missing.among_numbers(name, levels.to_numpy(float), rows, {}, mark)]
    if not request.missing.rules(name):  # Writing out a million times takes seconds.
        return levels[:0]
    written = list(map(level_name if levels.dtype.kind == "M" else str, levels))
    return levels[request.missing.among_text(name, written, rows, labels)]


def _finish_text(name: str, values: pd.Series, labels: Labels, request: Request) -> pd.Series:
    text = values.map(tidy, na_action="ignore")
    text = text.mask(text == "")
    sample = text.dropna().unique()[:_SAMPLE_VALUES]
    numbers = sum(map(is_number, sample))
    # Measurements stored as text, as an import into Stata or R leaves them after one stray word.
    measured = numbers > max(MOST_CATEGORIES, len(sample) - numbers) and not labels
    # SPSS labels letters too, and those are then the codes that `codes` asks for.
    has_letter_codes = bool(labels) and numbers < len(sample) and name not in request.fitted
    if has_letter_codes or not (measured or request.wants_numbers(name)):
        return text.mask(text.isin(_missing_levels(name, text, labels, request)))
    column = Cells(name, text.fillna("").tolist(), request)
    # These programs write numbers as a comma-separated file does.
    converted = convert([column], request, delimiter=",")[name]
    if converted.dtype.kind in "if" and not request.wants_numbers(name):
        request.notify(name, "is stored as text and read as numbers. ", TEXT, " keeps it as text.")
    return converted
