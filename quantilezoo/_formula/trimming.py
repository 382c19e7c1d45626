"""A model's data without any label of a row or a level that was not fitted.

This is all that a saved or pickled fit may hold. A user who shares a fit to part of a survey does
not expect it to name the people who were left out.
"""

import ast
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from quantilezoo._formula.values import FittedVariable, agree, is_categorical, table_of
from quantilezoo._labels import level_name, shown
from quantilezoo._non_answers import labels_of_no_answer


def _spread(values: pd.Series | pd.Index, kept: np.ndarray) -> np.ndarray:
    found = np.full(len(kept), None)
    found[kept] = values.to_numpy(object)
    return found


class Trimmed(NamedTuple):
    """The fitted rows, and as little of the others as a survey's design can do with."""

    frame: pd.DataFrame
    #: Among the given rows: the fitted ones, those of weight 0, and all others in the design.
    kept: np.ndarray
    outside: np.ndarray
    unfitted: np.ndarray
    #: The clusters, strata and frequencies of the `unfitted` rows.
    places: list[pd.Series]
    #: The labels of all the given rows, if they are known.
    labels: pd.Index | None = None

    def as_fields(self) -> dict[str, Any]:
        """The fields of a `ModelFrame`, whose `source` has the fitted rows in their positions."""
        frame, kept, index = self.frame, self.kept, self.labels
        # An index that only counts the rows, from 0 or 1, gives the others their labels too.
        for start in (0, 1) if index is None and frame.index.dtype.kind in "iu" else ():
            if np.array_equal(frame.index, np.flatnonzero(kept) + start):
                index = pd.RangeIndex(start, len(kept) + start, name=frame.index.name)
        found = {"unrepeated": frame, "kept": kept, "outside": self.outside}
        if kept.all():
            return found | {"source": frame}
        nullable = {"int64": "Int64", "bool": "boolean"}
        source = frame.astype({k: nullable.get(str(t), t) for k, t in frame.dtypes.items()})
        source = source.set_axis(np.flatnonzero(kept)).reindex(range(len(kept)))
        for labels in self.places:
            values = _spread(frame[labels.name], kept)
            values[self.unfitted] = labels.to_numpy(object)
            source[labels.name] = pd.Series(values, dtype=object)
        if not (labelled := index is not None):
            levels = map(frame.index.get_level_values, range(frame.index.nlevels))
            spread = [pd.Index(_spread(k, kept), object, name=k.name) for k in levels]
            index = pd.MultiIndex.from_arrays(spread) if spread[1:] else spread[0]
        return found | {"source": source.set_axis(index), "labelled": labelled}


def _nameless(number: int) -> str:
    return f"(not fitted {number})"


def _own_labels(index: pd.Index) -> pd.Index:
    """A part of an index still holds the levels, categories or Arrow dictionary of the whole."""
    if isinstance(index, pd.MultiIndex):
        levels = map(index.get_level_values, range(index.nlevels))
        return pd.MultiIndex.from_arrays([*map(_own_labels, levels)], names=index.names)
    if isinstance(index, pd.CategoricalIndex):
        return index.remove_unused_categories()
    if isinstance(index.dtype, pd.ArrowDtype):
        return pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    return index


def _levels_named(fitted: FittedVariable) -> set[str]:
    """The constants of an expression, such as the B in grade >= "B"."""
    found = [
        each.value for each in fitted.variable.syntax().nodes if isinstance(each, ast.Constant)
    ]
    given = map(fitted.scope.context.get, fitted.variable.values)
    return {*map(level_name, [*found, *filter(pd.api.types.is_scalar, given)])}


def _gives_the_same(fitted: FittedVariable, frame: pd.DataFrame) -> bool:
    then = fitted.fitted()
    with suppress(ValueError):
        now = FittedVariable(fitted.variable, frame, fitted.scope, fitted.learned).fitted()
        return is_categorical(now) == is_categorical(then) and agree(table_of(now), table_of(then))
    return False


def _own_categories(
    frame: pd.DataFrame, name: str, variables: Sequence[FittedVariable]
) -> pd.Series:
    """The column with as little of its unused categories as the expressions in it can do with."""
    column, declared = frame[name], frame[name].cat.categories
    used = np.isin(np.arange(len(declared)), column.cat.codes)
    if used.all() or not variables:
        return column.cat.set_categories(declared[used])
    named = set[str]().union(*map(_levels_named, variables))
    used |= np.array([level_name(level) in named for level in declared])
    # A nameless level keeps its place in the order, which .cat.codes counts.
    blanked = [level if used[k] else _nameless(k) for k, level in enumerate(declared)]
    for trial in (
        column.cat.rename_categories(pd.Index(blanked, tupleize_cols=False)),
        column.cat.set_categories(declared[used]),
    ):
        if all(_gives_the_same(each, frame.assign(**{name: trial.array})) for each in variables):
            return trial
    return column


def fitted_frame(frame: pd.DataFrame, variables: Iterable[FittedVariable]) -> pd.DataFrame:
    """The frame that the `variables` were fitted to, with only the labels of its own rows."""
    expressions = [each for each in variables if each.variable.kind == "expression"]
    frame = frame.set_axis(_own_labels(frame.index))
    for name in frame.select_dtypes("category"):
        own = [each for each in expressions if name in each.variable.values]
        frame[name] = _own_categories(frame, name, own).array
    return frame


def anonymous(given: pd.Series, fitted: pd.Series, kept: np.ndarray, rows: np.ndarray) -> pd.Series:
    """The clusters or strata of some unfitted `rows`, named only where a fitted row shares them."""
    codes, labels = pd.factorize(given.iloc[np.r_[np.flatnonzero(kept), np.flatnonzero(rows)]])
    first = np.unique(codes[: len(fitted)], return_index=True)[1]
    names = [*fitted.iloc[first], *map(_nameless, range(len(labels) - len(first)))]
    return pd.Series(names, dtype=object, name=given.name).iloc[codes[len(fitted) :]]


def _own_value_labels(notes: object, column: pd.Series) -> object:
    """The labels of missing values and non-answers stay, since new files are read by them."""
    if not isinstance(notes, Mapping) or "labels" not in notes:
        return notes
    needed = {*map(shown, column.unique().tolist()), *notes.get("missing", ())}
    needed |= {*labels_of_no_answer([label for _, label in notes["labels"]])}
    labels = [[code, label] for code, label in notes["labels"] if {shown(code), label} & needed]
    return {key: value for key, value in {**notes, "labels": labels}.items() if value}


def fitted_record(record: object, frame: pd.DataFrame) -> object:
    """The record of how a file was read, without the value labels that no fitted row has."""
    if not isinstance(record, Mapping):
        return record
    notes = record["columns"]
    return {"columns": {k: _own_value_labels(notes[k], frame[k]) for k in notes if k in frame}}
