"""From the arguments of a new model to its design, with every check on the way."""

from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd

from quantilezoo._messages import Argument, Column, InputError
from quantilezoo._warnings import counted, warn
from quantilezoo.models._data import frames, vetting
from quantilezoo.models._data.by_row import PerRow, with_array
from quantilezoo.models._data.design import Design, Table
from quantilezoo.models._data.formulas.evaluation import RULES, Scope, Vetting
from quantilezoo.models._data.formulas.numeric_algebra import Holding, NumericAlgebra
from quantilezoo.models._data.formulas.safety import beyond_transforms
from quantilezoo.models._data.formulas.stages import Formulas, expand
from quantilezoo.models._data.formulas.transforms import (
    SMOOTH,
    TYPES,
    callers_functions,
    is_built_in,
)
from quantilezoo.models._data.formulas.variables import Variable, values_of, variables_of
from quantilezoo.models._data.limits import RowLimits, limits_in_columns, plain_limits
from quantilezoo.models._data.rounding import precision_of
from quantilezoo.models._data.survey import Survey, in_columns, rows_in_use
from quantilezoo.models._data.values import is_categorical, refuse_times, table_of


def _columns_needed(formulas: Formulas, data: pd.DataFrame, scope: Scope) -> list[str]:
    """The names to read from the data: those that it has, and those that can only be columns."""
    names: dict[str, None] = {}
    for variable in formulas.variables:
        # Only Python beyond the transforms has a use for a function as a value: x.apply(log).
        passes = variable.bare is None and bool(
            beyond_transforms(variable.syntax()) or set(variable.functions) & set(scope.context)
        )
        for name in variable.values:
            outside = name in scope.context or (passes and (is_built_in(name) or name in TYPES))
            if name in data or name == variable.bare or not outside:
                names[name] = None
    return list(names | dict.fromkeys(formulas.grouped))


def _tidy(
    given: pd.DataFrame, formulas: Formulas, survey: Survey[str], limits: RowLimits[str]
) -> pd.DataFrame:
    """Plain columns. Those that may be used as categories keep their integers."""
    response, predictors = formulas.response[0][0].bare, values_of(*formulas.right)
    labels = {name for variable in formulas.variables for name in variable.coded} | {response}
    labels |= {survey.cluster, survey.strata, *formulas.grouped} - set(
        values_of(formulas.response, *formulas.right)
    )
    bare = {each.label for each in variables_of(*formulas.right) if each.kind == "column"}
    factors = {*labels, *(each.bare for each in variables_of(*formulas.right))}
    columns, read = {}, {*values_of(formulas.response), *predictors, *formulas.grouped, *survey}
    ends = {name: plain_limits(given[name], side) for side, name in limits.ends.items()}
    for name in given.columns:
        if name in ends and name not in read:
            columns[name] = ends[name].array
            continue
        column = frames.plain(given[name], keep_integers=name in labels)
        if column.dtype == "category":
            if given[name].dtype != "category" and name in bare - labels:
                frames.refuse_numbers_as_text(column)
            # An expression such as grade >= "B" or grade.cat.codes needs every declared level.
            if name in predictors and name in factors:
                column = frames.drop_unused_levels(column)
        columns[name] = column.array
    frame = pd.DataFrame(columns, index=given.index, copy=False)
    vetting.check_zones(formulas.variables, frame)
    if response is not None and frames.is_time(frame[response]):
        refuse_times("The response", response, frame[response])
    return frame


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


def _check_meaning(design: Design, precision: float) -> None:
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


def _refuse_design(survey: Survey[str]) -> None:
    for argument in ("weights", "strata"):
        if getattr(survey, argument) is not None:
            raise InputError(
                Argument(argument),
                " cannot go with group effects: a row's weight and stratum do not say how its "
                "group was sampled, so the groups' sd would be biased. Leave the group effects out "
                "of the formula, and give the groups as ",
                Argument("cluster", ""),
                ".",
            )


def prepare(
    formula: str,
    given: object,
    offset: PerRow = None,
    sampled: Survey[PerRow] | None = None,
    context: Mapping[str, object] | None = None,
    trusted: bool = True,
    by_row: RowLimits[PerRow] | None = None,
) -> Design:
    data, offset = with_array(frames.as_frame(given), "offset", offset)
    data, survey = in_columns(data, sampled or Survey())
    data, limits = limits_in_columns(data, by_row or RowLimits())
    own = {**(callers_functions([SMOOTH]) if trusted else {}), **(context or {})}
    smooths = not callable(own.get(SMOOTH))
    formulas = expand(formula, offset, list(data.columns), [*survey, *limits], RULES, smooths)
    if formulas.groups:
        _refuse_design(survey)
    outside = [name for each in formulas.variables for name in each.functions]
    outside += [name for name in values_of(formulas.response, *formulas.right) if name not in data]
    outside = [name for name in dict.fromkeys(outside) if name not in (context or {})]
    known = {**(callers_functions(outside) if trusted else {}), **(context or {})}
    scope = Scope(trusted, known, smooths=bool(formulas.smooths))
    vetting.check_names(formulas.variables, data.columns, scope)
    names = _columns_needed(formulas, data, scope)
    if (response := formulas.response[0][0].bare) in (
        *values_of(*formulas.right),
        *formulas.grouped,
    ):
        raise InputError("The response ", Column(response), " also stands on the right of '~'.")

    frame = frames.select(data, [*dict.fromkeys([*names, *filter(None, [*survey, *limits])])])
    kept, unweighted = rows_in_use(frame, survey)
    frame = frame if kept.all() else frame[kept]
    checks = Vetting({name: precision_of(frame[name]) for name in names})
    precision = checks.precision(*formulas.response[0])
    frame = _tidy(frame, formulas, survey, limits)
    table = Table(data, kept, unweighted, frame, offset, survey, precision, limits)
    design = Design(formulas, table, scope, {}, checks)
    _check_meaning(design, precision)
    if survey.strata is not None:
        design.units()  # A stratum with one unit is refused before the fit, and not after it.
    return design
