"""Ordered categories whose order is only that of the alphabet, as Stata's encode leaves them."""

import re
from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from quantilezoo._formula.frames import bad_column
from quantilezoo._labels import in_text_order
from quantilezoo._messages import Argument, InputError, Message, Phrase
from quantilezoo._warnings import listed, warn

#: Common scales, from lowest to highest. A bar joins the words for one step.
_SCALES = (
    "none, very low, low, medium|mid|middle|middling|moderate|average, high, very high",
    "very poor|very bad, poor|bad, fair|average|ok, good, very good, excellent",
    "strongly disagree, disagree, neutral|neither agree nor disagree, agree, strongly agree",
    "very dissatisfied, dissatisfied, neutral, satisfied, very satisfied",
    "never, rarely|seldom, sometimes, often, usually, always",
    "never, yearly, monthly, weekly, daily",
    "none, mild, moderate, severe",
    "small, medium, large",
    "worse, same, better",
    "no, maybe|unsure, yes",
)
_RANKS = [
    {word: rank for rank, step in enumerate(scale.split(", ")) for word in step.split("|")}
    for scale in _SCALES
]
#: So many words fall in alphabetical order by chance once in 120 times.
_TOO_MANY_FOR_CHANCE = 5


def _numbers_in(label: str) -> tuple[float, ...]:
    text = re.sub(r"(?<=\d),(?=\d{3})", "", label)
    return tuple(map(float, re.findall(r"(?:^-)?\d+(?:\.\d+)?", text)))


def _ranks(labels: Sequence[str]) -> dict[str, tuple[float, ...]]:
    """Where the labels' own numbers or words place them. Empty unless three can be placed."""
    numbered = {label: numbers for label in labels if (numbers := _numbers_in(label))}
    worded: list[dict[str, tuple[float, ...]]] = [
        {label: (float(ranks[label.lower()]),) for label in labels if label.lower() in ranks}
        for ranks in _RANKS
    ]
    best = max([numbered, *worded], key=len)
    return best if len(best) > 2 else {}


def _is_lettered(labels: Sequence[str]) -> bool:
    """Grades such as "B", "AA" and "Stage III" are meant to sort as text."""
    words = zip(*(re.findall(r"[^\W_]+", label) for label in labels), strict=False)
    marks = next((each for each in words if len(set(each)) > 1), ())
    return all(re.fullmatch(r"[A-Z]{1,3}|[a-z]|[IVX]+[a-c]?", mark) for mark in marks)


def _is_misordered(labels: Sequence[object]) -> bool | None:
    """None if the order is alphabetical and nothing shows whether that is right."""
    texts = list(map(str, labels))
    if not in_text_order(labels):
        return False
    if all(re.match(r"[A-Za-z][.)] ", text) for text in texts):  # The letters are codes.
        return False
    if ranks := list(_ranks(texts).values()):
        steps = [(a < b) - (a > b) for a, b in pairwise(ranks)]
        if 1 in steps and -1 in steps:
            return True
        if len(ranks) == len(texts):
            return False
    if _is_lettered(texts):
        return False
    return True if len(texts) >= _TOO_MANY_FOR_CHANCE else None


def check_order(response: pd.Series, order: list[object]) -> None:
    """For an ordinal response whose `order` is the data's own, and not the user's."""
    if (wrong := _is_misordered(order)) is False:
        return
    found = f" has its categories in alphabetical order, as text sorts: {listed(order, 12)}. "
    subject = Message("The response ", response.attrs["named"], found)
    if wrong is None:
        mend = "If that is not from lowest to highest, give ", Argument("categories", ""), "."
        warn(Message(subject, *mend))
        return
    ranks = _ranks(list(map(str, order)))
    right = sorted(ranks, key=ranks.__getitem__) if len(ranks) == len(order) else ""
    mend = "Give them from lowest to highest, with ", Argument("categories", right), "."
    raise InputError(subject, *mend)


def refuse_ranking(column: pd.Series, is_time: bool) -> None:
    """For an ordered column that is the time, or that a formula compares by its order."""
    levels = column.cat.categories.tolist()
    dated = is_time and in_text_order(levels) and bool(re.search(r"\d{4}", levels[0]))
    if dated:  # Dates sort as text only if the year comes first, and the month has two digits.
        parts = [list(map(int, re.findall(r"\d+", level))) for level in levels]
        dated = parts != sorted(parts) or not re.match(r"\d{4}(?![\W_]*[A-Za-z]{3})", levels[0])
    if not (dated or _is_misordered(levels)):
        return
    mend: str = "Name the categories that you mean, as in x.isin(['a', 'b'])."
    if is_time:
        mend = Phrase("Make it dates, numbers or plain text.", "Write dates, as in 2024-01-31.")
    found = f"is used by its order, which is alphabetical, as text sorts: {listed(levels)}. "
    raise bad_column(column.name, found, mend)
