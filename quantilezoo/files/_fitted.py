"""Match the values of a new file, or those that a user types, to a column that was fitted."""

from collections import Counter
from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from quantilezoo._labels import shown
from quantilezoo._non_answers import labels_of_no_answer
from quantilezoo._warnings import listed
from quantilezoo.files._dates import moment_of, read_dates
from quantilezoo.files._notes import Labels, Notes, notes_of
from quantilezoo.files._numerals import is_number, read_number
from quantilezoo.files._request import FileColumn, no_column, notify, several, with_codes
from quantilezoo.files._spelling import (
    TRUTH,
    Cell,
    carried_codes,
    folded,
    split_code,
    tidy,
    words_of,
)


def _meaning(value: object) -> Hashable:
    """What two spellings of one value share: "01" and 1.0, or "TRUE" and "true"."""
    text = tidy(str(value))
    for mark in ".,":
        if not np.isnan(number := read_number(text, mark)):
            return number
    return text.lower() if text.lower() in TRUTH else moment_of(value) or words_of(text)


def _is_other_number(code: Cell, label: str | None) -> bool:
    """Stata's encode makes labels that are other numbers: "2" to "5" get the codes 1 to 4."""
    return label is not None and is_number(label) and _meaning(label) != _meaning(code)


class _FittedLevels:
    """A column's levels, to be found by their labels or by their codes."""

    def __init__(self, values: pd.Series, labels: Labels) -> None:
        levels = values.dropna().unique().tolist()
        self._exact = {str(level): level for level in levels}
        meanings = Counter(map(_meaning, levels))
        self._meant = {_meaning(each): each for each in levels if meanings[_meaning(each)] == 1}
        coded = (labels or carried_codes(levels)).items()
        self._coded: dict[Hashable, str] = {k: label for k, label in coded if label in self._exact}
        for code, label in labels.items():  # After `codes`, the levels are codes.
            if not self._coded and shown(code) in self._exact and not is_number(label):
                self._exact.setdefault(label, self._exact[shown(code)])

    def _alike(self, value: Cell, meaning: Hashable) -> object:
        """The level that is another spelling of the value. As identifiers, 1.1 and 1.10 differ."""
        level = self._meant.get(meaning)
        if isinstance(value, str) and isinstance(level, str) and isinstance(meaning, float):
            return None if meaning % 1 and len(value) != len(level) else level
        return level

    def by_label(self, value: Cell, label: str | None = None) -> object:
        if label is not None:
            return self._exact.get(f"{label} ({shown(value)})", self.by_label(label))
        return self._exact.get(str(value), self._alike(value, _meaning(value)))

    def by_code(self, value: Cell, label: str | None = None) -> object:
        part = split_code(value) if isinstance(value, str) else None
        code = part.code if part and part.marked else _meaning(value)
        level = self._coded.get(code) if self._coded else self._alike(value, code)
        # A code that this file labels in words must not match a fitted level with other words.
        has_words = label is not None or bool(part and part.words)
        return None if has_words and not isinstance(_meaning(level), float) else level


def conform(column: FileColumn) -> pd.Series:
    """Give a new file's column the type and the levels that it had in the fit."""
    values, fitted = column.values, column.fitted
    assert fitted is not None
    if fitted.dtype.kind in "mM":
        # A fit with a time zone takes instants, and one without takes what the clock shows.
        zoned = isinstance(fitted.dtype, pd.DatetimeTZDtype)
        if fitted.dtype.kind == "M" and values.dtype.kind == "O":
            return read_dates(column, values, instants=zoned)
        local = isinstance(values.dtype, pd.DatetimeTZDtype) and not zoned
        return values.dt.tz_localize(None) if local else values
    if column.wants_text:
        return _as_levels(column, _FittedLevels(fitted, column.before.labels))
    if column.name not in column.request.codes:
        # The notes also have the labels that were written beside their codes.
        used = {k: label for k, label in column.notes.labels.items() if (values == k).any()}
        _check_codes(column, column.notes.labels, used)
        if used and column.labels:
            column.notify(
                f"is read as its codes, since it was fitted as numbers: {with_codes(used)}."
            )
    if values.dtype.kind in "mM":
        raise column.refusal("was fitted as numbers, and now holds dates.")
    if fitted.dtype.kind != "b":
        return values.astype(float) if values.dtype.kind == "b" else values
    if values.dtype.kind in "iuf" and (odd := values.notna() & ~values.isin([0, 1])).any():
        cell, mend = (
            column.quote(values[odd].tolist()[0], odd),
            ". Write TRUE and FALSE, or 1 and 0.",
        )
        raise column.refusal("was fitted as true or false, but has ", cell, mend)
    return values.astype("boolean")


