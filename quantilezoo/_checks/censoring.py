"""Whether the limits are in the response's units, and `censored` marks the right rows and side."""

import re

import numpy as np
import pandas as pd

from quantilezoo._formula.by_row import ARRAYS, named
from quantilezoo._formula.censoring import STATED, marked_sides
from quantilezoo._formula.model_frame import ModelFrame
from quantilezoo._labels import shown
from quantilezoo._messages import Argument, InputError, Message
from quantilezoo._warnings import counted, warn

#: Names of columns whose 1 marks an exact value, and of those whose 1 marks a value below a limit.
_EVENT = re.compile(
    r"\b(events?|status|dead|death|died|fail(ed|ure)?|observed|uncens[a-z]*|detect(ed)?|relapsed?"
    r"|arrest(ed)?|ended|exact)\b"
)
_BELOW = re.compile(
    r"\b(un|non? ?|not ?)detect|\b(bdl|lod|loq|blq|bql|below|floor|bottom|left ?cens)"
)
_NEGATED = re.compile(r"\b(no|non|not|without|cens[a-z]*)\b")
#: So many equal values at an end of the response are a limit, and no chance.
_HEAP = 5
_UNITS = "A limit is in the units of the response as the formula writes it."


def _on_the_other_side(y: np.ndarray, marked: np.ndarray, exact: np.ndarray) -> bool:
    """Whether the rows marked "at least this" lie where those under a floor would."""
    if marked.sum() < 2 or not exact.any():
        return False
    flagged, seen = y[marked], y[exact]
    if flagged.max() <= seen.min():
        return True
    # With several floors, the lowest still holds a heap that nothing lies below.
    floor = (flagged == flagged.min()).sum() >= _HEAP and flagged.min() < seen.min()
    return bool(floor and (seen > flagged.max()).mean() > 0.1)


def _ends_in_heap(y: np.ndarray, exact: np.ndarray) -> bool:
    """Whether the rows taken as exact pile up at the top, as when a study ends, and no others."""
    counts = np.unique(y[exact], return_counts=True)[1]
    top = y == y.max()
    return bool(exact[top].all() and top.sum() >= max(_HEAP, 3 * counts[:-1].max(initial=0)))


def _doubt(name: str, y: np.ndarray, sides: np.ndarray) -> str | None:
    exact = sides == 0
    if _on_the_other_side(y, sides == 1, exact):
        return "The rows that it marks as right-censored have the lowest values."
    if _on_the_other_side(-y, sides == -1, exact):
        return "The rows that it marks as left-censored have the highest values."
    if (sides < 0).any() or not sides.any():
        return None
    if _ends_in_heap(y, exact):
        return "The rows that it leaves exact pile up at the highest value, as censored ones do."
    if exact.sum() >= _HEAP and y[exact].max() <= y[~exact].min() and len(set(y[exact])) == 1:
        return "The rows that it leaves exact all have the lowest value, as censored ones do."
    words = " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    if _BELOW.search(words):
        return "Its name says that it marks values below a limit, but 1 means right-censored."
    if _EVENT.search(words) and not _NEGATED.search(words):
        return "Its name says that it marks events, but 1 means censored."
    return None


def _check_sides(flag: pd.Series, y: np.ndarray, at_limit: np.ndarray) -> None:
    """Rows `at_limit` have their side confirmed by `left` or `right`, and are no evidence."""
    name, sides = str(flag.name), marked_sides(flag)
    if STATED.fullmatch(name):
        return
    in_words = isinstance(flag.iloc[0], str) and flag.iloc[0].strip().isalpha()
    if not (doubt := _doubt("" if in_words else name, y[~at_limit], sides[~at_limit])):
        return
    value = {s: shown(flag.iloc[(sides == s).argmax()]) for s in np.unique(sides).tolist()}
    column = "flag" if name in ARRAYS else name

    def stating(**marks: int) -> Argument:
        parts = (f"{value[side]}:{word}" for word, side in marks.items() if side in value)
        return Argument("censored", f"{column}={','.join(parts)}")

    start = " Make it a column, such as 'flag', and say" if name in ARRAYS else " Say"
    swapped = Message(
        *(", ", stating(right=0), " or ", stating(left=0)),
        f" if {value.get(1)} marks an event or an exact value",
    )
    raise InputError(
        *(named("censored", name), " seems to be misread. ", doubt, start),
        *(" which value is censored on which side: ", stating(left=1, right=-1)),
        *(" if the sides are the other way round", swapped if set(value) == {0, 1} else ""),
        *(", or ", stating(right=1, left=-1), " if it is right as it is."),
    )


def _refuse_unlogged(given: str, name: str, y: np.ndarray, limit: np.ndarray | float) -> None:
    with np.errstate(all="ignore"):
        reached = [np.isclose(y, log(limit), 1e-6, 0) for log in (np.log, np.log10, np.log1p)]
    if "log" in name and any((rows & (y != 0)).any() for rows in reached):
        found = f" is in other units than {name!r}, which reaches its log. Give the limit's log."
        raise InputError(given, found)


def check_limits(frame: ModelFrame, y: np.ndarray) -> None:
    """A limit that censors nothing is usually in other units than the response `y`."""
    limits, name, at_limit = frame.limits, str(frame.response.name), np.zeros(len(y), bool)
    for side, end, value in (("left", "smallest", y.min()), ("right", "largest", y.max())):
        column = limits.ends.get(side)
        limit = frame.frame[column].to_numpy(float) if column else limits.shared[side]
        at_limit |= (reached := y == limit)
        # The left limit defaults to 0, so a model of top-coded data may have it unintentionally.
        top_coded = y.max() == limits.shared["right"] or limits.ends
        if (
            reached.any()
            or getattr(limits, side) is None
            or (side == "left" and limits.left == 0 and top_coded)
        ):
            continue
        if column:
            _refuse_unlogged(named(side, column), name, y, limit)
            warn(Message("No row is censored at ", named(side, column), f". {_UNITS}"))
            continue
        count, given = (
            int((y == value).sum()),
            Argument(side, int(limit) if limit % 1 == 0 else limit),
        )
        heap = f": the {end} value of {name!r} is {value:g}, in {counted(count, 'row')}. {_UNITS} "
        found = Message("No row is censored at ", given, heap)
        mend = Message("If those rows are censored, give ", Argument(side, float(value)), ". ")
        none = "If nothing is censored on that side, the model needs no limit there."
        if count >= max(_HEAP, 2 * int(np.unique(y[y != value], return_counts=True)[1].max())):
            raise InputError(found, mend, none)
        _refuse_unlogged(given, name, y, limit)
        warn(Message(found, mend if count > 1 else "", none))
    if limits.censored is not None:
        _check_sides(frame.frame[limits.censored], y, at_limit)
