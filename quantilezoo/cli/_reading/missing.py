"""The values that --missing or a saved fit makes missing, and an account of what they removed."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from quantilezoo._non_answers import labels_of_no_answer
from quantilezoo._warnings import counted
from quantilezoo.cli._reading.anchors import anchor_of, same_words, words_of
from quantilezoo.cli._reading.numerals import Cell, is_number, read_number
from quantilezoo.cli._reading.options import FileOptions, quoted
from quantilezoo.cli._reading.purpose import Code, Fitted, Labels, Notes
from quantilezoo.cli._reading.spelling import MISSING, described, shown, tidy

#: Suggestions are looked for among this many labels of a column.
_MOST_LABELS = 1000


@dataclass(frozen=True)
class _Rule:
    #: As it was given to --missing. None if a saved fit remembers it.
    argument: str | None
    #: The value, and the code or label that the fitted file had for it.
    words: frozenset[str]

    def numbers(self, decimal: str) -> list[float]:
        mark = "." if self.argument is None else decimal
        exact = np.array([read_number(word, mark) for word in self.words])
        # Stata and Parquet may hold 99.9 in single precision.
        single = exact[exact % 1 > 0].astype(np.float32)
        return [*exact[~np.isnan(exact)].tolist(), *single.tolist()]

    def names(self, label: str) -> bool:
        return label in self.words or words_of(label) in self.words


def _splits(argument: str) -> Iterator[tuple[str, str]]:
    """Each way to read the argument as COLUMN=VALUE."""
    for position, character in enumerate(argument):
        if character == "=":
            yield tidy(argument[:position]), tidy(argument[position + 1 :])


def values_for(name: str, argument: str) -> list[str]:
    """What an argument may mean in a column: itself, or what follows the column's name."""
    return [tidy(argument), *(value for column, value in _splits(argument) if column == name)]


def _with_synonyms(value: str, labels: Labels) -> frozenset[str]:
    words = {value}
    for code, label in labels.items():
        if value in (label, words_of(label), shown(code)) or read_number(value, ".") == code:
            # A label that is a numeral would be mistaken for another code.
            words |= {shown(code)} if is_number(label) else {shown(code), label}
    return frozenset(words)


