"""Noticing values that stand for no answer, such as "Don't know", among the rows of a model."""

import re

import pandas as pd

from quantilezoo._warnings import listed, warn

_NO_ANSWER = re.compile(r"don'?t know|refused|no answer|not applicable", re.IGNORECASE)


def warn_of_non_answers(frame: pd.DataFrame) -> None:
    """`frame` has the fitted rows of the columns that the formula uses."""
    for name, column in frame.select_dtypes("category").items():
        if found := [level for level in column.unique() if _NO_ANSWER.fullmatch(str(level))]:
            warn(
                f"Column {name!r} has {listed(found)} in {column.isin(found).sum():,} rows, which "
                "is used as an answer. If it means no answer, make it missing."
            )
