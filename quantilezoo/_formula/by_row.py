"""Arguments that are a column's name, or one value for each row."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from quantilezoo._messages import Argument, Column, InputError, Message

PerRow: TypeAlias = str | np.ndarray | pd.Series | Sequence[float | str] | None


def kept_as(argument: str) -> str:
    """The column under which an argument is kept if it came as an array."""
    return f"({argument})"


OFFSET = kept_as("offset")
#: The column that holds the data's index, where that serves as the time.
INDEX = kept_as("index")
#: The arguments that several clusterings are kept as.
CLUSTERS = ["cluster", "cluster 2", "cluster 3", "cluster 4"]
_OTHERS = "weights", "frequencies", "strata", "time", "left", "right", "censored"
#: The columns that hold any such argument but the offset.
ARRAYS = [*map(kept_as, (*CLUSTERS, *_OTHERS)), INDEX]


def named(argument: str, column: str) -> Message:
    """An argument with its column, as in "weights ('pw')"."""
    which = () if column in ARRAYS else (" (", Column(column), ")")
    return Message(Argument(argument), *which)


def with_array(
    data: pd.DataFrame, argument: str, values: PerRow
) -> tuple[pd.DataFrame, str | None]:
    """Keep an argument that came as an array in a column, so that rows are dropped together."""
    if values is None or isinstance(values, str):
        return data, values
    role, rows = Argument(argument.split()[0]), f"{len(data):,} rows"
    if np.ndim(values) != 1 or len(values) != len(data):
        raise InputError(role, f" must be a column's name or one value for each of the {rows}.")
    if isinstance(values, pd.Series) and not values.index.equals(data.index):
        raise InputError(role, " is a Series with another index than the data's. Align it first.")
    return data.assign(**{kept_as(argument): pd.Series(values).array}), kept_as(argument)
