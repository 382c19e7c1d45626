"""Apply value labels, whether a file stores them apart or writes them beside the codes."""

from collections import Counter

import pandas as pd

from quantilezoo._non_answers import labels_of_no_answer, non_answers_in
from quantilezoo._warnings import NonAnswers, warn_of
from quantilezoo.cli._reading.anchors import MOST_CATEGORIES, anchor_of
from quantilezoo.cli._reading.options import missing_flag, quoted
from quantilezoo.cli._reading.purpose import Code, Labels
from quantilezoo.cli._reading.request import Request, listing
from quantilezoo.cli._reading.spelling import shown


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
    if answers and name == request.purpose.ordinal and len(used) <= MOST_CATEGORIES:
        return as_scale(name, codes, {code: _with_code(code, labels) for code in used}, request)
    warn_of_labelled_codes(name, codes, labels)
    if answers:
        examples = listing(f"{shown(code)} = {label}" for code, label in answers.items())
        request.notify(
            name,
            f"keeps its codes, since only some have labels: {examples}. If one of them means no "
            "answer, pass it to --missing.",
        )
    return codes


def as_scale(name: str, codes: pd.Series, levels: Labels, request: Request) -> pd.Series:
    """Give ordered categories, and say so. `levels` has their names by code, lowest first."""
    request.notify(
        name,
        f"is read as {len(levels)} ordered categories: {' < '.join(levels.values())}. "
        f"--codes {quoted(name)} reads it as numbers.",
    )
    return _as_categories(name, codes, levels, request)


def warn_of_labelled_codes(name: str, codes: pd.Series, labels: Labels) -> None:
    """A model sees only the codes of this column, and so cannot tell that 99 is "Refused"."""
    no_answer = labels_of_no_answer(labels.values())
    rows = {
        code: count
        for code, label in labels.items()
        if label in no_answer and (count := int((codes == code).sum()))
    }
    _warn(name, rows, labels)


def _with_code(code: Code, labels: Labels) -> str:
    if code not in labels:
        return shown(code)
    anchor = anchor_of(labels[code])
    return labels[code] if anchor and anchor.code == code else f"{shown(code)} - {labels[code]}"


def _as_categories(name: str, codes: pd.Series, levels: Labels, request: Request) -> pd.Series:
    request.notes(name).labels.update(levels)
    # A model will see only the labels. Where their words say nothing, the codes still may.
    # Among unordered categories, though, a high code is usually "Other".
    known = labels_of_no_answer(levels.values())
    suspects = {
        levels[code]: rows
        for code, rows in non_answers_in(codes).items()
        if levels[code] not in known
        and (name == request.purpose.ordinal or shown(code).startswith("-"))
    }
    _warn(name, dict(suspects.items()), {})
    positions = pd.Index(list(levels)).get_indexer(codes)
    return pd.Series(pd.Categorical.from_codes(positions, list(levels.values()), ordered=True))


def _warn(name: str, rows: dict[Code, int], labels: Labels) -> None:
    if rows:
        warn_of(NonAnswers(name, rows, labels), f"pass {missing_flag(name, rows)}")
