"""Give a new file's column the type and the levels that it had in a fit."""

from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd

from quantilezoo._labels import shown
from quantilezoo._non_answers import labels_of_no_answer
from quantilezoo._warnings import listed
from quantilezoo.files._notes import Code, Fitted, Labels
from quantilezoo.files._request import Request
from quantilezoo.files._text.anchors import anchor_of, carried_codes, same_words, words_of
from quantilezoo.files._text.dates import moment_of, read_dates
from quantilezoo.files._text.numerals import is_number, read_number
from quantilezoo.files._text.spelling import TRUTH, folded, tidy
from quantilezoo.files._wording import as_codes, as_text, bad_column, data_row, with_codes


def conform(name: str, values: pd.Series, labels: Labels, request: Request) -> pd.Series:
    """`values` are the new file's codes, numbers or text, and `labels` that file's labels."""
    fitted = request.fitted[name]
    if name in request.options.codes:
        labels = {}
    if fitted.values.dtype.kind in "mM":
        return _as_times(name, values, fitted.values)
    if not fitted.is_numeric:
        return _as_levels(name, values, labels, request)
    if name not in request.options.codes:
        _check_codes(name, values, labels, request)
    if values.dtype.kind in "mM":
        raise bad_column(name, "was fitted as numbers, and now holds dates.")
    if fitted.values.dtype.kind != "b":
        return values.astype(float) if values.dtype.kind == "b" else values
    if values.dtype.kind in "iuf" and (odd := values.notna() & ~values.isin([0, 1])).any():
        cell = f"but has {shown(values[odd].iloc[0])} in ", data_row(odd.argmax())
        mend = ". Write TRUE and FALSE, or 1 and 0."
        raise bad_column(name, "was fitted as true or false, ", *cell, mend)
    return values.astype("boolean")


def _as_times(name: str, values: pd.Series, fitted: pd.Series) -> pd.Series:
    """A fit with a time zone takes instants, and one without takes what the clock shows."""
    zoned = isinstance(fitted.dtype, pd.DatetimeTZDtype)
    if fitted.dtype.kind == "M" and values.dtype.kind == "O":
        return read_dates(name, values, instants=zoned)
    local = isinstance(values.dtype, pd.DatetimeTZDtype) and not zoned
    return values.dt.tz_localize(None) if local else values


def _is_other_number(code: Code, label: str | None) -> bool:
    """Whether the label is a number other than its code.

    Stata's encode makes such labels: the text "2" to "5" gets the codes 1 to 4.
    """
    return label is not None and is_number(label) and _meaning(label) != _meaning(code)


def _refuse_codes(name: str, problem: str) -> None:
    mend = " Recode it, or pass ", as_codes(name), " to use this file's codes as they are."
    raise bad_column(name, problem, *mend)


def _refuse_moved_codes(name: str, labels: Labels, request: Request) -> None:
    """A code that stands without its label must mean what it meant in the fitted file."""
    before = request.fitted[name].notes.labels
    earlier = {folded(words_of(label)): code for code, label in before.items()}
    # Non-answers often get new codes, and that says nothing of the scale.
    no_answer = labels_of_no_answer(labels.values())
    for code, label in labels.items():
        old = earlier.get(folded(words_of(label)))
        if old is None or label in no_answer or same_words(before.get(code, ""), label):
            continue
        now = f"has {words_of(label)!r} as the code {shown(code)}"
        _refuse_codes(name, f"{now}, but the fitted file had it as {shown(old)}.")


def _check_codes(name: str, codes: pd.Series, labels: Labels, request: Request) -> None:
    """The codes of a labelled column serve as numbers, unless they have changed their meaning."""
    # The notes also have the labels that were written beside their codes.
    _refuse_moved_codes(name, request.notes[name].labels, request)
    used = {k: label for k, label in request.notes[name].labels.items() if (codes == k).any()}
    before = request.fitted[name].notes.labels
    for code, label in used.items():
        if _is_other_number(code, label) and before.get(code) != label:
            now = f"now has the code {shown(code)} with the label {label!r}."
            _refuse_codes(name, f"was fitted as numbers, and {now}")
    if used and labels:
        why = f"since it was fitted as numbers: {with_codes(used)}."
        request.notify(name, "is read as its codes, ", why)


