"""Rebuilding a saved fit."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike

import numpy as np

from quantilezoo._compat import make_idata
from quantilezoo._formula.formulas.evaluation import RULES, Scope
from quantilezoo._formula.formulas.safety import require_safe
from quantilezoo._formula.formulas.stages import written_expressions
from quantilezoo._formula.formulas.terms import Side
from quantilezoo._formula.formulas.transforms import callers_functions, is_built_in
from quantilezoo._formula.formulas.variables import Variable
from quantilezoo._formula.limits import RowLimits
from quantilezoo._formula.model_frame import ModelFrame, Table
from quantilezoo._formula.preparing import prepare
from quantilezoo._formula.readings import Learned
from quantilezoo._formula.survey import Survey, SurveyArguments, with_clusters
from quantilezoo._formula.trimming import all_rows, row_numbers
from quantilezoo._messages import Argument, InputError, Message, from_json, to_keep
from quantilezoo._numerics.indexed import column_of
from quantilezoo._sampling.assemble import completed
from quantilezoo._warnings import recording, warn
from quantilezoo.models import _format_1, _recipes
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


def _table(saved: Saved, precision: float | None) -> Table:
    arguments, frame = saved.recipe["arguments"], saved.frame
    index = row_numbers(frame.index, saved.kept) if saved.index is None else saved.index
    source = all_rows(frame, saved.kept, saved.unfitted, saved.places, index)
    given = map(arguments.get, RowLimits._fields)
    limits = RowLimits(*(each if isinstance(each, str) else None for each in given))
    settings = arguments.get("offset"), Survey.of(arguments), precision, limits
    return Table(source, saved.kept, saved.outside, frame, *settings, index is not None)


def _nested(table: Table) -> Table:
    """Format 2 took a cluster's label in two strata for two clusters, which is now refused."""
    cells = f"{table.survey.strata}:{table.survey.clusters[0]}"
    source = with_clusters(table.source, cells)[0]
    frame = table.frame.assign(**{cells: source[cells][table.kept].to_numpy(np.int64)})
    return replace(
        table, source=source, frame=frame, survey=table.survey._replace(clusters=(cells,))
    )


def _design(saved: Saved, context: dict[str, object], trusted: bool) -> ModelFrame:
    recipe, frame = saved.recipe, saved.frame
    learned: dict[str, Learned] = {}
    if saved.version == 1:
        labels = {str(k): index.tolist() for k, index in saved.groups["posterior"].indexes.items()}
        formulas = _format_1.formulas_of(recipe, list(frame), labels)
        rules, precision = 1, None
    else:
        formulas, learned = _recipes.formulas_of(recipe, frame.columns)
        rules, precision = recipe["rules"], recipe["precision"]
    table = _table(saved, precision)
    scope = Scope(trusted, context, rules, smooths=bool(formulas.smooths))
    if not trusted:
        # Evaluation checks whatever it is given. This text is never evaluated here, but a user
        # may well hand `model.formula` to a new model, which trusts it.
        for each in written_expressions(recipe["formula"], table.offset_name, frame.columns, rules):
            require_safe(each.syntax(), scope.names, each.values)
    else:
        names = {name for each in formulas.variables for name in (*each.functions, *each.values)}
        names -= {*scope.names, *frame}
        context = callers_functions([name for name in names if not is_built_in(name)]) | context
    curves = [each["curves"] for each in recipe.get("smooths", ())]
    scope = replace(scope, context=context)
    design = ModelFrame(formulas, table, scope, learned, curves=curves)
    if saved.version == 2 and table.survey.strata and table.survey.clusters:
        try:
            design.dependence()
        except InputError:
            design = ModelFrame(formulas, _nested(table), scope, learned, curves=curves)
    if saved.version > 1:
        _recipes.verify(design, recipe)
    return design


def _model(recipe: Recipe, data: Prepared, priors: dict[str, object]) -> Model:
    """The design has the formula, the offset and the survey, so the class reads none of them."""
    # The warnings about the data were given when the model was made.
    with recording(quiet=True):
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
    data = old.unrepeated.assign(**{k: v for k, v in absent.items() if k not in old.frame})
    data = data.reset_index(drop=True)  # An index of dates would now be taken as the time.
    try:
        with recording(quiet=True):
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


def _cautions_again(model: Model, saved: Saved) -> list[str]:
    """Formats 1 and 2 kept no warnings, so those that the stored rows can show are found again."""
    design = model._design
    with recording(quiet=True) as said:
        if dropped := int((~saved.kept & ~saved.outside).sum()):
            why = "missing values" + " or a frequency of 0" * (design.frequencies_name is not None)
            warn(f"Dropped {dropped:,} of {len(saved.kept):,} rows with {why}.")
        if design.survey != Survey.of(saved.recipe["arguments"]):
            doubt = (
                "Labels of the clusters recur in several strata, and are taken to start afresh in "
                "each. If they are the same clusters, the intervals are too narrow: leave out "
            )
            warn(Message(doubt, Argument("strata", ""), " and fit again."))
        try:
            model._check(model._regressions[0])
        except InputError as error:
            warn(Message("A new model of these data would be refused. ", error))
    return to_keep([*said, *model._cautions])


def _rebuild(saved: Saved, context: dict[str, object], trusted: bool) -> Model:
    recipe, terms = saved.recipe, saved.groups["posterior"]["term"].to_numpy().tolist()
    with recording(quiet=True):
        design = _design(saved, context, trusted)
    if saved.version == 1:
        given, defaults = _recipes.priors_of(_format_1.written_priors(recipe)), None
    else:
        given = _recipes.priors_of(recipe["priors"])
        defaults = [_recipes.priors_of(each) for each in recipe["default_priors"]]
    model = _model(recipe, Prepared(design, defaults), given)
    model._reading = recipe.get("reading")
    model._first_format = recipe.get("first_format") if saved.version > 2 else saved.version
    model._cautions = (
        from_json(recipe["cautions"]) if saved.version > 2 else _cautions_again(model, saved)
    )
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

    Nothing is unpickled, and the stored formula may call only known transforms. A file that has
    changed since it was saved is refused.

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
    with recording() as said:
        try:
            model = _rebuild(saved, dict(context or {}), trusted)
            groups = completed(saved.groups, model._regressions[0])
        except DAMAGE as error:
            raise InputError(f"{path} is damaged: its model cannot be read. ({error!r})") from error
        except ValueError as error:
            raise InputError(f"{path} cannot be opened. ", error) from error
        if model._design.scope.rules < RULES and (
            change := _change_of_meaning(model, saved.recipe)
        ):
            # This is kept among the cautions, so it names the formula and not the user's folders.
            doubt = (
                f"The fit of {model.formula!r} opens with the numbers that an earlier release "
                "gave, but that formula may not have meant what was intended. "
            )
            warn(Message(doubt, change))
    model._cautions = to_keep([*model._cautions, *said])
    return Fit(model, make_idata(groups))
