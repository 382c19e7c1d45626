"""Rebuilding a saved fit."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike

import numpy as np
import pandas as pd

from quantilezoo._compat import make_idata
from quantilezoo._messages import InputError, Message, from_json
from quantilezoo._numerics.indexed import column_of
from quantilezoo._warnings import DataWarning, warn
from quantilezoo.models import _format_1, _recipes
from quantilezoo.models._data.design import Design, Table
from quantilezoo.models._data.formulas.evaluation import RULES, Scope
from quantilezoo.models._data.formulas.safety import require_safe
from quantilezoo.models._data.formulas.stages import written_expressions
from quantilezoo.models._data.formulas.terms import Side
from quantilezoo.models._data.formulas.transforms import callers_functions, is_built_in
from quantilezoo.models._data.formulas.variables import Variable
from quantilezoo.models._data.limits import RowLimits
from quantilezoo.models._data.preparing import prepare
from quantilezoo.models._data.readings import Learned
from quantilezoo.models._data.survey import Survey, SurveyArguments
from quantilezoo.models._engine.assemble import completed
from quantilezoo.models._model import Model
from quantilezoo.models._recipes import Prepared, Recipe
from quantilezoo.results import Fit
from quantilezoo.results.internal import DAMAGE, Saved, read


def _zoo(base: type[Model] = Model) -> dict[str, Callable[..., Model]]:
    found: dict[str, Callable[..., Model]] = {}
    for kind in base.__subclasses__():
        if kind.__module__.startswith("quantilezoo."):
            found |= {kind.__name__: kind} | _zoo(kind)
    return found


def _all_rows(saved: Saved) -> pd.DataFrame:
    """The fitted rows in their places, and the others with only what the design needs."""
    if saved.kept.all():
        return saved.frame
    nullable = {"int64": "Int64", "bool": "boolean"}
    frame = saved.frame.astype({k: nullable.get(str(t), t) for k, t in saved.frame.dtypes.items()})
    frame = frame.set_axis(np.flatnonzero(saved.kept)).reindex(range(len(saved.kept)))
    for name, labels in saved.outside_columns.items():
        values = frame[name].to_numpy(object, copy=True)
        values[saved.outside] = labels.to_numpy(object)
        frame[name] = pd.Series(values, dtype=object)
    return frame.set_axis(saved.index)


@contextmanager
def _quietly() -> Iterator[None]:
    """The warnings about the data were given when the model was made."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        yield


def _design(saved: Saved, context: dict[str, object], trusted: bool) -> Design:
    recipe, frame = saved.recipe, saved.frame
    learned: dict[str, Learned] = {}
    if saved.version == 1:
        labels = {str(k): index.tolist() for k, index in saved.groups["posterior"].indexes.items()}
        formulas = _format_1.formulas_of(recipe, list(frame), labels)
        rules, precision = 1, None
    else:
        formulas, learned = _recipes.formulas_of(recipe, frame.columns)
        rules, precision = recipe["rules"], recipe["precision"]
    offset, survey = recipe["arguments"].get("offset"), Survey.of(recipe["arguments"])
    scope = Scope(trusted, context, rules, smooths=bool(formulas.smooths))
    if not trusted:
        # Evaluation checks whatever it is given. This text is never evaluated here, but a user
        # may well hand `model.formula` to a new model, which trusts it.
        for each in written_expressions(recipe["formula"], offset, frame.columns, rules):
            require_safe(each.syntax(), scope.names, each.values)
    else:
        names = {name for each in formulas.variables for name in (*each.functions, *each.values)}
        names -= {*scope.names, *frame}
        context = callers_functions([name for name in names if not is_built_in(name)]) | context
    given = map(recipe["arguments"].get, RowLimits._fields)
    limits = RowLimits(*(each if isinstance(each, str) else None for each in given))
    rows = _all_rows(saved), saved.kept, saved.outside, frame
    table = Table(*rows, offset, survey, precision, limits)
    curves = [each["curves"] for each in recipe.get("smooths", ())]
    design = Design(formulas, table, replace(scope, context=context), learned, curves=curves)
    if saved.version > 1:
        _recipes.verify(design, recipe)
    return design


def _model(recipe: Recipe, data: Prepared, priors: dict[str, object]) -> Model:
    """The design has the formula, the offset and the survey, so the class reads none of them."""
    with _quietly():
        return _zoo()[recipe["model"]](
            recipe["formula"], data, priors=priors, **recipe["arguments"]
        )