def _meaning(value: object) -> Hashable:
    """What two spellings of one value share: "01" and 1.0, or "TRUE" and "true"."""
    text = tidy(str(value))
    for mark in ".,":
        if not np.isnan(number := read_number(text, mark)):
            return number
    return text.lower() if text.lower() in TRUTH else moment_of(value) or words_of(text)


class Levels:
    """The fitted levels, to be found by their labels or by their codes."""

    def __init__(self, fitted: Fitted) -> None:
        levels = fitted.levels
        self._exact = {str(level): level for level in levels}
        meanings = Counter(map(_meaning, levels))
        self._meant = {_meaning(each): each for each in levels if meanings[_meaning(each)] == 1}
        coded = fitted.notes.labels or carried_codes(levels)
        self._coded: dict[Hashable, str] = {
            code: label for code, label in coded.items() if label in self._exact
        }
        for code, label in fitted.notes.labels.items():  # The levels are codes, after `codes`.
            if not self._coded and shown(code) in self._exact and not is_number(label):
                self._exact.setdefault(label, self._exact[shown(code)])

    def _alike(self, value: Code, meaning: Hashable) -> object:
        """The level that is another spelling of the value. As identifiers, 1.1 and 1.10 differ."""
        level = self._meant.get(meaning)
        texts = isinstance(value, str) and isinstance(level, str)
        differ = (
            texts
            and isinstance(meaning, float)
            and meaning % 1
            and len(str(value)) != len(str(level))
        )
        return None if differ else level

    def by_label(self, value: Code, label: str | None) -> object:
        if label is not None:
            twin = f"{label} ({shown(value)})"
            return self._exact[twin] if twin in self._exact else self.by_label(label, None)
        return self._exact.get(str(value), self._alike(value, _meaning(value)))

    def by_code(self, value: Code, label: str | None) -> object:
        anchor = anchor_of(value) if isinstance(value, str) else None
        code = anchor.code if anchor and anchor.marked else _meaning(value)
        level = self._coded.get(code) if self._coded else self._alike(value, code)
        # A code that this file labels in words must not match a fitted level with other words.
        has_words = label is not None or bool(anchor and anchor.words)
        return None if has_words and not isinstance(_meaning(level), float) else level


def _as_levels(name: str, values: pd.Series, labels: Labels, request: Request) -> pd.Series:
    """What matches no level stays as it is, for the model to refuse by name."""
    levels = Levels(request.fitted[name])
    positions, found = pd.factorize(values)
    distinct = found.tolist()
    has_bare_codes = any(v not in labels and isinstance(_meaning(v), float) for v in distinct)
    if has_bare_codes and name not in request.options.codes:
        _refuse_moved_codes(name, labels or carried_codes(distinct), request)
    by_label = [levels.by_label(value, labels.get(value)) for value in distinct]
    by_code = [levels.by_code(value, labels.get(value)) for value in distinct]
    unknown_labels, unknown_codes = (sum(v is None for v in each) for each in (by_label, by_code))
    if name in request.options.codes or name in request.options.text:
        use_codes = name in request.options.codes
    elif not labels and by_label != by_code and unknown_labels == unknown_codes == 0:
        doubt = f"has {listed(distinct)}, which could be the fitted file's codes or its labels."
        raise bad_column(name, doubt, " Pass ", as_codes(name), " or ", as_text(name))
    else:
        misleading = any(_is_other_number(value, labels.get(value)) for value in distinct)
        use_codes = unknown_codes < unknown_labels and not misleading
    chosen = dict(zip(distinct, by_code if use_codes else by_label, strict=True))
    if use_codes:
        examples = with_codes({k: level for k, level in chosen.items() if level is not None})
        request.notify(name, f"is read as the codes of the fitted levels: {examples}.")
    named = [labels.get(v, v) if level is None else level for v, level in chosen.items()]
    return pd.Series(np.array([*named, np.nan], dtype=object)[positions], dtype=object)
