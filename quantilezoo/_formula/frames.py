"""Users' frames, brought to plain NumPy columns and categoricals with nothing recoded."""

from collections.abc import Hashable, Sequence
from difflib import get_close_matches

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quantilezoo._labels import spelt
from quantilezoo._limits import MAX_ROWS
from quantilezoo._messages import Argument, Column, InputError, Message, Row, Unfitted
from quantilezoo._warnings import listed, warn

#: What pandas calls the columns that hold numbers.
NUMERIC = "integer", "floating", "mixed-integer-float", "decimal", "empty"


def as_frame(data: object) -> pd.DataFrame:
    """A pandas view of the data, which later changes to the caller's frame do not reach."""
    if not isinstance(data, pd.DataFrame | dict):
        other = nw.from_native(data, pass_through=True)
        if not isinstance(other, nw.DataFrame | nw.LazyFrame):
            problem = f" must be a pandas or Polars DataFrame, not {type(data).__name__}."
            raise TypeError(Message(Argument("data"), problem))
        other = other.collect() if isinstance(other, nw.LazyFrame) else other
        data = {name: _for_pandas(other.get_column(name)) for name in other.columns}
    frame = pd.DataFrame(data) if isinstance(data, dict) else data
    if len(frame) > MAX_ROWS:
        raise InputError(f"data has {len(frame):,} rows, and the limit is {MAX_ROWS:,}.")
    return frame.copy(deep=False)