def _parts(term: str) -> tuple[str, ...]:
    return tuple(sorted(term.split(":")))


def _change_of_meaning(model: Model, recipe: Recipe) -> str | None:
    """How a formula saved under earlier rules would now be read differently, or None."""
    old = model._design
    # A column that the formula takes out of its dot was not saved.
    tokens = Side(old.formulas.parts.regressors, old.frame.columns, RULES).tokens
    absent = {t.label: 0.0 for t in tokens if isinstance(t, Variable) and t.kind == "column"}
    data = old.source.assign(**{k: v for k, v in absent.items() if k not in old.source})
    try:
        with _quietly():
            scope = old.scope.context, old.scope.trusted
            survey = SurveyArguments(**old.survey.arguments)
            design = prepare(model.formula, data, old.offset_name, survey, *scope)
            new = _model(recipe, Prepared(design, fitted=False), model._given_priors)
    except ValueError as error:
        return Message("It would now be refused: ", error)
    then, now = (each._regressions[0].rows for each in (model, new))
    if not np.array_equal(then.y, now.y):
        return "Its response would now be read differently."
    # A dot's columns may come in another order, and x:z is z:x.
    places = {_parts(name): place for place, name in enumerate(new.terms)}
    for place, name in enumerate(model.terms):
        found, column = places.get(_parts(name)), column_of(then.x, place)
        if found is None or not np.allclose(column, column_of(now.x, found), rtol=1e-6, atol=0):
            return f"Its term {name!r} was computed wrongly."
    for part in ("offset", "d"):
        if part in then and not np.allclose(getattr(then, part), getattr(now, part)):
            return "Its offset or endogenous variable was computed wrongly."
    return None


def _rebuild(saved: Saved, context: dict[str, object], trusted: bool) -> Model:
    recipe, terms = saved.recipe, saved.groups["posterior"]["term"].to_numpy().tolist()
    with _quietly():
        design = _design(saved, context, trusted)
    if saved.version == 1:
        given, defaults = _recipes.priors_of(_format_1.written_priors(recipe)), None
    else:
        given = _recipes.priors_of(recipe["priors"])
        defaults = [_recipes.priors_of(each) for each in recipe["default_priors"]]
    model = _model(recipe, Prepared(design, defaults), given)
    model._reading = recipe.get("reading")
    if "cautions" in recipe:
        model._cautions = from_json(recipe["cautions"])
    if model.terms != terms:
        raise ValueError(
            f"It has draws for the terms {terms}, but its formula makes {model.terms}."
        )
    known = {str(dim): group[dim] for group in saved.groups.values() for dim in group.dims}
    for hierarchy in model._regressions[0].hierarchies:
        for dim, labels in hierarchy.coords().items():
            if known[dim].to_numpy().tolist() != labels:
                raise ValueError(f"The labels of {dim} in its draws do not match its formula.")
    return model


def load(
    path: str | PathLike[str], *, context: Mapping[str, object] | None = None, trusted: bool = False
) -> Fit:
    """Open a fit that `Fit.save` wrote.

    Nothing is unpickled, and the stored formula may call only known transforms.

    Parameters
    ----------
    path : str or path
    context : dict, optional
        Your own functions and constants that the formula uses. They are never saved.
    trusted : bool
        Evaluate the formula whatever it holds. It can then run any code.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import quantilezoo as qz
    >>> fit = qz.Probit("inlf ~ educ", qz.datasets.load("mroz")).fit(progressbar=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "fit.nc"))
    ...     qz.load(pathlib.Path(folder, "fit.nc")).summary().equals(fit.summary())
    True
    """
    saved = read(path)
    try:
        model = _rebuild(saved, dict(context or {}), trusted)
        groups = completed(saved.groups, model._regressions[0])
    except DAMAGE as error:
        raise ValueError(f"{path} is damaged: its model cannot be read. ({error!r})") from error
    except ValueError as error:
        raise InputError(f"{path} cannot be opened. ", error) from error
    if model._design.scope.rules < RULES and (change := _change_of_meaning(model, saved.recipe)):
        doubt = (
            f"{path} opens with the numbers that an earlier release gave, but its formula may not "
            "have meant what was intended. "
        )
        warn(Message(doubt, change))
    return Fit(model, make_idata(groups))
