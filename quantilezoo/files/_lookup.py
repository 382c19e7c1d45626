"""Codes and labels, matched to the values that a column really holds."""

from collections.abc import Iterable
from contextlib import suppress

import pandas as pd

from quantilezoo._labels import shown
from quantilezoo.files._columns.conforming import Levels
from quantilezoo.files._notes import Fitted, fitted_columns
from quantilezoo.files._options import several
from quantilezoo.files._text.anchors import words_of
from quantilezoo.files._text.spelling import TRUTH
from quantilezoo.files._wording import no_column, notify


def _literal(text: str) -> object:
    """A whole number, another number or a truth value, if the text spells one."""
    for kind in (int, float):
        with suppress(ValueError):
            value = kind(text)
            return int(value) if value % 1 == 0 else value
    return TRUTH.get(text.lower(), text)


def _among_numbers(text: str, column: Fitted) -> tuple[object, object, object]:
    codes = [k for k, label in column.notes.labels.items() if text in (label, words_of(label))]
    held = (column.values == (value := _literal(text))).any()
    return value if held else None, codes[0] if len(codes) == 1 else None, value


def lookup(data: pd.DataFrame, column: str, values: Iterable[str | float]) -> list[object]:
    """Find the values that codes or labels stand for, to pass as `event` or `categories`.

    Parameters
    ----------
    data : DataFrame
        What `read` gave, or the `data` of a model of it.
    column : str
        The column whose values are to be found.
    values : list
        Codes or labels. One that matches nothing is given back, for a model to refuse by name.

    Returns
    -------
    list
        For each of `values`, what the column holds for it.

    Examples
    --------
    >>> import pandas as pd, quantilezoo as qz
    >>> data = pd.DataFrame({"health": ["1 - Poor", "2", "3 - Good"]})
    >>> qz.files.lookup(data, "health", [3, "Poor"])
    ['3 - Good', '1 - Poor']
    """
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a DataFrame, as read() gives, not {type(data).__name__}.")
    if column not in data:
        raise no_column("column", str(column), list(map(str, data)))
    held, texts = fitted_columns(data[column].to_frame())[column], [*map(shown, several(values))]
    # Each text gives three candidates: the value that it spells, the value whose code or label it
    # is, and the text itself.
    if held.is_numeric:
        found = [_among_numbers(text, held) for text in texts]
    else:
        levels = Levels(held)
        found = [(levels.by_label(text, None), levels.by_code(text, None), text) for text in texts]
    direct, other = [each[0] for each in found], [each[1] for each in found]
    # Where the labels are numerals too, the reading that fits every value is the one meant.
    if None in direct and None not in other:
        return other
    if None not in [*direct, *other] and direct != other:
        taken, left = ("codes", "labels") if held.is_numeric else ("labels", "codes")
        notify(
            f"{' '.join(texts)} is matched to the column's {taken}. Its {left} would give "
            f"{' '.join(map(shown, other))}."
        )
    return [next(value for value in each if value is not None) for each in found]
