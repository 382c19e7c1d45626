"""Checks that a formula means, on these data, what it seems to."""

from functools import cache

import numpy as np

from quantilezoo._non_answers import warn_of_non_answers
from quantilezoo._warnings import counted, warn
from quantilezoo.models._data import vetting
from quantilezoo.models._data.by_row import ARRAYS, OFFSET
from quantilezoo.models._data.design import Design
from quantilezoo.models._data.formulas.numeric_algebra import Holding, NumericAlgebra
from quantilezoo.models._data.formulas.variables import Variable, variables_of
from quantilezoo.models._data.values import is_categorical, table_of


def _warn_of_dependence(design: Design) -> None:
    dropped = int((~design.kept).sum())
    kind = "unfitted row" if design.weights_name or design.frequencies_name else "incomplete row"
    order = f" It was computed without the {counted(dropped, kind)}." * bool(dropped)
    right = variables_of(*design.formulas.right)
    for variable, reading in design.readings.items():
        if (variable in right or dropped) and reading.depends_on_other_rows:
            new = ", so the fit cannot carry it to new data or to effects" * (variable in right)
            problem = f"{variable.label!r} depends on other rows than its own{new}."
            warn(f"{problem}{order} Compute the column beforehand.")


def _warn_of_cycles(design: Design) -> None:
    """With no bounds given, a cyclic spline takes January and December for the same month."""
    for variable, reading in design.readings.items():
        if variable.label.startswith("cc(") and "_bound" not in variable.label:
            for state in reading.learned.calls.values():
                if isinstance(state, dict) and state.get("cyclic"):
                    warn(
                        f"{variable.label!r} takes {state['lower_bound']:g} and "
                        f"{state['upper_bound']:g} for the same point of the cycle. If they are "
                        "not, give lower_bound and upper_bound one whole cycle apart."
                    )


def check_meaning(design: Design, precision: float) -> None:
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
    _warn_of_dependence(design)
    _warn_of_cycles(design)
    asked = {*design.columns, *design.survey.clusters} - {OFFSET, *ARRAYS}
    warn_of_non_answers(design.unrepeated[[name for name in design.frame if name in asked]])
