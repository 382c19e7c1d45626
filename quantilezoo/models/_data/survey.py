"""How the rows were sampled: their clusters, weights, frequencies and strata."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from quantilezoo._limits import MAX_ROWS, require_memory
from quantilezoo._messages import Argument, InputError, Message
from quantilezoo._warnings import listed
from quantilezoo.models._data import frames
from quantilezoo.models._data.by_row import PerRow, named, with_array

_Given = TypeVar("_Given", covariant=True)


class Survey(NamedTuple, Generic[_Given]):
    """A model's arguments of these names, or the columns that hold them."""

    cluster: _Given | None = None
    weights: _Given | None = None
    frequencies: _Given | None = None
    strata: _Given | None = None


def in_columns(data: pd.DataFrame, given: Survey[PerRow]) -> tuple[pd.DataFrame, Survey[str]]:
    names = []
    for argument, values in given._asdict().items():
        data, name = with_array(data, argument, values)
        if name == "" and argument != "cluster":
            raise InputError(Argument(argument), " is empty. Name a column, or leave it out.")
        names.append(name)
    return data, Survey(*names)


def _amounts(frame: pd.DataFrame, argument: str, name: str | None) -> np.ndarray:
    """The weights or the frequencies, checked, with NaN for a missing one. By default, ones."""
    if name is None:
        return np.ones(len(frame))
    column = frame[name]
    given = ~frames.missing_cells(frame[[name]])[name].to_numpy(bool)

    def refuse(bad: np.ndarray, need: str) -> None:
        if bad.any():
            value, rows = listed([column.iloc[bad.argmax()]]), frames.in_rows(frame.index, bad)
            raise InputError(named(argument, name), f" must be {need}, not {value} as ", rows, ".")

    values, plain = np.full(len(frame), np.nan), column[given]
    plain = plain.astype(object) if plain.dtype == "category" else plain
    kinds = "integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"
    if pd.api.types.infer_dtype(plain) not in kinds:
        odd = given & pd.to_numeric(column.astype(str), errors="coerce").isna().to_numpy()
        refuse(odd if odd.any() else given, "numbers")
    values[given] = plain.to_numpy(float)
    refuse(np.isinf(values), "finite")
    refuse(values < 0, "zero or more")
    if argument == "frequencies":
        refuse(given & (values != values.round()), "whole numbers (others may be weights)")
    return values


def rows_in_use(frame: pd.DataFrame, survey: Survey[str]) -> tuple[np.ndarray, np.ndarray]:
    """The rows to fit, and those of weight 0, which belong to the design alone.

    Neither those nor the rows of frequency 0 need the values that only the formula reads.
    """
    weights = _amounts(frame, "weights", survey.weights)
    frequencies = _amounts(frame, "frequencies", survey.frequencies)
    placed = ~frames.missing_cells(frame[[*dict.fromkeys(filter(None, survey))]]).any(axis=1)
    outside = placed.to_numpy(bool) & (weights == 0) & (frequencies > 0)
    idle = outside | (frequencies == 0)
    kept = frames.complete_rows(frame, idle)
    if not kept.any():
        argument = "weights" if outside.any() else "frequencies"
        which = "every row" if idle.all() else "every complete row"
        subject = named(argument, getattr(survey, argument))
        raise InputError(subject, f" is 0 in {which}, so there is nothing to fit.")
    return kept, outside


def repeats_of(frame: pd.DataFrame, name: str) -> np.ndarray:
    """How often each of the complete rows is to be repeated."""
    frequencies = frame[name].to_numpy(float)
    mend = Message(
        "If they say how many people of a population each row stands for, give them as ",
        Argument("weights", ""),
        ".",
    )
    if (total := frequencies.sum()) > MAX_ROWS:
        size = f" add up to {total:,.0f} rows, and the limit is {MAX_ROWS:,}. "
        raise InputError(named("frequencies", name), size, mend)
    require_memory(4.0 * total * (frame.shape[1] + 2), "Repeating the rows", mend)
    return frequencies.astype(np.int64)


def scaled(weights: np.ndarray) -> np.ndarray:
    """The weights scaled to a mean of 1, in such a way that none underflows to zero."""
    relative = np.maximum(weights / weights.max(), 1e-100)
    return relative / relative.mean()
