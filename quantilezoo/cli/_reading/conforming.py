"""Give a new file's column the type and the levels that it had in a fit."""

from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd

from quantilezoo._non_answers import labels_of_no_answer
from quantilezoo.cli._reading.anchors import anchor_of, carried_codes, same_words, words_of
from quantilezoo.cli._reading.dates import moment_of, read_dates
from quantilezoo.cli._reading.numerals import is_number, read_number
from quantilezoo.cli._reading.options import quoted
from quantilezoo.cli._reading.purpose import Code, Fitted, Labels
from quantilezoo.cli._reading.request import Request, listing
from quantilezoo.cli._reading.spelling import TRUTH, folded, shown, tidy


def conform(name: str, values: pd.Series, labels: Labels, request: Request) -> pd.Series:
    """`values` are the new file's codes, numbers or text, and `labels` that file's labels."""
    fitted = request.purpose.fitted[name]
    if request.asks_for_codes(name):
        labels = {}
    if fitted.values.dtype.kind in "mM":
        return _as_times(name, values, fitted.values)
    if not fitted.is_numeric:
        return _as_levels(name, values, labels, request)
    _check_codes(name, values, labels, request)
    if values.dtype.kind in "mM":
        raise ValueError(f"column {name!r} was fitted as numbers, and now holds dates.")
    if fitted.values.dtype.kind != "b":
        return values.astype(float) if values.dtype.kind == "b" else values
    if values.dtype.kind in "iuf" and (odd := values.notna() & ~values.isin([0, 1])).any():
        row = int(odd.argmax())
        raise ValueError(
            f"column {name!r} was fitted as true or false, but has {shown(values[row])} in data "
            f"row {row + 1}. Write TRUE and FALSE, or 1 and 0."
        )
    return values.astype("boolean")


def _as_times(name: str, values: pd.Series, fitted: pd.Series) -> pd.Series:
    """A fit with a time zone takes instants, and one without takes what the clock shows."""
    zoned = isinstance(fitted.dtype, pd.DatetimeTZDtype)
    if fitted.dtype.kind == "M" and values.dtype.kind == "O":
        return read_dates(name, values, instants=zoned)
    local = isinstance(values.dtype, pd.DatetimeTZDtype) and not zoned
    return values.dt.tz_localize(None) if local else values


def _is_other_number(code: Code, label: str | None) -> bool:
    """Stata's encode makes such labels: the text "2" to "5" gets the codes 1 to 4."""
    return label is not None and is_number(label) and _meaning(label) != _meaning(code)


def _refuse_moved_codes(name: str, labels: Labels, request: Request) -> None:
    """A code that stands without its label must mean what it meant in the fitted file."""
    before = request.purpose.fitted[name].notes.labels
    earlier = {folded(words_of(label)): code for code, label in before.items()}
    # Non-answers often get new codes, and that says nothing of the scale.
    no_answer = labels_of_no_answer(labels.values())
    for code, label in labels.items():
        old = earlier.get(folded(words_of(label)))
        if old is None or label in no_answer or same_words(before.get(code, ""), label):
            continue
        raise ValueError(
            f"column {name!r} has {words_of(label)!r} as the code {shown(code)}, but the fitted "
            f"file had it as {shown(old)}. Recode it, or pass --codes {quoted(name)} to use this "
            "file's codes as they are."
        )


def _check_codes(name: str, codes: pd.Series, labels: Labels, request: Request) -> None:
    """The codes of a labelled column serve as numbers, unless they have changed their meaning."""
    if request.asks_for_codes(name):
        return
    # The notes also have the labels that were written beside their codes.
    _refuse_moved_codes(name, request.notes(name).labels, request)
    used = {k: label for k, label in request.notes(name).labels.items() if (codes == k).any()}
    for code, label in used.items():
        if (
            _is_other_number(code, label)
            and request.purpose.fitted[name].notes.labels.get(code) != label
        ):
            raise ValueError(
                f"column {name!r} was fitted as numbers, and now has the code {shown(code)} with "
                f"the label {label!r}. Recode it, or pass --codes {quoted(name)} to use the codes."
            )
    if used and labels:
        examples = listing((f"{shown(code)} = {label}" for code, label in used.items()), 3)
        request.notify(name, f"is read as its codes, since it was fitted as numbers: {examples}.")


def _meaning(value: object) -> Hashable:
    """What two spellings of one value share: "01" and 1.0, or "TRUE" and "true"."""
    text = tidy(str(value))
    for mark in ".,":
        if not np.isnan(number := read_number(text, mark)):
            return number
    return text.lower() if text.lower() in TRUTH else moment_of(value) or words_of(text)


class _Levels:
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
        for code, label in fitted.notes.labels.items():  # The levels are codes, after --codes.
            if not self._coded and shown(code) in self._exact and not is_number(label):
                self._exact.setdefault(label, self._exact[shown(code)])

    def by_label(self, value: Code, label: str | None) -> object:
        if label is not None:
            twin = f"{label} ({shown(value)})"
            return self._exact[twin] if twin in self._exact else self.by_label(label, None)
        return self._exact.get(str(value), self._meant.get(_meaning(value)))

    def by_code(self, value: Code, label: str | None) -> object:
        anchor = anchor_of(value) if isinstance(value, str) else None
        code = anchor.code if anchor and anchor.marked else _meaning(value)
        level = self._coded.get(code) if self._coded else self._meant.get(code)
        # A code that has a label of its own is no longer the fitted level of another name.
        has_words = label is not None or bool(anchor and anchor.words)
        return None if has_words and not isinstance(_meaning(level), float) else level


def _as_levels(name: str, values: pd.Series, labels: Labels, request: Request) -> pd.Series:
    """What matches no level stays as it is, for the model to refuse by name."""
    levels = _Levels(request.purpose.fitted[name])
    positions, found = pd.factorize(values)
    distinct = found.tolist()
    has_bare_codes = any(v not in labels and isinstance(_meaning(v), float) for v in distinct)
    if has_bare_codes and not request.asks_for_codes(name):
        _refuse_moved_codes(name, labels or carried_codes(distinct), request)
    as_labels = [levels.by_label(value, labels.get(value)) for value in distinct]
    as_codes = [levels.by_code(value, labels.get(value)) for value in distinct]
    unknown_labels, unknown_codes = (sum(v is None for v in each) for each in (as_labels, as_codes))
    if request.asks_for_codes(name) or request.asks_for_text(name):
        use_codes = request.asks_for_codes(name)
    elif not labels and as_labels != as_codes and unknown_labels == unknown_codes == 0:
        raise ValueError(
            f"column {name!r} has {listing(distinct)}, which could be the fitted file's codes or "
            f"its labels. Pass --codes {quoted(name)} or --text {quoted(name)}."
        )
    else:
        misleading = any(_is_other_number(value, labels.get(value)) for value in distinct)
        use_codes = unknown_codes < unknown_labels and not misleading
    chosen = as_codes if use_codes else as_labels
    pairs = list(zip(distinct, chosen, strict=True))
    if use_codes:
        examples = listing((f"{shown(v)} = {level}" for v, level in pairs if level is not None), 3)
        request.notify(name, f"is read as the codes of the fitted levels: {examples}.")
    named = [labels.get(value, value) if level is None else level for value, level in pairs]
    return pd.Series(np.array([*named, np.nan], dtype=object)[positions], dtype=object)
