"""Users' frames, brought to plain NumPy columns and categoricals with nothing recoded."""

from collections.abc import Collection, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quantilezoo._labels import spelt
from quantilezoo._limits import MAX_ROWS
from quantilezoo._warnings import listed, warn
from quantilezoo.models._data.rounding import EXACT_IN_A_FLOAT


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas view of the data, which later changes to the caller's frame do not reach."""
    if type(data).__module__.startswith("polars"):
        data = _from_polars(data.lazy().collect())
    elif isinstance(data, dict):
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a pandas or Polars DataFrame, not {type(data).__name__}.")
    if len(data) > MAX_ROWS:
        raise ValueError(f"data has {len(data):,} rows, and the limit is {MAX_ROWS:,}.")
    return data.copy(deep=False)


def _polars_column(column: Any) -> ArrayLike:
    kind = column.dtype
    if kind.is_nested() or str(kind).endswith("Int128"):
        return pd.Series(column.to_list(), dtype=object)
    if kind.is_integer() and column.null_count():  # NumPy would take them through floats.
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    values = column.to_numpy()
    if str(kind).startswith("Enum"):
        return pd.Categorical(values, kind.categories.to_list(), ordered=True)
    if zone := getattr(kind, "time_zone", None):
        return pd.DatetimeIndex(values, tz="UTC").tz_convert(zone)
    return values


def _from_polars(data: Any) -> pd.DataFrame:
    """Column by column, which needs no Arrow and keeps an Enum's order."""
    return pd.DataFrame({column.name: _polars_column(column) for column in data})


def _hint(name: str, known: list[str]) -> str:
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
            raise ValueError(f"The data have no column {name!r}. {_hint(name, known)}")
        if known.count(name) > 1:
            raise ValueError(f"The data have more than one column named {name!r}. Rename them.")
    return data[list(names)]


def missing_cells(frame: pd.DataFrame) -> pd.DataFrame:
    """`isna`, and also the NaNs that Arrow and masked floats hold apart from their nulls."""
    missing = frame.isna()
    for name in frame.columns:
        if pd.api.types.is_float_dtype(frame[name].dtype):
            missing[name] = np.isnan(frame[name].to_numpy(float, na_value=np.nan))
    return missing


def complete_rows(frame: pd.DataFrame) -> np.ndarray:
    """Which rows have no missing value. Warns of the others, and counts them by column."""
    missing = missing_cells(frame)
    kept = ~missing.any(axis=1).to_numpy()
    counts = ", ".join(f"{name}: {count}" for name, count in missing.sum().items() if count)
    if not kept.any():
        raise ValueError(
            f"The data have no complete row{f' (missing in {counts})' * bool(counts)}."
        )
    if counts:
        warn(f"Dropped {(~kept).sum():,} of {len(kept):,} rows with missing values ({counts}).")
    return kept


def row_name(index: pd.Index, position: Any) -> str:
    return f"row {listed([index[position]])}"


def _as_categorical(column: pd.Series) -> pd.Series:
    values = column.to_numpy(object)
    if pd.api.types.infer_dtype(values) not in ("string", "interval", "time"):
        odd = next((i for i, v in enumerate(values) if not isinstance(v, str)), 0)
        other = next((i for i, v in enumerate(values) if type(v) is not type(values[odd])), odd)
        cells = (f"{values[i]!r} in {row_name(column.index, i)}" for i in sorted({odd, other}))
        raise ValueError(
            f"Column {column.name!r} must hold numbers, text or dates, but has "
            f"{' and '.join(cells)}. Convert it to one of those."
        )
    return pd.Series(pd.Categorical(values), column.index, name=column.name)


def is_time(values: Any) -> bool:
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
        raise ValueError(
            f"Column {column.name!r} mixes time zones or kinds of date. Convert it to one."
        ) from None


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
        if keep_integers or EXACT_IN_A_FLOAT < size < 2**63:
            return column.astype(np.int64)
    if kind not in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return _as_categorical(column)
    column = column.astype(float)
    if (infinite := np.isinf(column.to_numpy())).any():
        raise ValueError(
            f"Column {column.name!r} is infinite in {row_name(column.index, infinite.argmax())} "
            f"({infinite.sum()} in all). Correct those values, or set them to NaN to drop the rows."
        )
    return column


def refuse_numbers_as_text(column: pd.Series) -> None:
    """A column of numbers with a stray word must not pass for a factor."""
    numeric = pd.to_numeric(column.cat.categories, errors="coerce").notna()[column.cat.codes]
    if numeric.mean() < 0.8:
        return
    stray = ""
    if not numeric.all():
        first = numeric.argmin()
        stray = f", because of {column.iloc[first]!r} in {row_name(column.index, first)}"
    raise ValueError(
        f"Column {column.name!r} holds numbers as text{stray}. Make it numeric, or write "
        f"C({spelt(str(column.name))}) if its values are categories."
    )


def tidy(frame: pd.DataFrame, labels: Collection[str], factors: Collection[str]) -> pd.DataFrame:
    """Plain columns. `labels` may be used as categories; `factors` are if they are text."""
    columns = {}
    for name in frame.columns:
        column = plain(frame[name], keep_integers=name in labels)
        from_text = column.dtype == "category" and frame[name].dtype != "category"
        if from_text and name in factors and name not in labels:
            refuse_numbers_as_text(column)
        columns[name] = column.array
    return pd.DataFrame(columns, index=frame.index, copy=False)


def drop_unused_levels(column: pd.Series) -> pd.Series:
    used = column.cat.remove_unused_categories()
    if unused := [level for level in column.cat.categories if level not in used.cat.categories]:
        warn(
            f"Column {column.name!r} has no rows at the levels {listed(unused)}, which get no term."
        )
    return used
