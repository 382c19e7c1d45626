"""A variable's values, in the forms that formulaic builds columns from."""

from typing import NoReturn

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor
from formulaic.utils.cast import as_columns

from quantilezoo._formula.formulas.operators import Value, kind_of, labels_of
from quantilezoo._formula.formulas.variables import Variable
from quantilezoo._formula.frames import in_rows, is_time
from quantilezoo._labels import spelt
from quantilezoo._messages import Column, InputError, Message


def unwrapped(values: Value) -> Value:
    return values.__wrapped__ if isinstance(values, FactorValues) else values


def is_categorical(values: Value) -> bool:
    if isinstance(values, FactorValues):
        return values.__formulaic_metadata__.kind is Factor.Kind.CATEGORICAL
    labels = isinstance(values, pd.Series | pd.Categorical) and kind_of(values) == "O"
    return labels and not is_time(values)


def table_of(values: Value) -> np.ndarray:
    """As (row, column): numbers, or the labels of categories."""
    if is_categorical(values):
        return pd.Series(unwrapped(values)).to_numpy(object)[:, None]
    columns = as_columns(unwrapped(values))
    if isinstance(columns, dict):
        return np.column_stack([table_of(column) for column in columns.values()])
    return np.asarray(columns, dtype=float)[:, None]


def refuse_times(role: str, name: str, column: Value) -> NoReturn:
    x, subject = spelt(name), Message(f"{role} ", Column(name))
    if kind_of(column) == "m":
        raise InputError(subject, f" holds durations. Write I({x}.dt.days) to count days.")
    trend = f"I({x}.dt.year)" + f" or I(({x} - {x}.min()).dt.days)" * (kind_of(column) == "M")
    raise InputError(
        subject,
        f" holds dates, which are neither numbers nor categories. Write C({x}) for a term for each "
        f"date, C({x}.dt.month) for seasons, or {trend} for a trend.",
    )


def usable(variable: Variable, values: Value, frame: pd.DataFrame, rules: int) -> Value:
    """Refuses what is not one number, or one label, for each row."""
    inner, label = unwrapped(values), variable.label
    if not isinstance(inner, dict) and np.shape(inner)[:1] != (len(frame),):
        many = "gives too few or too many values"
        problem = many if np.ndim(inner) else "is constant: it gives one value"
        raise InputError(f"{label!r} {problem}, not one for each of the {len(frame):,} rows.")
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "UT":
        values = pd.Series(values.astype(object))
    if is_categorical(values):
        return values
    if is_time(inner):
        name = next((n for n in variable.values if n in frame and is_time(frame[n])), None)
        if variable.bare is not None and name is not None:
            refuse_times("Column", name, inner)
        raise InputError(
            f"{label!r} gives dates or durations, not numbers. Take .dt.year of a date, or "
            ".dt.days of a duration."
        )
    # A product of two integer columns could wrap round.
    if rules > 1 and kind_of(values) == "i" and not isinstance(values, FactorValues):
        return values.astype(float)
    return values


def within_levels(values: Value, levels: list[object] | None) -> Value:
    """Without the declared categories that have no rows and no term, which pandas objects to."""
    inner = unwrapped(values)
    if levels is None or labels_of(inner) in (None, levels):
        return values
    inner = pd.Series(inner).cat.remove_unused_categories()
    if isinstance(values, FactorValues):
        return FactorValues(inner, metadata=values.__formulaic_metadata__)
    return inner


def refuse_missing_labels(variable: Variable, values: Value, index: pd.Index) -> None:
    """formulaic would count a row with no label among the baseline."""
    if is_categorical(values) and (missing := np.asarray(pd.isna(unwrapped(values)))).any():
        mend = ", as for a value outside every band. Cover those values, or leave those rows out."
        raise InputError(variable.named, " has no category ", in_rows(index, missing), mend)
