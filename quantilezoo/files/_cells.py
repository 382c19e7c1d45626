"""Decide whether a column of cells holds numbers, truth values or text, and convert it."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from quantilezoo._labels import shown
from quantilezoo._messages import Argument, InputError, Message
from quantilezoo._warnings import listed
from quantilezoo.files import _numerals, _spelling
from quantilezoo.files._dates import are_counted_months, are_dates
from quantilezoo.files._missing import find_missing
from quantilezoo.files._numerals import DECIMAL_MARKS, is_number
from quantilezoo.files._request import DECIMAL, HEADER_ROW, TEXT, FileColumn, with_codes
from quantilezoo.files._spelling import MISSING, MOST_CATEGORIES, TRUTH, Cell, split_code

EXACT_IN_A_FLOAT = 2**53
_RANGE_LABEL = re.compile(r"[<>≤≥]=? ?\d+|\d+ ?(\+|(or|and) \w+|(-|\N{EN DASH}|to) ?\d+)")
_MARK_NAMES = {".": "point", ",": "comma"}


def _leading_code(cell: str, asked: bool) -> int | None:
    """The code that leads a cell. In "4 or more" or "4+" it counts only if the user `asked`."""
    if cell[-1:].isdigit() and " " not in cell:  # Most cells are plain numbers.
        return None
    if asked and re.fullmatch(r"[0-9]{1,9} ?\+", cell):
        return int(cell.removesuffix("+"))
    part = split_code(cell)
    return part.code if part and part.words and (part.marked or asked) else None


def _size(values: np.ndarray) -> float:
    """The typical order of magnitude."""
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(np.log10(sizes))) if len(sizes) else 0.0


class DistinctCells:
    """One column, held as its distinct cells and each row's position among them."""

    def __init__(self, column: FileColumn) -> None:
        self.column, request = column, column.request
        self._marks = (request.decimal,) if request.decimal else DECIMAL_MARKS
        self._positions, distinct = pd.factorize(column.values.to_numpy(object))
        cells = pd.Index(_spelling.tidy_all(distinct.tolist()), dtype=object)
        self._cells, self._rows = cells.to_numpy(copy=True), np.bincount(self._positions)
        # A level of the fit, such as NA for Namibia, is a value in a new file too.
        levels = (
            column.fitted.dropna().unique()
            if column.fitted is not None and column.wants_text
            else ()
        )
        kept = column.kept.union(map(str, levels)) - {""}
        self._present = ~cells.isin(MISSING - kept) & ~find_missing(column, cells, self._rows)
        #: The cells that have a value if the column is one of numbers.
        self._filled = self._present & ~cells.isin(_spelling.MISSING_AMONG_NUMBERS - kept)
        if column.wants_numbers:
            self._decode_labels()
        is_time = column.name == request.uses.time
        self._is_text = column.wants_text or (is_time and are_counted_months(cells[self._present]))
        #: The values of the filled cells, under each decimal mark that reads all of them.
        self.readings: dict[str, np.ndarray] = {}
        if self._filled.any() and not self._is_text:
            self.readings = _numerals.read_fully(self._cells[self._filled].tolist(), self._marks)

    def _decode_labels(self) -> None:
        """Replace labels by the codes that they carry, or that the fitted file had for them."""
        column, asked = self.column, self.column.name in self.column.request.codes
        labels = column.before.labels.items()
        known = {
            each: code for code, label in labels for each in (_spelling.words_of(label), label)
        }
        text = {k: c for k, c in enumerate(self._cells) if self._present[k] and isinstance(c, str)}
        # Cells that are numerals are taken for fitted labels only if some cell is a label in words.
        if not any(cell in known and not is_number(cell) for cell in text.values()):
            known = {}
        found: dict[Cell, str] = {}
        for k, cell in text.items():
            if (code := known.get(cell, _leading_code(cell, asked))) is not None:
                # As text, a code of 1.5 would be misread in a file with decimal commas.
                self._cells[k] = code if isinstance(code, float) and code % 1 else shown(code)
                self._filled[k], found[code] = True, cell
        column.notes.labels |= found
        if found and not asked:
            column.notify(f"is read as the codes of its labels, as fitted: {with_codes(found)}.")

    def _quote(self, among: np.ndarray) -> Message:
        """The first of some of the distinct cells, with its row."""
        first = among.argmax()
        return self.column.quote(self._cells[first], self._positions == first)

    def _values(self, decimal: str) -> np.ndarray:
        values = np.full(len(self._cells), np.nan)
        values[self._filled] = self.readings[decimal]
        return values

    def converted(self, seen: Mapping[str, str], delimiter: str | None) -> pd.Series:
        """`seen` has the table's decimal marks, each with a column that can have no other."""
        if self.readings:
            return pd.Series(self._as_numbers(self._decimal_mark(seen, delimiter))[self._positions])
        if not self._is_text:
            if not self._present.any():
                self.column.notify("has no values.")
                return pd.Series(np.full(len(self._positions), np.nan))
            truth = np.array([TRUTH.get(str(cell).lower()) for cell in self._cells], dtype=object)
            if self._filled.any() and pd.notna(truth[self._filled]).all():
                self._report_placeholders()
                values = np.where(self._filled, truth, np.nan)[self._positions]
                return pd.Series(values, dtype=bool if self._filled.all() else "boolean")
            self._check_words()
        text = pd.Series(
            np.where(self._present, np.array([*map(str, self._cells)], object), np.nan)
        )
        return text.take(self._positions).reset_index(drop=True)

    def _decimal_mark(self, seen: Mapping[str, str], delimiter: str | None) -> str:
        """Cells such as 1.234 and 5.678 suit either mark, and then the rest of the file decides."""
        column, readings = self.column, self.readings
        if len(readings) == 1 or np.array_equal(readings["."], readings[","]):
            if list(readings) == [","] and "." in seen and seen[","] == column.name:
                odd = f"is read with decimal commas, although {seen['.']!r} has decimal points."
                column.notify(odd, " If its cells are not numbers, name it with ", TEXT)
            return next(iter(readings))
        cell = self._quote(self._filled & (self._values(".") != self._values(",")))
        written = "," if (abs(readings["."]) > abs(readings[","])).any() else "."
        mark, notice = None, ""
        if written == "." and delimiter == ",":
            mark = None if list(seen) == [","] else "."
        elif len(seen) == 1:
            ((mark, witness),) = seen.items()
            why = f"a thousands separator because {witness!r} has decimal {_MARK_NAMES[mark]}s"
            notice = why * (mark != written)
        elif written == "." and not seen and delimiter not in (";", None):
            mark, notice = ".", "a decimal point"
        if column.fitted is not None and column.before.decimal not in (None, mark):
            # The two readings lie a thousandfold apart, so the fitted values can tell between them.
            size = _size(column.fitted.to_numpy(float))
            nearer = min(readings, key=lambda each: abs(_size(readings[each]) - size))
            mark = nearer if nearer in (mark, column.before.decimal) else None
            notice = f"a decimal {_MARK_NAMES[nearer]}, which gives numbers like the fitted ones"
        if mark is None:
            name = _MARK_NAMES[written]
            doubt = f", where the {name} could mark decimals or thousands. Pass "
            mend = Argument("decimal", name), " or ", Argument("thousands", name)
            raise column.refusal("has ", cell, doubt, *mend)
        if notice:
            column.notify("has ", cell, f", read with {notice}. ", DECIMAL, " settles it.")
        return mark

    def _as_numbers(self, decimal: str) -> np.ndarray:
        column, values = self.column, self._values(decimal)
        written = "\0".join(c for c in self._cells[self._filled] if isinstance(c, str)) + "\0"
        if len(signs := [sign for sign in _numerals.UNIT_SIGNS if sign in written]) > 1:
            raise column.refusal(f"mixes the units {listed(signs)}. Convert them to one.")
        if signs:
            column.notify(f"is read without its {signs[0]} signs; the numbers are not rescaled.")
        if ")" in written or "-\0" in written:
            column.notify("has numbers written as (5) or 5-, which are read as negative.")
        self._report_placeholders()
        values[find_missing(column, pd.Index(values), self._rows, decimal)] = np.nan
        if "." in written or "," in written:
            column.notes.decimal = decimal
        if not (any(mark in written for mark in decimal + "eEfF") or (values % 1 > 0).any()):
            try:
                exact = abs(np.nan_to_num(values)).max() < EXACT_IN_A_FLOAT
                whole = values.tolist() if exact else np.where(np.isnan(values), "", self._cells)
                values = np.array([*map(int, whole)], dtype=np.int64)
            except (OverflowError, ValueError):  # A value is missing, or too long for 64 bits.
                if not exact:
                    problem = "has whole numbers too long to hold exactly. If they are identifiers"
                    column.notify(problem, ", pass ", column.as_text)
        column.merged = _numerals.merged_pair(self._cells.tolist(), values)
        return values

    def _report_placeholders(self) -> None:
        if (blank := self._present & ~self._filled).any():
            found = f"has {listed(dict.fromkeys(self._cells[blank]))} read as missing"
            count = f" ({self._rows[blank].sum()} in all, first "
            self.column.notify(found, count, self._quote(blank), ").")

    def _check_words(self) -> None:
        """Refuse numbers that a few other cells would turn into categories."""
        column, cells, rows = self.column, self._cells, self._rows * self._filled
        levels = list(dict.fromkeys(map(str, cells[self._present])))
        if not column.wants_numbers and (_spelling.scale_of(levels) or are_dates(levels)):
            return
        under = {m: ~np.isnan(_numerals.read_numbers(cells.tolist(), m)) for m in DECIMAL_MARKS}
        decimal = max(self._marks, key=lambda mark: rows[under[mark]].sum())
        numbers, odd = self._filled & (under["."] | under[","]), self._filled & ~under[decimal]
        many = numbers.sum() > max(MOST_CATEGORIES, (self._filled & ~numbers).sum())
        mostly = 2 * rows[numbers].sum() > rows.sum()
        if (
            column.wants_numbers
            or many
            or (mostly and not all(map(_RANGE_LABEL.fullmatch, cells[odd])))
        ):
            raise self._refusal(odd if odd.any() else self._present, decimal)
        if mostly:
            column.notify(f"is read as categories because of {listed(cells[odd])}.")
        if "NA" in cells[~self._present] and all(len(k) == 2 and k.isupper() for k in levels):
            keep = Argument("not_missing", ["NA"])
            column.notify("has 'NA' read as missing. If it is a code, pass ", keep)
        if TRUTH.keys() <= {level.lower() for level in levels}:
            words = listed(level for level in levels if level.lower() not in TRUTH)
            column.notify(f"is read as categories, not as true or false: it has {words}.")
        if sum(level[:1].isdigit() for level in levels) > max(MOST_CATEGORIES, len(levels) // 2):
            found = f"is read as {len(levels)} categories, not as numbers or dates"
            column.notify(f"{found}: {listed(levels)}.")
        first: dict[str, str] = {}
        for level in levels:
            if (twin := first.setdefault(_spelling.folded(level), level)) != level:
                column.notify(f"has both {twin!r} and {level!r}, which stay separate categories.")
                break

    def _refusal(self, odd: np.ndarray, decimal: str) -> InputError:
        """Name the cell that is no number, and the ways out."""
        column = self.column
        # On a scale such as "1 - Poor", 2, 3, "Don't know", the stray cell is the last one.
        stray = odd & ~pd.Index(self._cells).isin(
            _spelling.carried_codes(self._cells[odd]).values()
        )
        first = (stray := stray if stray.any() else odd).argmax()
        word, cell, count = self._cells[first], self._quote(stray), self._rows[odd].sum()
        or_text = Message(
            *(", or ", column.as_text, " for categories") * (not column.wants_numbers)
        )
        if is_number(word):
            problem = f", which is no number when the decimal mark is {decimal!r}. Use one mark "
            mend = "throughout and pass ", DECIMAL, " to name it", or_text, "."
            return column.refusal("has ", cell, problem, *mend)
        why: str = "holds numbers, but also "
        if column.wants_numbers:
            named = "is named in ", Argument("codes", "")
            why = Message(
                *named if column.fitted is None else ["was fitted as numbers"], ", but has "
            )
            cell = Message(cell, ", which is no number and has no code")
        others = f" ({count} cells in all: {listed(self._cells[odd])})" * int(count > 1)
        missing = Argument("missing", {column.name: [word]})
        said = [". Correct the file, or pass ", missing, " if that means no value", or_text, "."]
        if first in self._positions[[0, -1]] or word == column.name:
            said += (
                " If that line is not data, see ",
                HEADER_ROW,
                " and ",
                Argument("skip_lines", ""),
                ".",
            )
        if split_code(str(word)):
            said += " ", column.as_codes, " reads the number that leads each cell."
        return column.refusal(why, cell, others, *said)
