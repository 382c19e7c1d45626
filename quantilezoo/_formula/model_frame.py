"""A formula applied to a frame: the rows used, the response and the matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from quantilezoo._formula import frames, groupings, trimming
from quantilezoo._formula.by_row import CLUSTERS, INDEX, OFFSET, PerRow, named, with_array
from quantilezoo._formula.conforming import conform
from quantilezoo._formula.formulas.evaluation import Scope, Vetting
from quantilezoo._formula.formulas.stages import Formulas
from quantilezoo._formula.formulas.variables import Terms, values_of, variables_of
from quantilezoo._formula.identifiers import refuse_merged
from quantilezoo._formula.limits import RowLimits, plain_limits
from quantilezoo._formula.matrices import Matrix
from quantilezoo._formula.periods import periods_of
from quantilezoo._formula.readings import Learned, Reading
from quantilezoo._formula.smooths import Smooth
from quantilezoo._formula.survey import (
    Clusters,
    Survey,
    refuse_strata_with,
    repeats_of,
    scaled,
    with_clusters,
)
from quantilezoo._formula.units import unfitted_rows, units_of
from quantilezoo._formula.values import is_categorical
from quantilezoo._messages import Argument, Column, InputError, Message, Phrase
from quantilezoo._numerics import indexed
from quantilezoo._numerics.rows import Rows, Selection
from quantilezoo._numerics.units import Dependence, Units
from quantilezoo._warnings import warn


def _only_column(x: indexed.Design) -> np.ndarray:
    return indexed.indexed(x).dense[:, 0]


@dataclass(frozen=True)
class Table:
    """The data of a model."""

    #: Every row that was given, which of them are fitted, and which have the weight 0.
    source: pd.DataFrame
    kept: np.ndarray
    outside: np.ndarray
    #: The fitted rows of the columns in use, in plain types.
    frame: pd.DataFrame
    offset_name: str | None
    survey: Survey
    #: The relative rounding of the response's columns, or None to take its values as exact.
    precision: float | None
    limits: RowLimits[str]
    #: False if `source` has lost the index labels of the rows that were not fitted.
    labelled: bool = True


class ModelFrame:
    """The response and the design matrices of a formula, at the fitted rows and at new ones.

    A saved fit supplies `learned`, each variable's state by its label, and `curves`, each smooth's
    knots and basis. A new model has neither yet, and passes `vetting` to have its data checked.
    """

    def __init__(
        self,
        formulas: Formulas,
        table: Table,
        scope: Scope,
        learned: Mapping[str, Learned],
        vetting: Vetting | None = None,
        curves: Sequence[Sequence[Sequence[np.ndarray]]] = (),
    ) -> None:
        self.formulas, self.scope, self.precision = formulas, scope, table.precision
        self.source, self.kept, self.outside = table.source, table.kept, table.outside
        self.offset_name, self.survey = table.offset_name, table.survey
        self.limits, self.labelled = table.limits, table.labelled
        self.weights_name, self.frequencies_name = self.survey.weights, self.survey.frequencies
        #: The fitted rows as they were given, and each as often as its frequency says.
        self.unrepeated = self.frame = table.frame
        #: The place of one of each row's repeats in `frame`.
        self.originals: Selection = slice(None)
        if self.frequencies_name is not None:
            repeats = repeats_of(self.frame, self.frequencies_name)
            self.frame = self.frame.iloc[np.arange(len(repeats)).repeat(repeats)]
            self.originals = repeats.cumsum() - 1
        used = self._columns_of(*formulas.right)
        #: The columns that only say which group a row is in.
        self.group_columns = [name for name in formulas.grouped if name not in used]
        self.predictors = used + self.group_columns
        self.columns = [*dict.fromkeys(self._columns_of(formulas.response) + self.predictors)]
        second = formulas.regressors, formulas.offset, formulas.varying(0)
        self.second_stage_columns = self._columns_of(*second)
        coded = {name for variable in formulas.variables for name in variable.coded}
        coded |= {name for name, column in self.frame.items() if column.dtype == "category"}
        self.factors = [name for name in self.predictors if name in coded]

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
            problem = " must be one continuous numeric column, not binary labels or categories."
            raise InputError(f"The {role} ", terms[0][0].named, problem)

        if response.bare:
            name = response.bare if response.kind == "column" else formulas.parts.response
            self.response = self.frame[response.bare].rename(name)
        else:
            values = _only_column(column(formulas.response, "response").values)
            self.response = pd.Series(values, self.frame.index, name=formulas.parts.response)
        # Only a response that is a column as it stands is a `Column` in a message.
        named = Column(response.bare) if response.kind == "column" else repr(self.response.name)
        self.response.attrs["named"] = named
        self.regressors = matrix(formulas.regressors)
        if not self.regressors.names:
            raise InputError("The formula has no terms. Write 1 for an intercept.")
        self.offset = self.endogenous = self.first_stage = None
        if formulas.offset is not None:
            self.offset = column(formulas.offset, "offset")
        if formulas.endogenous is not None and formulas.first_stage is not None:
            self.endogenous = column(formulas.endogenous, "endogenous variable")
            self.first_stage = matrix(formulas.first_stage)
        #: The columns of each term that involves a factor with many levels, by the term's name.
        self.many_levels = self.regressors.many_levels
        self.first_stage_many_levels = self.first_stage.many_levels if self.first_stage else {}
        self.groupings = [
            groupings.Grouping(g, self.frame, matrix(g.varying)) for g in formulas.groups
        ]
        for grouping in self.groupings if vetting else ():
            grouping.check()
            terms = formulas.first_stage if 1 in grouping.stages else formulas.regressors
            groupings.refuse_dummies(grouping, terms or (), fitted)
        if vetting:
            groupings.refuse_twins(self.groupings)
        self.smooths = [
            Smooth(term, self.frame, self.readings[term.variable], curves[k] if curves else None)
            for k, term in enumerate(formulas.smooths)
        ]

    def __getstate__(self) -> dict[str, object]:
        """The state of the same design, made again from only what a saved fit would hold."""
        frame, places = self.trimmed()
        index = trimming.row_numbers(frame.index, self.kept)
        source = trimming.all_rows(frame, self.kept, self.unfitted, places, index)
        settings = self.offset_name, self.survey, self.precision, self.limits
        table = Table(source, self.kept, self.outside, frame, *settings, index is not None)
        names = {name for each in self.formulas.variables for name in each.values + each.functions}
        scope = replace(
            self.scope, context={k: v for k, v in self.scope.context.items() if k in names}
        )
        learned = {variable.label: each.learned for variable, each in self.readings.items()}
        curves = [[(c.knots, c.heights) for c in each.curves] for each in self.smooths]
        # The sides know the name of every column that the data had.
        again = ModelFrame(replace(self.formulas, sides=()), table, scope, learned, curves=curves)
        for ours, its in (self.regressors, again.regressors), (self.first_stage, again.first_stage):
            if ours and its:  # A loaded fit has the names that its terms were saved under.
                its.names = ours.names
        return vars(again)

    def __deepcopy__(self, memo: object) -> Self:
        """A design never changes, so a copy of a fit can share it, and all the data's columns."""
        return self

    def _columns_of(self, *sums: Terms | None) -> list[str]:
        return [name for name in values_of(*sums) if name in self.frame]

    def _hierarchies(
        self, frame: pd.DataFrame | None, groups: str | Selection
    ) -> dict[str, indexed.Design | None]:
        def codes(grouping: groupings.Grouping) -> np.ndarray:
            if not isinstance(groups, str):
                return grouping.codes[groups]
            if frame is None and groups != "zero":
                return grouping.codes
            return grouping.codes_at(self.frame if frame is None else frame, groups)

        found: dict[str, indexed.Design | None] = {}
        levels = {each: codes(each) for each in self.groupings}
        bends = {each: each.columns(frame) for each in self.smooths}
        for stage, prefix in enumerate(("", "first_stage_")):
            own = {each: rows for each, rows in levels.items() if stage in each.stages}
            found[f"{prefix}group_effect"] = groupings.effects_design(
                [*own], [*own.values()], frame
            )
            columns = [values for each, values in bends.items() if stage in each.term.stages]
            found[f"{prefix}smooth_coefficient"] = np.hstack(columns) if columns else None
        return found

    def rows(self, frame: pd.DataFrame | None = None, groups: str | Selection = "fitted") -> Rows:
        """The matrices at the fitted rows, or at a frame that `conform` returned.

        `groups` is as in `Fit.predict`, or else the fitted rows whose groups the frame's rows have.
        """

        def values(matrix: Matrix) -> indexed.Design:
            return matrix.values if frame is None else matrix.at(frame)

        source = self.frame if frame is None else frame
        ends = {k: source[n].to_numpy(float) for k, n in self.limits.ends.items() if n in source}
        return Rows(
            x=values(self.regressors),
            offset=_only_column(values(self.offset)) if self.offset else None,
            z=values(self.first_stage) if self.first_stage else None,
            d=_only_column(values(self.endogenous)) if self.endogenous else None,
            **self._hierarchies(frame, groups),
            **ends,
        )

    def conform_column(self, column: pd.Series) -> pd.Series:
        """New values of a column in the type it was fitted with. Unseen levels are refused."""
        if column.name in self.group_columns:
            return column
        return conform(column, self.frame[column.name], column.name in self.factors)

    def _limits_in(self, new: pd.DataFrame) -> dict[str, str]:
        """New rows need not have limits of their own."""
        for side, name in self.limits.ends.items():
            if name not in new:
                done = f", so the response is predicted with no limit on the {side}."
                warn(Message("The new rows have no value of ", named(side, name), done))
        return {side: name for side, name in self.limits.ends.items() if name in new}

    def conform(
        self, data: object, offset: PerRow = None, groups: str = "fitted"
    ) -> tuple[pd.DataFrame, np.ndarray, pd.Index]:
        """New data's complete rows, which rows those are, and the index of them all."""
        new = frames.as_frame(data)
        if offset is not None and self.offset_name != OFFSET:
            problem = " is only for a model that was given its offset as an array."
            raise InputError(Argument("offset"), problem)
        if self.offset_name == OFFSET:
            if offset is None or isinstance(offset, str):
                mend = Phrase("pass one as offset= too.", "only Python can predict new rows.")
                raise InputError("The model's offset was an array, so ", mend)
            new = with_array(new, "offset", offset)[0]
        spared = {
            n for n in self.group_columns if groups == "zero" or (groups == "new" and n not in new)
        }
        needed = [name for name in self.predictors if name not in spared]
        ends = {name: side for side, name in self._limits_in(new).items() if name not in needed}
        frame = frames.select(new, [*needed, *ends])
        kept = ~frames.missing_cells(frame).any(axis=1).to_numpy(bool)
        frame = frame[kept]
        columns = {name: self.conform_column(frame[name]).array for name in needed if kept.any()}
        columns |= {name: plain_limits(frame[name], side).array for name, side in ends.items()}
        return pd.DataFrame(columns, index=frame.index), kept, new.index

    @property
    def weights(self) -> np.ndarray | None:
        """The sampling weights of the fitted rows, scaled to a mean of 1."""
        name = self.weights_name
        return None if name is None else scaled(self.frame[name].to_numpy(float))

    @property
    def unfitted(self) -> np.ndarray:
        """The rows that are not fitted but stay in the design: incomplete, or of weight 0."""
        if self.survey.clusters or self.survey.strata:
            return unfitted_rows(self.source, self.kept, self.survey)
        return self.outside

    @property
    def given_rows(self) -> tuple[np.ndarray, pd.Index]:
        """The fitted rows' positions among those that still have labels, and those labels."""
        if self.labelled:
            return np.flatnonzero(self.kept), self.source.index
        return np.arange(len(self.unrepeated)), self.unrepeated.index

    def trimmed(self) -> tuple[pd.DataFrame, list[pd.Series]]:
        """What may be stored: the fitted rows, and the `unfitted` rows' places in the design."""
        frame = trimming.fitted_frame(self.frame, self.readings.values()).iloc[self.originals]
        rows = self.unfitted
        return frame, [
            self.source[name][rows].astype(float)
            if name == self.frequencies_name
            else trimming.anonymous(self.source[name], frame[name], self.kept, rows)
            for name in self.survey._replace(weights=None, time=None).columns
            if rows.any()
        ]

    def _aligned(self, labels: Any) -> Any:
        """A column of the user's data still has the index labels that a loaded fit has lost."""
        if isinstance(labels, list) and len(labels) <= len(CLUSTERS):
            return [*map(self._aligned, labels)]
        whole = isinstance(labels, pd.Series | pd.DataFrame) and len(labels) == len(self.kept)
        if whole and labels.index[self.kept].equals(self.unrepeated.index):
            return labels.set_axis(self.source.index)
        return labels

    def _reclustered(self, cluster: Clusters) -> tuple[pd.DataFrame, Survey]:
        if cluster is None:
            return self.source, self.survey
        source, names = with_clusters(self.source, self._aligned(cluster), self.kept)
        refuse_merged(source, [part for name in names for part in name.split(":")])
        survey = self.survey._replace(clusters=names)
        refuse_strata_with(survey)
        # The index is the time only where there are no clusters.
        return source, survey._replace(time=None, lags=None) if survey.time == INDEX else survey

    def survey_with(self, cluster: Clusters) -> Survey:
        """The model's survey, with other clusters if any are given."""
        return self._reclustered(cluster)[1]

    def dependence(self, cluster: Clusters = None) -> Dependence:
        """Which rows may be correlated, with the model's clusters unless others are given."""
        source, survey = self._reclustered(cluster)
        units = partial(units_of, source, self.kept, self.unfitted, survey, response=self.response)
        found = [units(name, stated=name in self.survey.clusters) for name in survey.clusters]
        found = [*(Units.of(each.codes, each.name) for each in self.groupings), *found]
        if survey.time is not None:
            return Dependence(found, periods_of(self.frame[survey.time], survey.lags), survey.lags)
        return Dependence(found or [units(None)])
