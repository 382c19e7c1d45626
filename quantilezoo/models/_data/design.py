"""A formula applied to a frame: the rows used, the response and the matrices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula

from quantilezoo._warnings import listed
from quantilezoo.models._data import frames
from quantilezoo.models._data.formula import (
    Parts,
    Usage,
    callers_functions,
    factors_of,
    is_built_in,
    parse,
    split,
    usage_of,
)
from quantilezoo.models._data.matrices import Matrix
from quantilezoo.models._parts.rows import Rows

#: The columns under which an offset or clusters that came as arrays are kept.
OFFSET, CLUSTER = "(offset)", "(cluster)"


def _single(text: str, role: str) -> SimpleFormula:
    parsed = parse(f"0 + {text}")
    if role == "endogenous variable" and len(parsed) > 1:
        raise ValueError(f"{text!r} names two endogenous variables or more; one is supported.")
    if len(parsed) != 1 or len(parsed[0].factors) != 1:
        raise ValueError(f"The {role} {text!r} must be one variable. Put arithmetic inside I().")
    return parsed


def _columns_of(*formulas: SimpleFormula | None) -> list[str]:
    return list(usage_of(*factors_of(*formulas)).values)


class Formulas:
    """The parsed parts of a model's formula. Making them evaluates nothing."""

    def __init__(self, formula: str, offset: str | None, columns: list[str]) -> None:
        self.parts: Parts = split(formula)
        self.response = _single(self.parts.response, "response")
        self.offset = self.endogenous = self.instruments = self.first_stage = None
        if offset is not None:
            self.offset = _single(f"`{offset}`" if offset in columns else offset, "offset")
        if self.parts.endogenous is not None:
            self.endogenous = _single(self.parts.endogenous, "endogenous variable")
            self.instruments = parse(f"0 + {self.parts.instruments} - 1")
        taken = _columns_of(self.response, self.offset, self.instruments)
        self.regressors = parse(self.parts.regressors, [c for c in columns if c not in taken])
        if self.endogenous is not None and self.instruments is not None:
            self.first_stage = self._first_stage(self.endogenous, self.instruments)

    def _first_stage(self, endogenous: SimpleFormula, instruments: SimpleFormula) -> SimpleFormula:
        exogenous = [term for term in self.regressors if term not in endogenous]
        if not len(instruments):
            raise ValueError(f"[{endogenous} ~ {self.parts.instruments}] names no instrument.")
        if twice := [str(term) for term in instruments if term in self.regressors]:
            raise ValueError(
                f"The instrument {listed(twice)} is also a regressor. An instrument must be "
                "left out of the second stage."
            )
        first_stage = SimpleFormula([*exogenous, *instruments])
        if shared := set(_columns_of(endogenous)) & set(_columns_of(first_stage)):
            raise ValueError(
                f"The endogenous variable {listed(shared)} also enters another term, which would "
                "be a second endogenous variable; one is supported."
            )
        return first_stage

    def usage(self, response: bool = True) -> Usage:
        left = self.response if response else None
        return usage_of(*factors_of(left, self.regressors, self.instruments, self.offset))


def _with_array(data: pd.DataFrame, name: str, values: Any) -> tuple[pd.DataFrame, str | None]:
    """Keep an argument that came as an array in a column, so that rows are dropped together."""
    if values is None or isinstance(values, str):
        return data, values
    role = name.strip("()")
    if np.ndim(values) != 1 or len(values) != len(data):
        raise ValueError(
            f"{role} must be a column's name or one value for each of the {len(data):,} rows."
        )
    if isinstance(values, pd.Series) and not values.index.equals(data.index):
        raise ValueError(f"{role} is a Series with another index than the data's. Align it first.")
    return data.assign(**{name: pd.Series(values).array}), name


