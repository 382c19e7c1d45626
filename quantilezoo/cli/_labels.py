"""What was typed, matched to the values that a column really holds."""

from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from quantilezoo._warnings import warn
from quantilezoo.cli._reading.anchors import carried_codes, words_of
from quantilezoo.cli._reading.dates import moment_of
from quantilezoo.cli._reading.purpose import Labels
from quantilezoo.cli._reading.spelling import TRUTH, shown


def _literal(text: str) -> object:
    """A whole number, another number or a truth value, if the text spells one."""
    for kind in (int, float):
        with suppress(ValueError):
            value = kind(text)
            return int(value) if value % 1 == 0 else value
    return TRUTH.get(text.lower(), text)


def values_of(column: pd.Series) -> list[object]:
    return column.dropna().unique().tolist()


def _only(values: list[object]) -> object:
    return values[0] if len(values) == 1 else None


def _by_value(text: str, values: list[object]) -> object:
    """The value spelt so, or else the only one that means the same, as 1.0 or "01" does for 1."""
    meant, moment = _literal(text), moment_of(text)
    same = [value for value in values if str(value) == text]
    same = same or [value for value in values if _literal(str(value)) == meant]
    same = same or [value for value in values if isinstance(value, str) and words_of(value) == text]
    same = same or [value for value in values if moment and moment_of(value) == moment]
    return meant if isinstance(_only(same), float) else _only(same)


def _by_other_name(text: str, values: list[object], labels: Labels) -> object:
    """The label of a code, where the column holds labels, and otherwise the code of a label."""
    if not any(isinstance(value, str) for value in values):
        return _only([code for code, label in labels.items() if text in (label, words_of(label))])
    pairs = (labels or carried_codes(values)).items()
    return _only(
        [v for code, v in pairs if _literal(shown(code)) == _literal(text) and v in values]
    )


def matched(flag: str, texts: Sequence[str], values: list[object], labels: Labels) -> list[object]:
    """The values that a flag names, by their labels or their codes.

    Without a match it is what the text spells, and the library says what is wrong with that.
    """
    direct = [_by_value(text, values) for text in texts]
    other = [_by_other_name(text, values, labels) for text in texts]
    has_text = any(isinstance(value, str) for value in values)
    # Where the labels are numerals too, the reading that fits every value is the one meant.
    if None in direct and None not in other:
        return other
    if None not in [*direct, *other] and direct != other:
        taken, left = ("labels", "codes") if has_text else ("codes", "labels")
        warn(
            f"{flag} {' '.join(texts)} is matched to the column's {taken}. Its {left} would give "
            f"{' '.join(map(shown, other))}."
        )
    spelt = [text if has_text else _literal(text) for text in texts]
    return [
        next(v for v in each if v is not None) for each in zip(direct, other, spelt, strict=True)
    ]