class MissingValues:
    """Finds the cells to make missing, and keeps count."""

    def __init__(self, options: FileOptions, fitted: Mapping[str, Fitted]) -> None:
        self._options, self._fitted = options, fitted
        #: For each column and stored value: its description, its rows and the rule that found it.
        self._removed: dict[str, dict[Code, tuple[str, int, _Rule]]] = {}
        self._matched: set[tuple[str, str | None]] = set()
        self._labels_seen: dict[str, list[str]] = {}

    def kept(self, name: str) -> set[str]:
        """The values that --not-missing protects in a column."""
        return {value for each in self._options.not_missing for value in values_for(name, each)}

    def _rules(self, name: str) -> list[_Rule]:
        notes = self._fitted[name].notes if name in self._fitted else Notes()
        labels = notes.labels
        given = [
            _Rule(argument, _with_synonyms(value, labels))
            for argument in self._options.missing
            for value in values_for(name, argument)
        ]
        remembered = [_Rule(None, _with_synonyms(value, labels)) for value in notes.missing]
        kept = self.kept(name)
        return given + [rule for rule in remembered if not rule.words & kept]

    def applies_to(self, name: str) -> bool:
        return bool(self._rules(name))

    def _rules_of_ranges(self, name: str, values: np.ndarray) -> list[_Rule]:
        """One for each value that lies in a range which the fitted file declared missing."""
        ranges = self._fitted[name].notes.ranges if name in self._fitted else []
        inside = (np.unique(values[(values >= low) & (values <= high)]) for low, high in ranges)
        words = {shown(value) for each in inside for value in each.tolist()} - self.kept(name)
        return [_Rule(None, frozenset([word])) for word in sorted(words)]

    def _reused(self, name: str, labels: Labels) -> set[Code]:
        """The codes that stand for another answer in this file than in the fitted one."""
        before = self._fitted[name].notes.labels if name in self._fitted else {}
        changed = [k for k in before if k in labels and not same_words(before[k], labels[k])]
        no_answer = labels_of_no_answer(labels.values()) if changed else []
        return {code for code in changed if labels[code] not in no_answer}

    def _record(self, name: str, value: Code, text: str, rows: int, rule: _Rule) -> None:
        self._matched.add((name, rule.argument))
        removed = self._removed.setdefault(name, {})
        if value not in removed:
            removed[value] = text, rows, rule

    def note_declared(self, name: str, spellings: Collection[str]) -> None:
        """The file has made these values missing, so --missing was right to name them."""
        self._matched |= {
            (name, rule.argument) for rule in self._rules(name) if rule.words & set(spellings)
        }

    def among_numbers(
        self, name: str, values: np.ndarray, rows: np.ndarray | None, labels: Labels, decimal: str
    ) -> np.ndarray:
        """Which values are missing. `rows` counts each one, unless each is one row."""
        missing = np.zeros(len(values), bool)
        self._labels_seen.setdefault(name, []).extend(labels.values())
        reused = self._reused(name, labels)
        for rule in [*self._rules(name), *self._rules_of_ranges(name, values)]:
            named = [code for code, label in labels.items() if rule.names(label)]
            typed = {read_number(word, decimal) for word in values_for(name, rule.argument or "")}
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
        if not (rules := self._rules(name)):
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
        has_codes = name in self._fitted and bool(self._fitted[name].notes.labels)
        spellings = {}
        for position, cell in enumerate(cells):
            if cell in labels:
                spellings[position] = {labels[cell]}
            elif isinstance(cell, str) and (has_codes or not cell[-1:].isdigit()):
                anchor = anchor_of(cell)
                if anchor and (anchor.marked or not anchor.words):
                    spellings[position] = {str(anchor.code), anchor.words} - {""}
        return spellings

    def to_remember(self, name: str, names: Collection[str], decimal: str | None) -> list[str]:
        """The values that mean missing in a column, whether or not this file has them."""
        removed = [value for value in self._removed.get(name, ()) if isinstance(value, str)]
        values = []
        for argument in self._options.missing:
            whole, *own = values_for(name, argument)
            plain = not any(column in names for column, _ in _splits(argument))
            values += [whole, *own] if plain or whole in removed else own
        # "9 - Refused" may be just 9, or just "Refused", in another file.
        for anchor in filter(None, map(anchor_of, removed)):
            values += [str(anchor.code), anchor.words] if anchor.marked else []
        numbers = [read_number(value, decimal or ".") for value in values]
        return list(
            dict.fromkeys(
                shown(number) if decimal == "," and not np.isnan(number) else value
                for value, number in zip(values, numbers, strict=True)
            )
        )

    def notices(self, used: Collection[str], names: Collection[str]) -> Iterator[str]:
        """What was removed from the columns in use, and which arguments found nothing."""
        for name in used:
            for remembered, why in enumerate(
                [
                    "as --missing asks.",
                    "as in the file that was fitted. --not-missing keeps a value.",
                ]
            ):
                rows: Counter[str] = Counter()
                for text, count, rule in self._removed.get(name, {}).values():
                    rows[text] += count * ((rule.argument is None) == remembered)
                if +rows:
                    yield f"Column {name!r} has {in_rows(+rows)} read as missing, {why}"
        for argument in dict.fromkeys(self._options.missing):
            if tidy(argument) not in MISSING and not any(
                (name, argument) in self._matched for name in used
            ):
                yield from self._unmatched(argument, used, names)

    def _unmatched(
        self, argument: str, used: Collection[str], names: Collection[str]
    ) -> Iterator[str]:
        splits = list(_splits(argument))
        where, value, columns, hint = "the columns in use", tidy(argument), list(used), ""
        if own := [(column, rest) for column, rest in splits if column in names]:
            (column, value), columns = own[0], [own[0][0]]
            if column not in used or value in MISSING:
                return
            where = f"column {column!r}"
        elif splits and (column := _nearest(splits[0][0], names) or ""):
            hint = f" Did you mean the column {column!r}?"
        labels = [label for name in columns for label in self._labels_seen.get(name, ())]
        label = _nearest(value, (each for each in labels if not is_number(each)))
        if not hint and label and value not in labels:
            hint = f" The nearest label is {label!r}."
        yield f"--missing {quoted(argument)} matches no value in {where}.{hint}"


def _nearest(text: str, choices: Iterable[str]) -> str | None:
    folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(text.casefold(), folded, 1, cutoff=0.5)
    return folded[close[0]] if close else None


def in_rows(rows: Mapping[str, int]) -> str:
    """Values with their counts, as in "8 (Refused) in 3 rows and 9 in 1 row"."""
    return " and ".join(f"{text} in {counted(int(count), 'row')}" for text, count in rows.items())
