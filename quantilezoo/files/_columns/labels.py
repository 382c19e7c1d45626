"""Apply value labels, whether a file stores them apart or writes them beside the codes."""

from collections import Counter
from collections.abc import Iterable

import pandas as pd

from quantilezoo._labels import shown
from quantilezoo._messages import Argument, Message
from quantilezoo._non_answers import labels_of_no_answer, non_answers_in
from quantilezoo._warnings import NonAnswers, warn_of
from quantilezoo.files._notes import Code, Labels
from quantilezoo.files._request import Request
from quantilezoo.files._text.anchors import MOST_CATEGORIES, anchor_of
from quantilezoo.files._wording import as_codes, with_codes


def apply_labels(name: str, codes: pd.Series, labels: Labels, request: Request) -> pd.Series:
    """Give ordered categories if every value in use has a label, and otherwise the codes.

    The response of an ordinal model becomes categories even if only its ends have labels.
    """
    used = sorted(codes.dropna().unique().tolist())
    labelled = {code: labels[code] for code in used if code in labels}
    if not labelled:
        return codes
    if len(labelled) == len(used):
        repeats = Counter(labelled.values())
        levels = {
            code: label if repeats[label] == 1 else f"{label} ({shown(code)})"
            for code, label in labelled.items()
        }
        return _as_categories(name, codes, levels, request)
    no_answer = labels_of_no_answer(labelled.values())
    answers = {code: label for code, label in labelled.items() if label not in no_answer}
    if answers and name == request.uses.ordinal and len(used) <= MOST_CATEGORIES:
        return as_scale(name, codes, {code: _with_code(code, labels) for code in used}, request)
    warn_of_labelled_codes(name, codes, labels)
    if answers:
        kept = f"keeps its codes, since only some have labels: {with_codes(answers, 5)}."
        mend = " If one of them means no answer, pass it to ", Argument("missing", "")
        request.notify(name, kept, *mend)
    return codes


def as_scale(name: str, codes: pd.Series, levels: Labels, request: Request) -> pd.Series:
    """Give ordered categories, and say so. `levels` has their names by code, lowest first."""
    scale = f"is read as {len(levels)} ordered categories: {' < '.join(levels.values())}. "
    request.notify(name, scale, as_codes(name), " reads it as numbers.")
    return _as_categories(name, codes, levels, request)


def warn_of_labelled_codes(name: str, codes: pd.Series, labels: Labels) -> None:
    """A model sees only the codes of this column, and so cannot tell that 99 is "Refused"."""
    no_answer = labels_of_no_answer(labels.values())
    _warn(name, codes, [code for code, label in labels.items() if label in no_answer], labels)


def warn_of_new_non_answers(new: pd.Series, fitted: pd.Series) -> None:
    """Warn of codes for no answer. New rows may be few, so they are judged with the fitted ones."""
    _warn(str(new.name), new, non_answers_in(pd.concat([fitted, new], ignore_index=True)), {})


def _with_code(code: Code, labels: Labels) -> str:
    if code not in labels:
        return shown(code)
    anchor = anchor_of(labels[code])
    return labels[code] if anchor and anchor.code == code else f"{shown(code)} - {labels[code]}"


def _as_categories(name: str, codes: pd.Series, levels: Labels, request: Request) -> pd.Series:
    request.notes[name].labels.update(levels)
    positions = pd.Index(list(levels)).get_indexer(codes)
    values = pd.Series(pd.Categorical.from_codes(positions, list(levels.values()), ordered=True))
    # A model will see only the labels, so a non-answer that only its code reveals is warned of
    # here. Among unordered categories only negative codes count, since a high one is usually
    # "Other".
    known, is_scale = labels_of_no_answer(levels.values()), name == request.uses.ordinal
    apart = [levels[k] for k in non_answers_in(codes) if is_scale or shown(k).startswith("-")]
    _warn(name, values, [label for label in apart if label not in known], {})
    return values


def _warn(name: str, values: pd.Series, suspects: Iterable[Code], labels: Labels) -> None:
    if rows := {each: count for each in suspects if (count := int((values == each).sum()))}:
        mend = Message("pass ", Argument("missing", {name: list(rows)}))
        warn_of(NonAnswers(name, rows, labels), mend)