def _check_codes(column: FileColumn, labels: Labels, as_numbers: Labels) -> None:
    """A code that stands without its label must mean what it meant in the fitted file."""
    before = {code: folded(words_of(label)) for code, label in column.before.labels.items()}
    earlier = {words: code for code, words in before.items()}
    # Non-answers often get new codes, and that says nothing of the scale.
    no_answer = labels_of_no_answer(labels.values())
    mend = " Recode it, or pass ", column.as_codes, " to use this file's codes as they are."
    for code, label in labels.items():
        if (words := folded(words_of(label))) == before.get(code):
            continue
        if words in earlier and label not in no_answer:
            now = f"has {words_of(label)!r} as the code {shown(code)}, but the fitted file had it"
            raise column.refusal(f"{now} as {shown(earlier[words])}.", *mend)
        if _is_other_number(code, as_numbers.get(code)):
            now = f"now has the code {shown(code)} with the label {label!r}."
            raise column.refusal(f"was fitted as numbers, and {now}", *mend)


def _as_levels(column: FileColumn, levels: _FittedLevels) -> pd.Series:
    """What matches no level stays as it is, for the model to refuse by name."""
    use_codes = column.name in column.request.codes
    labels = {} if use_codes else column.labels
    positions, found = pd.factorize(column.values)
    distinct = found.tolist()
    if not use_codes and any(v not in labels and isinstance(_meaning(v), float) for v in distinct):
        _check_codes(column, labels or carried_codes(distinct), {})
    by_label = [levels.by_label(value, labels.get(value)) for value in distinct]
    by_code = [levels.by_code(value, labels.get(value)) for value in distinct]
    if not use_codes and column.name not in column.request.text:
        if not labels and by_label != by_code and None not in by_label + by_code:
            doubt = f"has {listed(distinct)}, which could be the fitted file's codes or its labels."
            raise column.refusal(doubt, " Pass ", column.as_codes, " or ", column.as_text)
        misleading = any(_is_other_number(value, labels.get(value)) for value in distinct)
        use_codes = by_code.count(None) < by_label.count(None) and not misleading
    chosen = dict(zip(distinct, by_code if use_codes else by_label, strict=True))
    if use_codes:
        examples = with_codes({k: level for k, level in chosen.items() if level is not None})
        column.notify(f"is read as the codes of the fitted levels: {examples}.")
    named = [labels.get(v, v) if level is None else level for v, level in chosen.items()]
    return pd.Series(np.array([*named, np.nan], dtype=object)[positions], dtype=object)


def lookup(data: pd.DataFrame, column: str, values: Iterable[str | float]) -> list[object]:
    """Find the values that codes or labels stand for, to pass as `event` or `categories`.

    Parameters
    ----------
    data : DataFrame
        What `read` gave, or the `data` of a model of it.
    column : str
        The column whose values are to be found.
    values : list
        Codes or labels. One that matches nothing is given back, for a model to refuse by name.

    Returns
    -------
    list
        For each of `values`, what the column holds for it.

    Examples
    --------
    >>> import pandas as pd, quantilezoo as qz
    >>> data = pd.DataFrame({"health": ["1 - Poor", "2", "3 - Good"]})
    >>> qz.files.lookup(data, "health", [3, "Poor"])
    ['3 - Good', '1 - Poor']
    """
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a DataFrame, as read() gives, not {type(data).__name__}.")
    if column not in data:
        raise no_column("column", str(column), list(map(str, data)))
    held, labels = data[column], notes_of(data).get(column, Notes()).labels
    texts = [*map(shown, several(values))]
    spelt: list = texts
    # A text may spell a value directly, or be the code or the label that stands for one.
    if numeric := held.dtype.kind in "biuf":
        spelt = [*map(_literal, texts)]
        direct = [value if (held == value).any() else None for value in spelt]
        codes = ([k for k, v in labels.items() if text in (v, words_of(v))] for text in texts)
        other: list = [each[0] if len(each) == 1 else None for each in codes]
    else:
        levels = _FittedLevels(held, labels)
        direct, other = [*map(levels.by_label, texts)], [*map(levels.by_code, texts)]
    # Where the labels are numerals too, the reading that fits every value is the one meant.
    if None in direct and None not in other:
        return other
    if None not in direct + other and direct != other:
        taken, left = ("codes", "labels") if numeric else ("labels", "codes")
        instead = f"Its {left} would give {' '.join(map(shown, other))}."
        notify(f"{' '.join(texts)} is matched to the column's {taken}. {instead}")
    return [
        next(v for v in each if v is not None) for each in zip(direct, other, spelt, strict=True)
    ]


def _literal(text: str) -> Any:
    """The number or the truth value that a text spells, or else the text."""
    for kind in (int, float):
        with suppress(ValueError):
            return int(value) if (value := kind(text)) % 1 == 0 else value
    return TRUTH.get(text.lower(), text)
