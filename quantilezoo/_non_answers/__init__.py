"""What a table holds beside its observations: values such as "Don't know" or -9, and totals."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from quantilezoo._labels import shown
from quantilezoo._messages import Argument, Column, InputError, Message, Phrase
from quantilezoo._non_answers.codes import beyond_doubt, codes_among_words, codes_set_apart
from quantilezoo._non_answers.labels import labels_of_no_answer
from quantilezoo._non_answers.totals import row_of_totals, rows_of_subtotals
from quantilezoo._warnings import counted, warn

__all__ = [
    "TO_READ",
    "check_answers",
    "labels_of_no_answer",
    "non_answers_in",
    "row_of_totals",
    "rows_of_subtotals",
]

Value = str | float
#: Follows an argument of the reader in a message that a model gives.
TO_READ = Phrase(" to qz.read, which takes a file or a pandas DataFrame", "")


def non_answers_in(
    column: pd.Series, labels: Mapping[Value, str] | None = None
) -> dict[Value, bool]:
    """The values that seem to mean no answer, each with whether that is beyond doubt.

    `labels` are those of the column's file, by code.
    """
    labels = labels or {}
    if column.dtype.kind in "iuf":
        numbers = column.to_numpy(float, na_value=np.nan)
        named = labels_of_no_answer(labels.values())
        found = beyond_doubt(numbers, codes_set_apart(numbers))
        found |= {
            code: True
            for code, label in labels.items()
            if label in named and not isinstance(code, str) and (numbers == code).any()
        }
        return {int(code) if code % 1 == 0 else code: sure for code, sure in found.items()}
    if column.dtype.kind != "O":
        return {}
    rows = {level: count for level, count in column.value_counts(sort=False).items() if count}
    words = {k: k if isinstance(k, str) else labels.get(k, "") for k in rows}
    phrases = labels_of_no_answer(words.values())
    named = [level for level in rows if words[level] in phrases]
    # Levels may be codes too, or the labels of codes.
    code_of = {label: code for code, label in labels.items()}
    written = pd.Series([str(code_of.get(level, level)) for level in rows])
    numbers = pd.to_numeric(written, errors="coerce").to_numpy(float)
    by_row = np.repeat(numbers, list(rows.values()))
    apart = beyond_doubt(by_row, codes_set_apart(by_row))
    if np.isnan(numbers).sum() > len(named):
        apart |= dict.fromkeys(codes_among_words(numbers[~np.isnan(numbers)]), True)
    return {
        level: level in named or apart[number]
        for level, number in zip(rows, numbers, strict=True)
        if level in named or number in apart
    }


def _midpoint(column: pd.Series, suspects: Collection[Value]) -> list[object]:
    """The middle of a scale, where "Unsure" between "No" and "Yes" is an answer."""
    if column.dtype.kind == "O" and not getattr(column.dtype, "ordered", False):
        return []
    scale = column.dropna().drop_duplicates().sort_values()
    places = np.flatnonzero(~scale.isin(suspects))
    if not len(places) or (ends := places[0] + places[-1]) % 2:
        return []
    return [scale.iloc[ends // 2]]


def check_answers(
    column: pd.Series,
    notes: Mapping[str, Any],
    *,
    as_amount: bool = True,
    accepted: Collection[object] = (),
    fitted: pd.Series | None = None,
    warns: bool = True,
) -> None:
    """Refuse a non-answer that would be taken for an amount or a rank, and warn of a possible one.

    `notes` say how the column was read. New rows may be few, so they are judged together with the
    `fitted` ones, whose values have passed.
    """
    name, labels = str(column.name), dict(notes.get("labels", ()))
    judged = column if fitted is None else pd.concat([fitted, column], ignore_index=True)
    if not (found := non_answers_in(judged, labels)):
        return
    passed = {*notes.get("answers", ()), *map(shown, [*accepted, *_midpoint(judged, found)])}
    values = [
        value
        for value in found
        if shown(value) not in passed and (fitted is None or not (fitted == value).any())
    ]
    if not values:
        return
    held = " and ".join(
        f"{value!r}{f' ({labels[value]})' if value in labels else ''} in "
        f"{counted(int((column == value).sum()), 'row')}"
        for value in values
    )
    has = Message("Column ", Column(name), f" has {held}")
    leave = Message("pass ", Argument("missing", {name: values}), TO_READ)
    one = len(values) == 1
    if as_amount and any(found[value] for value in values):
        raise InputError(
            has,
            f", which {'stands' if one else 'stand'} for no answer and cannot be used as one. ",
            *("To leave those rows out, ", leave),
            f". If {'it is a real answer' if one else 'they are real answers'}, pass ",
            *(Argument("not_missing", {name: values}), "."),
        )
    used = "is used as an answer. If it means" if one else "are used as answers. If they mean"
    if warns:
        warn(Message(has, f", which {used} no answer, ", leave, "."))
