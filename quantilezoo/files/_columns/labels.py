"""Apply value labels, whether a file stores them apart or writes them beside the codes."""

from collections import Counter

import pandas as pd

from quantilezoo._labels import shown
from quantilezoo._messages import Argument
from quantilezoo._non_answers import labels_of_no_answer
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


def _with_code(code: Code, labels: Labels) -> str:
    if code not in labels:
        return shown(code)
    anchor = anchor_of(labels[code])
    return labels[code] if anchor and anchor.code == code else f"{shown(code)} - {labels[code]}"


def _as_categories(name: str, codes: pd.Series, levels: Labels, request: Request) -> pd.Series:
    request.notes[name].labels.update(levels)
    positions = pd.Index(list(levels)).get_indexer(codes)
    return pd.Series(pd.Categorical.from_codes(positions, list(levels.values()), ordered=True))
