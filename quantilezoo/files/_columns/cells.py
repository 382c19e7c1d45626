"""Decide whether a column of cells holds numbers, truth values or text."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from quantilezoo._messages import Argument, Message
from quantilezoo._warnings import listed
from quantilezoo.files._columns.codes import codes_of
from quantilezoo.files._request import Request
from quantilezoo.files._text.anchors import MOST_CATEGORIES, anchor_of, carried_codes, scale_of
from quantilezoo.files._text.dates import are_counted_months, are_dates
from quantilezoo.files._text.numerals import (
    DECIMAL_MARKS,
    UNIT_SIGNS,
    Cell,
    is_number,
    merged_pair,
    read_fully,
    read_numbers,
)
from quantilezoo.files._text.spelling import MISSING, MISSING_AMONG_NUMBERS, TRUTH, folded, tidy_all
from quantilezoo.files._wording import DECIMAL, HEADER_ROW, as_codes, as_text, bad_column, data_row

_RANGE_LABEL = re.compile(r"[<>≤≥]=? ?\d+|\d+ ?(\+|(or|and) \w+|(-|\N{EN DASH}|to) ?\d+)")
EXACT_IN_A_FLOAT = 2**53


class Cells:
    """One column, held as its distinct cells and each row's position among them.

    `lines` has the line of each row, if the file has lines.
    """

    def __init__(
        self, name: str, cells: Sequence[Cell], request: Request, lines: Sequence[int] = ()
    ) -> None:
        self.name, self._request, self._lines = name, request, lines
        self._notify, self.refusal = partial(request.notify, name), partial(bad_column, name)
        self._marks = (request.options.decimal,) if request.options.decimal else DECIMAL_MARKS
        self._codes, distinct = pd.factorize(np.array(cells, dtype=object))
        tidied = tidy_all(distinct.tolist())
        self._cells = np.array(tidied, dtype=object)
        self._rows = np.bincount(self._codes, minlength=len(tidied))
        fitted = request.fitted.get(name)
        # A level of the fit, such as NA for Namibia, is a value in a new file too.
        kept = request.missing.kept(name).union(map(str, fitted.levels if fitted else ())) - {""}
        missing, placeholders = MISSING - kept, MISSING_AMONG_NUMBERS - MISSING - kept
        self._present = ~np.fromiter(map(missing.__contains__, tidied), dtype=bool)
        self._present &= ~request.missing.among_text(name, tidied, self._rows, {})
        self._placeholder = np.fromiter(map(placeholders.__contains__, tidied), dtype=bool)
        self._placeholder &= self._present
        self._forced_text = not fitted.is_numeric if fitted else name in request.options.text
        if name == request.uses.time and are_counted_months(self._cells[self._present].tolist()):
            self._forced_text = True
        if request.wants_numbers(name):
            for position, code in codes_of(name, tidied, self._present, request).items():
                self._cells[position], self._placeholder[position] = code, False
        self._filled = self._present & ~self._placeholder
        #: The values of the filled cells, under each decimal mark that reads all of them.
        self.readings: dict[str, np.ndarray] = {}
        if self._filled.any() and not self._forced_text:
            self.readings = read_fully(self._cells[self._filled].tolist(), self._marks)

    def doubtful_cell(self) -> str | None:
        """Describe the first cell whose value depends on a decimal mark that is not known."""
        if len(self.readings) < 2:
            return None
        differs = np.flatnonzero(self.readings["."] != self.readings[","])
        return self._quote(np.flatnonzero(self._filled)[differs[0]]) if len(differs) else None

    def larger_reading(self) -> str:
        """Give the decimal mark under which the doubtful cells have thousands separators."""
        return "." if (abs(self.readings["."]) > abs(self.readings[","])).any() else ","

    def _values(self, decimal: str) -> np.ndarray:
        values = np.full(len(self._cells), np.nan)
        values[self._filled] = self.readings[decimal]
        return values

    def as_numbers(self, decimal: str) -> pd.Series:
        """Convert under one of the marks in `readings`."""
        written = "\0".join(map(str, self._cells[self._filled].tolist())) + "\0"
        if len(signs := [sign for sign in UNIT_SIGNS if sign in written]) > 1:
            raise self.refusal(f"mixes the units {listed(signs)}. Convert them to one.")
        if signs:
            self._notify(f"is read without its {signs[0]} signs; the numbers are not rescaled.")
        if ")" in written or "-\0" in written:
            self._notify("has numbers written as (5) or 5-, which are read as negative.")
        self._report_placeholders()
        values = self._values(decimal)
        missing = self._request.missing.among_numbers(self.name, values, self._rows, {}, decimal)
        values[missing] = np.nan
        if any(isinstance(c, str) and ("." in c or "," in c) for c in self._cells[self._filled]):
            self._request.notes[self.name].decimal = decimal
        stored_fraction = decimal == "," and (values > np.floor(values)).any()
        if not (stored_fraction or any(mark in written for mark in (decimal, "e", "E", "f", "F"))):
            values = self._as_integers(values)
        if pair := merged_pair(self._cells.tolist(), values):
            self._request.merged[self.name] = pair
        return pd.Series(values[self._codes])

    def as_words(self) -> pd.Series:
        """Convert a column that has no `readings`."""
        if self._forced_text:
            return self._as_text()
        if not self._present.any():
            self._notify("has no values.")
            return pd.Series(np.full(len(self._codes), np.nan))
        truth = np.array([TRUTH.get(str(cell).lower()) for cell in self._cells], dtype=object)
        truth[~self._filled] = None
        if self._filled.any() and pd.notna(truth[self._filled]).all():
            self._report_placeholders()
            return pd.Series(truth[self._codes], dtype=bool if self._filled.all() else "boolean")
        if self._request.wants_numbers(self.name):
            self._check_for_numbers()
            self._refuse_words()
        levels = list(dict.fromkeys(map(str, compress(self._cells, self._present))))
        if not (scale_of(levels) or are_dates(levels)):
            self._check_for_numbers()
            self._check_categories(levels)
        return self._as_text()

    def _as_missing(self, cell: Cell) -> Message:
        missing = Argument("missing", {self.name: [cell]})
        return Message(". Correct the file, or pass ", missing, " if that means no value")

    def _refuse_words(self) -> None:
        first = next(int(k) for k in np.flatnonzero(self._filled) if not is_number(self._cells[k]))
        why = "was fitted as numbers"
        if self.name not in self._request.fitted:
            why = Message("is named in ", Argument("codes", ""))
        cell = self._quote(first), ", which is no number and has no code"
        raise self.refusal(why, ", but has ", *cell, self._as_missing(self._cells[first]), ".")

    def _as_text(self) -> pd.Series:
        text = np.array([str(cell) for cell in self._cells], dtype=object)
        text[~self._present] = np.nan
        return pd.Series(text[self._codes])

    def _as_integers(self, values: np.ndarray) -> np.ndarray:
        if not (abs(values) >= EXACT_IN_A_FLOAT).any():
            return values if np.isnan(values).any() else values.astype(np.int64)
        if not np.isnan(values).any():
            with suppress(OverflowError, ValueError):
                return np.array([int(cell) for cell in self._cells], dtype=np.int64)
        problem = "has whole numbers too long to hold exactly. If they are identifiers, pass "
        self._notify(problem, as_text(self.name))
        return values

    def _check_for_numbers(self) -> None:
        """Refuse a column of numbers that a few other cells would turn into categories."""
        filled = np.flatnonzero(self._filled)
        cells = self._cells[filled].tolist()
        rows = self._rows[filled]
        numeric_under = {mark: ~np.isnan(read_numbers(cells, mark)) for mark in DECIMAL_MARKS}
        decimal = max(self._marks, key=lambda mark: rows[numeric_under[mark]].sum())
        numeric, under_any = numeric_under[decimal], numeric_under["."] | numeric_under[","]
        words = self._cells[filled[~numeric]]
        many = under_any.sum() > max(MOST_CATEGORIES, int((~under_any).sum()))
        if not many and rows[under_any].sum() <= rows[~under_any].sum():
            return
        only_numbers = self._request.wants_numbers(self.name)
        if not (many or only_numbers) and all(_RANGE_LABEL.fullmatch(word) for word in words):
            self._notify(f"is read as categories because of {listed(words)}.")
            return
        # On a scale such as "1 - Poor", 2, 3, "Don't know", the stray cell is the last one.
        anchors = set(carried_codes(words).values())
        odd = next((k for k, word in enumerate(words) if word not in anchors), 0)
        first, words = filled[~numeric][odd], np.roll(words, -odd)
        mend: tuple[str, ...]
        cell, or_text = self._quote(first), (", or ", as_text(self.name), " for categories.")
        if under_any[~numeric][odd]:
            problem = f", which is no number when the decimal mark is {decimal!r}."
            mend = " Use one mark throughout and pass ", DECIMAL, " to name it", *or_text
            raise self.refusal("has ", cell, problem, *mend)
        count, mend = rows[~numeric].sum(), (self._as_missing(words[0]), *or_text)
        others = f" ({count} cells in all: {listed(words)})" if count > 1 else ""
        if first in (self._codes[0], self._codes[-1]) or words[0] == self.name:
            lines = HEADER_ROW, " and ", Argument("skip_lines", "")
            mend += " If that line is not data, see ", *lines, "."
        if anchor_of(str(words[0])):
            mend += " ", as_codes(self.name), " reads the number that leads each cell."
        raise self.refusal("holds numbers, but also ", cell, others, *mend)

    def _check_categories(self, levels: list[str]) -> None:
        if "NA" in self._cells[~self._present] and all(
            len(level) == 2 and level.isupper() for level in levels
        ):
            keep = Argument("not_missing", ["NA"])
            self._notify("has 'NA' read as missing. If it is a code, pass ", keep)
        if TRUTH.keys() <= {level.lower() for level in levels}:
            words = (level for level in levels if level.lower() not in TRUTH)
            self._notify(f"is read as categories, not as true or false: it has {listed(words)}.")
        if sum(level[:1].isdigit() for level in levels) > max(MOST_CATEGORIES, len(levels) // 2):
            self._notify(
                f"is read as {len(levels)} categories, not as numbers or dates: {listed(levels)}."
            )
        seen: dict[str, str] = {}
        for level in levels:
            if (twin := seen.setdefault(folded(level), level)) != level:
                self._notify(f"has both {twin!r} and {level!r}, which stay separate categories.")
                break

    def _report_placeholders(self) -> None:
        if self._placeholder.any():
            count = self._placeholder[self._codes].sum()
            spellings = listed(dict.fromkeys(self._cells[self._placeholder]))
            first = self._quote(int(self._placeholder.argmax()))
            self._notify(f"has {spellings} read as missing ({count} in all, first ", first, ").")

    def _quote(self, distinct: int) -> str:
        row = int(np.argmax(self._codes == distinct))
        line = self._lines[row] if self._lines else None
        return Message(f"{self._cells[distinct]!r} in ", data_row(row, line))
