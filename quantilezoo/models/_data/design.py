"""A formula applied to a frame: the rows used, the response and the matrices."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from quantilezoo._numerics.rows import Rows
from quantilezoo.models._data import frames
from quantilezoo.models._data.conforming import conform
from quantilezoo.models._data.formulas.evaluation import Scope, Vetting
from quantilezoo.models._data.formulas.operators import Value
from quantilezoo.models._data.formulas.stages import Formulas
from quantilezoo.models._data.formulas.variables import (
    Terms,
    Variable,
    term_name,
    values_of,
    variables_of,
)
from quantilezoo.models._data.matrices import Matrix
from quantilezoo.models._data.readings import Learned, Reading
from quantilezoo.models._data.values import is_categorical

#: The columns under which an offset or clusters that came as arrays are kept.
OFFSET, CLUSTER = "(offset)", "(cluster)"


def with_array(data: pd.DataFrame, name: str, values: Any) -> tuple[pd.DataFrame, str | None]:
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


@dataclass(frozen=True)
class Table:
    """The data of a model."""

    #: Every row that was given, and which of them are complete.
    source: pd.DataFrame
    kept: np.ndarray
    #: The complete rows of the columns in use, in plain types.
    frame: pd.DataFrame
    offset_name: str | None
    cluster_name: str | None
    #: The relative rounding of the response's columns, or None to take its values as exact.
    precision: float | None


class Design:
    """`learned` is by the variables' labels. A new model has none yet, and asks for `vetting`."""

    def __init__(
        self,
        formulas: Formulas,
        table: Table,
        scope: Scope,
        learned: Mapping[str, Learned],
        vetting: Vetting | None = None,
    ) -> None:
        self.formulas, self.scope, self.precision = formulas, scope, table.precision
        self.source, self.kept, self.frame = table.source, table.kept, table.frame
        self.offset_name, self.cluster_name = table.offset_name, table.cluster_name
        self.columns = self._columns_of(formulas.response, *formulas.right)
        self.predictors = self._columns_of(*formulas.right)
        self.second_stage_columns = self._columns_of(formulas.regressors, formulas.offset)
        coded = {name for variable in formulas.variables for name in variable.coded}
        self.factors = [
            name
            for name in self.predictors
            if name in coded or self.frame[name].dtype == "category"
        ]

        ((response,),) = formulas.response
        self.readings = {
            each: Reading(each, self.frame, scope, learned.get(each.label) or Learned())
            for each in variables_of(*formulas.right, None if response.bare else formulas.response)
        }
        fitted = {each: reading.fitted(vetting) for each, reading in self.readings.items()}

        def matrix(terms: Terms) -> Matrix:
            return Matrix(terms, self.readings, fitted, self.frame.index, vetting)

        def column(terms: Terms, role: str) -> Matrix:
            if not is_categorical(fitted[terms[0][0]]) and len((found := matrix(terms)).names) == 1:
                return found
            raise ValueError(
                f"The {role} {term_name(terms[0])!r} must be one continuous numeric column, not "
                "binary labels or categories."
            )

        if response.bare:
            name = response.bare if response.kind == "column" else formulas.parts.response
            self.response = self.frame[response.bare].rename(name)
        else:
            values = column(formulas.response, "response").values[:, 0]
            self.response = pd.Series(values, self.frame.index, name=formulas.parts.response)
        self.regressors = matrix(formulas.regressors)
        if not self.regressors.names:
            raise ValueError("The formula has no terms. Write 1 for an intercept.")
        self.offset = self.endogenous = self.first_stage = None
        if formulas.offset is not None:
            self.offset = column(formulas.offset, "offset")
        if formulas.endogenous is not None and formulas.first_stage is not None:
            self.endogenous = column(formulas.endogenous, "endogenous variable")
            self.first_stage = matrix(formulas.first_stage)

    def _columns_of(self, *sums: Terms | None) -> list[str]:
        return [name for name in values_of(*sums) if name in self.frame]

    def fitted_values(self, variable: Variable) -> Value:
        return self.readings[variable].fitted(None)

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
        return conform(column, self.frame[column.name], column.name in self.factors)

    def conform(self, data: Any, offset: Any = None) -> tuple[pd.DataFrame, np.ndarray, pd.Index]:
        """New data's complete rows, which rows those are, and the index of them all."""
        data = frames.as_frame(data)
        if offset is not None and self.offset_name != OFFSET:
            raise ValueError("offset is only for a model that was given its offset as an array.")
        if self.offset_name == OFFSET:
            if offset is None or isinstance(offset, str):
                raise ValueError("The model's offset was an array, so pass one as offset= too.")
            data = with_array(data, OFFSET, offset)[0]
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
            data, name = with_array(self.frame, CLUSTER, cluster)
        else:
            data, name = with_array(self.source, CLUSTER, cluster)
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
