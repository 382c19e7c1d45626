"""Recognise a row that summarises the others."""

import math
import re

import numpy as np
import pandas as pd

from quantilezoo._messages import Argument, Message
from quantilezoo._non_answers import row_of_totals
from quantilezoo.files._text.numerals import DECIMAL_MARKS, Cell, read_number, read_numbers
from quantilezoo.files._text.spelling import tidy_all
from quantilezoo.files._wording import data_row, notify

SUMMARY_LABEL = re.compile(
    r"((grand )?total[es]?|sum|summe|gesamt|totaal|average|mean):?", re.IGNORECASE
)
KEEPING = Message(" ", Argument("keep_totals", True), " keeps it.")


def ends_in_summary(cells: list[Cell]) -> bool:
    """Say whether the last cell is the sum or the mean of the others, perhaps rounded."""
    *above, last = tidy_all(cells)
    for mark in DECIMAL_MARKS:
        values, stated = read_numbers(above, mark), read_number(last, mark)
        values = values[np.isfinite(values)]
        if len(np.unique(values)) > 1 and any(
            stated and math.isclose(stated, summary, rel_tol=1e-3)
            for summary in (values.sum(), values.mean())
        ):
            return True
    return False


def without_totals(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out a row that has no label, but whose figures show that it holds totals."""
    if (at := row_of_totals(frame)) is None:
        return frame
    notify("The totals of the other rows are in ", data_row(at), ", which is left out.", KEEPING)
    return frame[np.arange(len(frame)) != at]
