"""Noticing values that stand for no answer, such as "Don't know" or -9. Nothing is removed."""

import numpy as np
import pandas as pd

from quantilezoo._non_answers.codes import codes_among_words, codes_set_apart
from quantilezoo._non_answers.labels import labels_of_no_answer
from quantilezoo._warnings import NonAnswers, warn_of

__all__ = ["labels_of_no_answer", "non_answers_in", "warn_of_non_answers"]


def non_answers_in(column: pd.Series) -> dict[str | float, int]:
    """The labels and codes that seem to mean no answer, each with its number of rows."""
    if column.dtype.kind in "iuf":
        codes = codes_set_apart(column.to_numpy(float, na_value=np.nan))
        return {int(code) if code.is_integer() else code: rows for code, rows in codes.items()}
    if column.dtype.kind != "O":
        return {}
    counts = column.value_counts(sort=False)
    rows = {level: count for level, count in counts.items() if count}
    found: set[object] = set(labels_of_no_answer(v for v in rows if isinstance(v, str)))
    # Levels may be codes too, kept as numbers or as text.
    numbers = pd.to_numeric(pd.Series(list(map(str, rows))), errors="coerce").to_numpy(float)
    apart = set(codes_set_apart(np.repeat(numbers, list(rows.values()))))
    if np.isnan(numbers).sum() > len(found):
        apart |= codes_among_words(numbers[~np.isnan(numbers)])
    found |= {level for level, number in zip(rows, numbers, strict=True) if number in apart}
    return {level: count for level, count in rows.items() if level in found}


def warn_of_non_answers(frame: pd.DataFrame) -> None:
    """`frame` has the fitted rows of the columns that the model uses."""
    for name, column in frame.items():
        if rows := non_answers_in(column):
            cells = f"data[{name!r}]"
            # A category that was only emptied would still ask for a cut-point.
            ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
            mend = (
                f"{cells}.cat.remove_categories({list(rows)})"
                if ordered
                else f"{cells}.mask({cells}.isin({list(rows)}))"
            )
            warn_of(NonAnswers(str(name), rows), f"set {cells} = {mend}")