def _for_pandas(column: nw.Series) -> ArrayLike:
    """narwhals' `to_pandas` needs PyArrow for Polars, and rounds long integers beside a null."""
    kind = column.dtype
    if kind.is_nested() or kind in (nw.Int128, nw.UInt128, nw.Time, nw.Unknown):
        return pd.Series(column.to_list(), dtype=object)
    if kind.is_integer() and column.null_count():
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    if isinstance(kind, nw.Enum):
        return pd.Categorical(column.to_numpy(), kind.categories, ordered=True)
    # The order of Polars' own Categorical is an accident, so it is taken as text.
    if kind == nw.Categorical and not column.implementation.is_polars():
        return column.to_frame().to_pandas()[column.name].array
    if zone := getattr(kind, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
    return column.to_numpy()


def bad_column(name: Hashable, *problem: str) -> InputError:
    return InputError("Column ", Column(name), " ", *problem)


def in_rows(index: pd.Index, bad: np.ndarray) -> Message:
    """The first of the `bad` rows, and their number."""
    return Message("in ", Row(index[bad.argmax()]), f" ({bad.sum()} in all)")


def _hint(name: str, data: pd.DataFrame) -> str:
    # The name that was meant may be among the columns of the file that were not read.
    unread = data.attrs.get("unread", ())
    if name in unread:
        return "The file has it, but it was not read. Name it in read()'s columns."
    known = [str(each) for each in (*data.columns, *unread)]
    head, _, tail = name.partition(".")
    if head == "i" and tail in known:  # as Stata marks a factor
        return f"For the categories of {tail!r}, write C({spelt(tail)})."
    if tail and head in known:
        return f"An expression goes inside I(), as in I({name})."
    if name in known:
        return "It has one whose name is not text. Rename it."
    folded = {other.casefold(): other for other in known}
    close = [folded[match] for match in get_close_matches(name.casefold(), folded, 1)]
    if not (close := close or [other for other in known if name in other.split()]):
        return f"It has {listed(known, 20)}."
    backticks = f" In a formula, write `{close[0]}` with the backticks."
    return f"Did you mean {close[0]!r}?" + backticks * (spelt(close[0]) != close[0])


def select(data: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    known = [str(name) for name in data.columns]
    for name in names:
        if name not in data.columns:
            raise InputError("The data have no column ", Column(name), f". {_hint(name, data)}")
        if known.count(name) > 1:
            problem = "The data have more than one column named "
            raise InputError(problem, Column(name), ". Rename them.")
    frame = data[list(names)]
    sparse = [name for name, kind in frame.dtypes.items() if isinstance(kind, pd.SparseDtype)]
    dense = {name: frame[name].sparse.to_dense() for name in sparse}
    return frame.assign(**dense) if dense else frame


def missing_cells(frame: pd.DataFrame) -> pd.DataFrame:
    """`isna`, and also the NaNs that Arrow and masked floats hold apart from their nulls."""
    missing = frame.isna()
    for name in frame.columns:
        if pd.api.types.is_float_dtype(frame[name].dtype):
            missing[name] = np.isnan(frame[name].to_numpy(float, na_value=np.nan))
    return missing


def complete_rows(frame: pd.DataFrame) -> np.ndarray:
    return ~missing_cells(frame).any(axis=1).to_numpy(bool)


def _cell(column: pd.Series, position: int) -> Message:
    return Message(f"{column.iloc[position]!r} in ", Row(column.index[position]))


def _as_categorical(column: pd.Series) -> pd.Series:
    values = column.to_numpy(object)
    if pd.api.types.infer_dtype(values) not in ("string", "interval", "time"):
        odd = next((i for i, v in enumerate(values) if not isinstance(v, str)), 0)
        other = next((i for i, v in enumerate(values) if type(v) is not type(values[odd])), odd)
        first, *rest = (_cell(column.astype(object), i) for i in sorted({odd, other}))
        found = Message(first, " and " * len(rest), *rest, ". Convert it to one of those.")
        raise bad_column(column.name, "must hold numbers, text or dates, but has ", found)
    return pd.Series(pd.Categorical(values), column.index, name=column.name)


def is_time(values: object) -> bool:
    """Whether a column or an array holds dates, periods or durations."""
    dtype = getattr(values, "dtype", None)
    return isinstance(dtype, pd.PeriodDtype) or getattr(dtype, "kind", "") in ("m", "M")


def _as_time(column: pd.Series) -> pd.Series:
    """In pandas' own types, whether Arrow or Python's date objects held it."""
    if is_time(column) and not isinstance(column.dtype, pd.ArrowDtype):
        return column
    values = column.astype(object).infer_objects()
    if is_time(values):
        return values
    try:
        return pd.to_datetime(values)
    except (ValueError, TypeError):
        problem = "mixes time zones or kinds of date. Convert it to one."
        raise bad_column(column.name, problem) from None


def plain(column: pd.Series, keep_integers: bool) -> pd.Series:
    """A complete column as floats, integers, booleans, times or a categorical.

    Integers become floats, unless they are labels or too long for a float to hold.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if "dictionary" in str(column.dtype):
        encoded = column.array.__arrow_array__().combine_chunks().to_pandas()
        return pd.Series(encoded.array, column.index, name=column.name)
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean":
        return column.astype(bool)
    if is_time(column) or kind in ("date", "datetime", "datetime64", "timedelta", "period"):
        return _as_time(column)
    if kind == "integer" and len(column):
        size = max(abs(int(column.min())), abs(int(column.max())))
        if keep_integers and size >= 2**63:
            return pd.Series(pd.Categorical(column.astype(object)), column.index, name=column.name)
        if keep_integers or 2**53 < size < 2**63:
            return column.astype(np.int64)
    if kind not in NUMERIC:
        return _as_categorical(column)
    column = column.astype(float)
    if (infinite := np.isinf(column.to_numpy())).any():
        mend = ". Correct those values, or set them to NaN to drop the rows."
        raise bad_column(column.name, "is infinite ", in_rows(column.index, infinite), mend)
    return column


def refuse_numbers_as_text(column: pd.Series) -> None:
    """A column of numbers with a stray word must not pass for a factor."""
    numeric = pd.to_numeric(column.cat.categories, errors="coerce").notna()[column.cat.codes]
    if numeric.mean() >= 0.8:
        stray = () if numeric.all() else (", because of ", _cell(column, numeric.argmin()))
        mend = f"Make it numeric, or write C({spelt(column.name)}) if its values are categories."
        raise bad_column(column.name, "holds numbers as text", *stray, ". ", mend)


def drop_unused_levels(column: pd.Series) -> pd.Series:
    used = column.cat.remove_unused_categories()
    if unused := [level for level in column.cat.categories if level not in used.cat.categories]:
        which = Unfitted(f"the levels {listed(unused)}", f"{len(unused):,} of its levels")
        subject = Message("Column ", Column(column.name))
        warn(Message(subject, " has no rows at ", which, ", which get no term."))
    return used
