"""Checks that a formula means, on these data, what it seems to."""

from functools import cache

import numpy as np

from quantilezoo._formula import vetting
from quantilezoo._formula.formulas.numeric_algebra import Holding, NumericAlgebra
from quantilezoo._formula.formulas.variables import Variable
from quantilezoo._formula.frames import row_name
from quantilezoo._formula.identifiers import refuse_merged
from quantilezoo._formula.model_frame import ModelFrame
from quantilezoo._formula.values import is_categorical, table_of
from quantilezoo._labels import KEEP_TOTALS
from quantilezoo._messages import Argument, Column, InputError, Message, Phrase
from quantilezoo._non_answers import TO_READ, row_of_totals, rows_of_subtotals
from quantilezoo._warnings import counted


def _refuse_gaps(design: ModelFrame) -> None:
    """A running sum or a lag would pass over the rows that are not fitted."""
    dropped = int((~design.kept).sum())
    for variable, reading in design.readings.items() if dropped else ():
        if reading.depends_on_order:
            raise InputError(
                f"{variable.label!r} depends on the order of the rows, and would be computed "
                f"without the {counted(dropped, 'row')} that cannot be fitted. Compute the column "
                "beforehand."
            )


def _refuse_totals(design: ModelFrame) -> None:
    source, kept = design.source, design.kept
    if source.attrs.get(KEEP_TOTALS):
        return
    keep = Message(", pass ", Argument("keep_totals", True), TO_READ, ".")
    if (at := row_of_totals(source)) is not None and kept[at]:
        found = "The figures in ", row_name(source.index, at), " are the totals of the other rows."
        raise InputError(*found, " Leave that row out. If it is an observation", keep)
    if (labelled := rows_of_subtotals(source)) and (rows := labelled[1] & kept).any():
        name, labels = labelled[0], source[labelled[0]][rows].unique().tolist()
        raise InputError(
            *("Column ", Column(name), f" has {labels[0]!r} in {counted(int(rows.sum()), 'row')}"),
            ", whose figures are the totals of the other rows. Leave those rows out",
            Phrase("", ", by naming that value in --missing"),
            ". If they are observations",
            keep,
        )


def check_meaning(design: ModelFrame, precision: float) -> None:
    @cache
    def holding(variable: Variable) -> Holding:
        # A variable that the formula removes again has no values, and cannot be misread.
        reading = design.readings.get(variable)
        if reading is None or is_categorical(found := reading.fitted(None)):
            return "labels"
        return "dummy" if np.isin(table_of(found), (0, 1)).all() else "numbers"

    for side in design.formulas.sides:
        NumericAlgebra(side, holding).check()
    if design.response.dtype.kind == "f":
        vetting.refuse_rounding(design.response.attrs["named"], design.response, precision)
    _refuse_gaps(design)
    _refuse_totals(design)
    survey, formulas = design.survey, design.formulas
    clusters = [part for name in survey.clusters for part in (name, *name.split(":"))]
    coded = [name for variable in formulas.variables for name in variable.coded]
    refuse_merged(design.source, [*clusters, survey.strata, survey.time, *formulas.grouped, *coded])
