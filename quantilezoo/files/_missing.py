"""The values that the user or a saved fit makes missing, and an account of what they removed."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from quantilezoo._labels import shown
from quantilezoo._messages import Argument, Column, Message
from quantilezoo._non_answers import labels_of_no_answer
from quantilezoo._warnings import counted
from quantilezoo.files._notes import Code, Fitted, Labels, Notes
from quantilezoo.files._options import Named, Options
from quantilezoo.files._text.anchors import anchor_of, same_words, words_of
from quantilezoo.files._text.numerals import Cell, is_number, read_number
from quantilezoo.files._text.spelling import MISSING, described
from quantilezoo.files._wording import nearest, notify

#: Suggestions are looked for among this many labels of a column.
_MOST_LABELS = 1000
#: How a notice ends, by whether the value came from a saved fit (True) or from the user (False).
_REASONS = {
    False: (Argument("missing", ""), " asks."),
    True: ("in the file that was fitted. ", Argument("not_missing", ""), " keeps a value."),
}


@dataclass(frozen=True)
class _Rule:
    #: What the user passed, or None if the rule comes from a saved fit.
    given: Named | None
    #: The value, and the code or label that the fitted file had for it.
    words: frozenset[str]

    def numbers(self, decimal: str) -> list[float]:
        mark = "." if self.given is None or self.given.is_number else decimal
        exact = np.array([read_number(word, mark) for word in self.words])
        # Stata and Parquet may hold 99.9 in single precision.
        single = exact[exact > np.floor(exact)].astype(np.float32)
        return [*exact[~np.isnan(exact)].tolist(), *single.tolist()]

    def names(self, label: str) -> bool:
        return label in self.words or words_of(label) in self.words


def _with_synonyms(value: str, labels: Labels) -> frozenset[str]:
    words = {value}
    for code, label in labels.items():
        if value in (label, words_of(label), shown(code)) or read_number(value, ".") == code:
            # A label that is a numeral would be mistaken for another code.
            words |= {shown(code)} if is_number(label) else {shown(code), label}
    return frozenset(words)


class MissingValues:
    """Finds the cells to make missing, and keeps count."""

    def __init__(self, options: Options, fitted: Mapping[str, Fitted]) -> None:
        self._options, self._fitted = options, fitted
        #: For each column and stored value: its description, its rows and the rule that found it.
        self._removed: dict[str, dict[Code, tuple[str, int, _Rule]]] = {}
        self._matched: set[tuple[str, Named | None]] = set()
        self._labels_seen: dict[str, list[str]] = {}

    def kept(self, name: str) -> set[str]:
        """The values that `not_missing` protects in a column."""
        return {value for each in self._options.not_missing for value in each.values_for(name)}

    def _before(self, name: str) -> Notes:
        return self._fitted[name].notes if name in self._fitted else Notes()

    def rules(self, name: str) -> list[_Rule]:
        notes, kept = self._before(name), self.kept(name)
        given = [
            _Rule(each, _with_synonyms(value, notes.labels))
            for each in self._options.missing
            for value in each.values_for(name)
        ]
        remembered = [_Rule(None, _with_synonyms(value, notes.labels)) for value in notes.missing]
        return given + [rule for rule in remembered if not rule.words & kept]

    def _rules_of_ranges(self, name: str, values: np.ndarray) -> list[_Rule]:
        """One for each value that lies in a range which the fitted file declared missing."""
        ranges = self._before(name).ranges
        inside = (np.unique(values[(values >= low) & (values <= high)]) for low, high in ranges)
        words = {shown(value) for each in inside for value in each.tolist()} - self.kept(name)
        return [_Rule(None, frozenset([word])) for word in sorted(words)]

    def _reused(self, name: str, labels: Labels) -> set[Code]:
        """The codes that stand for another answer in this file than in the fitted one."""
        before = self._before(name).labels
        changed = [k for k in before if k in labels and not same_words(before[k], labels[k])]
        no_answer = labels_of_no_answer(labels.values()) if changed else []
        return {code for code in changed if labels[code] not in no_answer}

    def _record(self, name: str, value: Code, text: str, rows: int, rule: _Rule) -> None:
        self._matched.add((name, rule.given))
        self._removed.setdefault(name, {}).setdefault(value, (text, rows, rule))

    def note_declared(self, name: str, spellings: Collection[str]) -> None:
        """The file has made these values missing, so the user was right to name them."""
        named = (rule.given for rule in self.rules(name) if rule.words & set(spellings))
        self._matched.update(product([name], named))

    def among_numbers(
        self, name: str, values: np.ndarray, rows: np.ndarray | None, labels: Labels, decimal: str
    ) -> np.ndarray:
        """Which values are missing. `rows` counts each one, unless each is one row."""
        missing = np.zeros(len(values), bool)
        self._labels_seen.setdefault(name, []).extend(labels.values())
        reused = self._reused(name, labels)
        for rule in [*self.rules(name), *self._rules_of_ranges(name, values)]:
            named = [code for code, label in labels.items() if rule.names(label)]
            words = rule.given.values_for(name) if rule.given else []
            typed = {read_number(word, decimal) for word in words}
            for code in [*(n for n in rule.numbers(decimal) if n not in reused - typed), *named]:
                if not isinstance(code, str) and (found := values == code).any():
                    count = found.sum() if rows is None else rows[found].sum()
                    self._record(name, code, described(code, labels), int(count), rule)
                    missing |= found
        return missing

    def among_text(
        self, name: str, cells: Sequence[Cell], rows: np.ndarray, labels: Labels
    ) -> np.ndarray:
        """Which of a column's distinct cells are missing. `rows` counts each one."""
        missing = np.zeros(len(cells), bool)
        if not (rules := self.rules(name)):
            return missing
        seen = [cell for cell in cells[:_MOST_LABELS] if isinstance(cell, str)]
        self._labels_seen.setdefault(name, []).extend([*labels.values(), *seen])
        spellings = self._spellings(name, cells, labels)
        for rule in rules:
            found = [k for k, cell in enumerate(cells) if cell in rule.words]
            found += [k for k, others in spellings.items() if others & rule.words]
            counts: Counter[Cell] = Counter()
            for position in set(found):  # Two cells may be the same once they are tidied.
                counts[cells[position]] += int(rows[position])
            for cell, count in counts.items():
                if cell not in MISSING:
                    self._record(name, cell, described(cell, labels), count, rule)
            missing[found] = True
        return missing

    def _spellings(self, name: str, cells: Sequence[Cell], labels: Labels) -> dict[int, set[str]]:
        """By position, the other names of cells that have a label or carry a code."""
        has_codes = bool(self._before(name).labels)
        spellings = {}
        for position, cell in enumerate(cells):
            if cell in labels:
                spellings[position] = {labels[cell]}
            elif isinstance(cell, str) and (has_codes or not cell[-1:].isdigit()):
                anchor = anchor_of(cell)
                if anchor and (anchor.marked or not anchor.words):
                    spellings[position] = {str(anchor.code), anchor.words} - {""}
        return spellings

    def remember(self, name: str, names: Collection[str], notes: Notes) -> None:
        """Note the values that mean missing in a column, whether or not this file has them."""
        removed = [value for value in self._removed.get(name, ()) if isinstance(value, str)]
        values = []
        for given in self._options.missing:
            whole, *own = given.values_for(name)
            plain = not any(column in names for column, _ in given.splits())
            for value in [whole, *own] if plain or whole in removed else own:
                number = read_number(value, ",")
                with_comma = notes.decimal == "," and not (given.is_number or np.isnan(number))
                values.append(shown(number) if with_comma else value)
        # "9 - Refused" may be just 9, or just "Refused", in another file.
        for anchor in filter(None, map(anchor_of, removed)):
            values += [str(anchor.code), anchor.words] if anchor.marked else []
        notes.missing = list(dict.fromkeys([*values, *notes.missing]))

    def remember_answers(self, values: pd.Series, notes: Notes) -> None:
        """Note which of a column's values `not_missing` names, so that a model accepts them."""
        name = str(values.name)
        labels = self._before(name).labels | notes.labels
        words = {word for value in self.kept(name) for word in _with_synonyms(value, labels)}
        if words and values.dtype.kind in "iufO":
            numbers = _Rule(None, frozenset(words)).numbers(".")
            held = values[values.isin(numbers if values.dtype.kind != "O" else [*words, *numbers])]
            notes.answers = sorted({*notes.answers, *map(shown, held.dropna().unique().tolist())})

    def report(self, used: Collection[str], names: Collection[str]) -> None:
        """Say what was removed from the columns in use, and which values found nothing."""
        for name, (remembered, why) in product(used, _REASONS.items()):
            rows: Counter[str] = Counter()
            for text, count, rule in self._removed.get(name, {}).values():
                rows[text] += count * ((rule.given is None) == remembered)
            if +rows:
                notify("Column ", Column(name), f" has {in_rows(+rows)} read as missing, as ", *why)
        for given in dict.fromkeys(self._options.missing):
            if given.text not in MISSING and not any((n, given) in self._matched for n in used):
                self._report_unmatched(given, used, names)
        for given in self._options.not_missing:
            columns = [column for column, _ in given.splits()]
            if columns and set(columns).isdisjoint(names) and (close := nearest(columns[0], names)):
                notify(given.argument, f" names no column. Did you mean {close!r}?")

    def _report_unmatched(
        self, given: Named, used: Collection[str], names: Collection[str]
    ) -> None:
        splits, value, where, hint = given.splits(), given.text, "the columns in use", ""
        if own := [(column, rest) for column, rest in splits if column in names]:
            column, value = own[0]
            if column not in used or value in MISSING:
                return
            where, used = Message("column ", Column(column)), [column]
        elif splits and (close := nearest(splits[0][0], names)):
            hint = f" Did you mean the column {close!r}?"
        labels = [label for name in used for label in self._labels_seen.get(name, ())]
        label = nearest(value, (each for each in labels if not is_number(each)))
        if not hint and label and value not in labels:
            hint = f" The nearest label is {label!r}."
        notify(given.argument, " matches no value in ", where, f".{hint}")


def in_rows(rows: Mapping[str, int]) -> str:
    """Values with their counts, as in "8 (Refused) in 3 rows and 9 in 1 row"."""
    return " and ".join(f"{text} in {counted(int(count), 'row')}" for text, count in rows.items())