class Design:
    def __init__(
        self,
        formula: str,
        data: Any,
        offset: Any = None,
        cluster: Any = None,
        context: Mapping[str, Any] | None = None,
    ) -> None:
        data, self.offset_name = _with_array(frames.as_frame(data), OFFSET, offset)
        data, self.cluster_name = _with_array(data, CLUSTER, cluster)
        self.source = data
        columns = [c for c in data.columns if isinstance(c, str) and c != self.cluster_name]
        self.formulas = formulas = Formulas(formula, self.offset_name, columns)
        usage, right = formulas.usage(), formulas.usage(response=False)
        outside = [*usage.functions, *(name for name in usage.values if name not in data)]
        self.context = {**callers_functions(outside), **(context or {})}
        self.columns = self._data_columns(usage)
        self.predictors = self._data_columns(right)
        self.second_stage_columns = _columns_of(formulas.regressors, formulas.offset)
        left = usage_of(*factors_of(formulas.response))
        if again := left.bare & set(self.predictors):
            raise ValueError(f"The response {listed(again)} also stands on the right of '~'.")

        extra = [name for name in [self.cluster_name] if name and name not in self.columns]
        frame = frames.select(data, self.columns + extra)
        self.kept = frames.complete_rows(frame)
        self.labels = usage.coded | left.bare | set(extra)
        self.frame = frames.tidy(
            frame if self.kept.all() else frame[self.kept], self.labels, right.bare
        )
        self.factors = [n for n in self.predictors if n in usage.coded or self.is_text(n)]
        for name in filter(self.is_text, self.predictors):
            self.frame[name] = frames.drop_unused_levels(self.frame[name]).array

        if left.bare:
            self.response = self.frame[next(iter(left.bare))]
        else:
            values = self._column(formulas.response, "response").values[:, 0]
            self.response = pd.Series(values, self.frame.index, name=formulas.parts.response)
        self.regressors = Matrix(formulas.regressors, self.frame, self.context)
        if not self.regressors.names:
            raise ValueError("The formula has no terms. Write 1 for an intercept.")
        self.offset = self.endogenous = self.first_stage = None
        if formulas.offset is not None:
            self.offset = self._column(formulas.offset, "offset")
        if formulas.endogenous is not None:
            self.endogenous = self._column(formulas.endogenous, "endogenous variable")
            self.first_stage = Matrix(formulas.first_stage, self.frame, self.context)

    def _data_columns(self, usage: Usage) -> list[str]:
        if unknown := [f for f in usage.functions if not is_built_in(f) and f not in self.context]:
            raise ValueError(
                f"The formula calls {listed(unknown)}, which is not a known transform. "
                "Pass it as context={name: function}."
            )
        return [
            name
            for name in usage.values
            if name in self.source
            or name in usage.bare
            or not (name in self.context or is_built_in(name))
        ]

    def _column(self, formula: SimpleFormula, role: str) -> Matrix:
        usage = usage_of(*factors_of(formula))
        if not any(map(self.is_text, usage.bare)) and not usage.coded:
            matrix = Matrix(formula, self.frame, self.context)
            if len(matrix.names) == 1:
                return matrix
        raise ValueError(
            f"The {role} '{formula}' must be one continuous numeric column, not binary labels "
            "or categories."
        )

    def is_text(self, name: str) -> bool:
        return self.frame[name].dtype == "category"

    def rows(self, frame: pd.DataFrame | None = None) -> Rows:
        """The matrices at the fitted rows, or at a frame that `conform` returned."""

        def values(matrix: Matrix | None, flat: bool = False) -> Any:
            if matrix is None:
                return None
            found = matrix.values if frame is None else matrix.at(frame)
            return found[:, 0] if flat else found

        return Rows(
            x=values(self.regressors),
            offset=values(self.offset, flat=True),
            z=values(self.first_stage),
            d=values(self.endogenous, flat=True),
        )

    def conform_column(self, column: pd.Series) -> pd.Series:
        """New values of a column in the type it was fitted with. Unseen levels are refused."""
        name, fitted = column.name, self.frame[column.name]
        column = frames.plain(column, keep_integers=name in self.labels)
        if name in self.factors:
            levels = fitted.unique().tolist()
            if unseen := [level for level in column.unique().tolist() if level not in levels]:
                raise ValueError(
                    f"Column {name!r} has the level {listed(unseen)}, which the fit never saw. "
                    f"Its levels are {listed(levels)}."
                )
            return column.astype(object).astype(fitted.dtype)
        if column.dtype == "category":
            raise ValueError(f"Column {name!r} was fitted as numbers, and is now text.")
        return column if fitted.dtype == bool else column.astype(float)

    def conform(self, data: Any, offset: Any = None) -> tuple[pd.DataFrame, np.ndarray, pd.Index]:
        """New data's complete rows, which rows those are, and the index of them all."""
        data = frames.as_frame(data)
        if offset is not None and self.offset_name != OFFSET:
            raise ValueError("offset is only for a model that was given its offset as an array.")
        if self.offset_name == OFFSET:
            if offset is None or isinstance(offset, str):
                raise ValueError("The model's offset was an array, so pass one as offset= too.")
            data = _with_array(data, OFFSET, offset)[0]
        frame = frames.select(data, self.predictors)
        kept = ~frames.missing_cells(frame).any(axis=1).to_numpy(bool)
        frame = frame[kept]
        columns = {name: self.conform_column(frame[name]).array for name in frame if kept.any()}
        return pd.DataFrame(columns, index=frame.index), kept, data.index

    def clusters(self, cluster: Any) -> np.ndarray | None:
        """A code for each fitted row's cluster."""
        cluster = self.cluster_name if cluster is None else cluster
        if cluster is None:
            return None
        if not isinstance(cluster, str) and np.ndim(cluster) and len(cluster) != len(self.kept):
            data, name = _with_array(self.frame, CLUSTER, cluster)
        else:
            data, name = _with_array(self.source, CLUSTER, cluster)
        column = frames.select(data, [str(name)])[name]
        codes = pd.factorize(column if len(column) == len(self.frame) else column[self.kept])[0]
        if (codes < 0).any():
            raise ValueError(
                f"The cluster {name!r} is missing in {(codes < 0).sum()} of the fitted rows. Give "
                "cluster= to the model, which drops those rows before the fit."
            )
        if codes.max() == 0:
            raise ValueError(f"The cluster {name!r} has one value. Two clusters are the least.")
        return codes
