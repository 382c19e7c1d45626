"""From the arguments of a new model to its design, with every check on the way."""

from collections.abc import Mapping

import pandas as pd

from quantilezoo._formula import frames, vetting
from quantilezoo._formula.by_row import PerRow, with_array
from quantilezoo._formula.formulas.evaluation import RULES, Scope, Vetting
from quantilezoo._formula.formulas.safety import beyond_transforms
from quantilezoo._formula.formulas.stages import Formulas, expand
from quantilezoo._formula.formulas.transforms import (
    SMOOTH,
    TYPES,
    callers_functions,
    is_built_in,
)
from quantilezoo._formula.formulas.variables import values_of, variables_of
from quantilezoo._formula.limits import RowLimits, limits_in_columns, plain_limits
from quantilezoo._formula.meaning import check_meaning
from quantilezoo._formula.model_frame import ModelFrame, Table
from quantilezoo._formula.rounding import precision_of
from quantilezoo._formula.survey import (
    Survey,
    SurveyArguments,
    in_columns,
    rows_in_use,
    with_time_index,
)
from quantilezoo._formula.values import refuse_times
from quantilezoo._messages import Argument, Column, InputError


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
    given: pd.DataFrame, formulas: Formulas, survey: Survey, limits: RowLimits[str]
) -> pd.DataFrame:
    """Plain columns. Those that may be used as categories keep their integers."""
    response, predictors = formulas.response[0][0].bare, values_of(*formulas.right)
    labels = {name for variable in formulas.variables for name in variable.coded} | {response}
    labels |= {*survey.clusters, survey.strata, survey.time, *formulas.grouped} - set(
        values_of(formulas.response, *formulas.right)
    )
    bare = {each.label for each in variables_of(*formulas.right) if each.kind == "column"}
    factors = {*labels, *(each.bare for each in variables_of(*formulas.right))}
    columns, read = {}, {*values_of(formulas.response), *predictors, *formulas.grouped}
    read |= {*survey.columns}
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


def _refuse_design(survey: Survey) -> None:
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
    sampled: SurveyArguments | None = None,
    context: Mapping[str, object] | None = None,
    trusted: bool = True,
    by_row: RowLimits[PerRow] | None = None,
) -> ModelFrame:
    data, offset = with_array(frames.as_frame(given), "offset", offset)
    data, survey = in_columns(data, sampled or SurveyArguments())
    data, limits = limits_in_columns(data, by_row or RowLimits())
    own = {**(callers_functions([SMOOTH]) if trusted else {}), **(context or {})}
    smooths = not callable(own.get(SMOOTH))
    apart = [*survey.columns, *(part for name in survey.clusters for part in name.split(":"))]
    formulas = expand(formula, offset, list(data.columns), [*apart, *limits], RULES, smooths)
    data, survey = with_time_index(data, survey, bool(formulas.groups))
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

    frame = frames.select(data, [*dict.fromkeys([*names, *survey.columns, *filter(None, limits)])])
    kept, unweighted = rows_in_use(frame, survey)
    frame = frame if kept.all() else frame[kept]
    checks = Vetting({name: precision_of(frame[name]) for name in names})
    precision = checks.precision(*formulas.response[0])
    frame = _tidy(frame, formulas, survey, limits)
    table = Table(data, kept, unweighted, frame, offset, survey, precision, limits)
    design = ModelFrame(formulas, table, scope, {}, checks)
    check_meaning(design, precision)
    if not survey.is_simple:
        design.dependence()  # A design that allows no intervals is refused before the fit.
    return design
