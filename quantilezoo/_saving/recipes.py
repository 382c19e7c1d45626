"""A model frame and priors as the plain data that a saved fit keeps, and back."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from quantilezoo import priors
from quantilezoo._formula.censoring import Limits
from quantilezoo._formula.evaluation import Scope, callers_functions, require_safe
from quantilezoo._formula.expanding import SUMS, Formulas, GroupFormula, SmoothFormula
from quantilezoo._formula.model_frame import ModelFrame
from quantilezoo._formula.splitting import split
from quantilezoo._formula.sums import Sum
from quantilezoo._formula.survey import Survey
from quantilezoo._formula.transforms import FUNCTIONS
from quantilezoo._formula.trimming import Trimmed
from quantilezoo._formula.values import Learned
from quantilezoo._formula.variables import Terms, Variable
from quantilezoo._numerics.design import Design
from quantilezoo._parts.prior_choice import SAVED_KINDS

Recipe = dict[str, Any]
_KINDS = {k.__name__: k for k in (*(getattr(priors, n) for n in priors.__all__), *SAVED_KINDS)}


class Saved(NamedTuple):
    """All that a file holds, in the terms of the present format."""

    frame: ModelFrame
    recipe: Recipe
    groups: dict[str, xr.Dataset]


def written_priors(given: Mapping[str, object]) -> Recipe:
    """Each prior as its `kind` and its fields."""

    def written(value: object) -> object:
        if isinstance(value, pd.DataFrame):
            rows, columns = (labels.tolist() for labels in value.axes)
            return {"data": value.to_numpy(float), "index": rows, "columns": columns}
        if kind := next((each for each in _KINDS.values() if isinstance(value, each)), None):
            own = {each.name: written(getattr(value, each.name)) for each in fields(kind)}
            return {"kind": kind.__name__} | own
        return value

    return {key: written(prior) for key, prior in given.items()}


def priors_of(written: Mapping[str, Mapping[str, Any]]) -> dict[str, object]:
    found = {}
    for key, prior in written.items():
        values = {name: value for name, value in prior.items() if name != "kind"}
        if isinstance(cov := values.get("cov"), dict):
            values["cov"] = pd.DataFrame(cov["data"], cov["index"], cov["columns"])
        found[key] = _KINDS[prior["kind"]](**values)
    return found


def _is_plain(state: object) -> bool:
    if isinstance(state, dict):
        return all(map(_is_plain, state.values()))
    numbers = isinstance(state, list | np.ndarray) and np.asarray(state).dtype.kind == "f"
    return numbers or state is None or pd.api.types.is_scalar(state)


def _checksums(values: Design) -> np.ndarray:
    """A mean of each column, with uneven weights so that a change of order shows too."""
    weights = 2 + np.cos(np.arange(len(values)))
    return values.totals(weights / weights.sum())


def recipe_of(frame: ModelFrame) -> Recipe:
    """All that is needed, beside the rows, to make the model frame again."""
    formulas = frame.formulas
    used = dict.fromkeys(v for terms in formulas.sums.values() for term in terms for v in term)
    places = {variable: place for place, variable in enumerate(used)}

    def entry(variable: Variable) -> Recipe:
        learned = frame.learned.get(variable, Learned())
        # What a user's own transform keeps may be any object. It learns that again on loading.
        calls = {key: state for key, state in learned.calls.items() if _is_plain(state)}
        text = variable.bare if variable.kind == "column" else variable.label
        return {"kind": variable.kind, "text": text, "learned": vars(learned) | {"calls": calls}}

    def written(terms: Terms) -> list[list[int]]:
        return [[places[variable] for variable in term] for term in terms]

    return {
        "variables": [*map(entry, used)],
        "terms": {name: written(terms) for name, terms in formulas.sums.items() if name in SUMS},
        "groups": [each._asdict() | {"varying": written(each.varying)} for each in formulas.groups],
        "smooths": [
            each._asdict() | {"variable": places[each.variable], "curves": bases}
            for each, bases in zip(formulas.smooths, frame.bases, strict=True)
        ],
        "names": {name: each.names for name, each in frame.matrices.items()},
        "checksums": {name: _checksums(each.values) for name, each in frame.matrices.items()},
        "survey": frame.survey._asdict(),
        "limits": frame.limits._asdict(),
        "offset": frame.offset_name,
        "precision": frame.precision,
    }


def formulas_of(recipe: Recipe, columns: pd.Index) -> tuple[Formulas, dict[Variable, Learned]]:
    """The expanded formula, and what its variables learned. Nothing is evaluated."""
    variables, learned = [], {}
    for entry in recipe["variables"]:
        kind, text = entry["kind"], str.__str__(entry["text"])
        if kind == "expression":
            variable = Variable.expression(text, columns)
        elif kind == "column":
            variable = Variable.column(text)
        else:
            float(text)  # formulaic reads it as a literal, so it must be nothing but a number.
            variable = Variable(text, "number")
        variables.append(variable)
        learned[variable] = Learned(**entry.get("learned", {}))

    def read(terms: list[list[int]]) -> Terms:
        return tuple(tuple(variables[place] for place in term) for term in terms)

    sums = {name: read(terms) for name, terms in recipe["terms"].items() if name in SUMS}
    groups = tuple(
        GroupFormula(tuple(g["factor"]), read(g["varying"]), g["correlated"], tuple(g["stages"]))
        for g in recipe["groups"]
    )
    smooths = tuple(
        SmoothFormula(variables[s["variable"]], s["knots"], s["by"], tuple(s["stages"]))
        for s in recipe["smooths"]
    )
    return Formulas(split(recipe["formula"]), **sums, groups=groups, smooths=smooths), learned


def scope_of(
    formulas: Formulas,
    offset: str | None,
    columns: pd.Index,
    context: Mapping[str, object],
    trusted: bool,
) -> Scope:
    """What a stored formula may use."""
    scope = Scope(trusted, context, bool(formulas.smooths))
    if trusted:
        names = {name for each in formulas.variables for name in (*each.functions, *each.values)}
        own = callers_functions(names - {*scope.names, *FUNCTIONS, *columns})
        return scope._replace(context={**own, **context})
    # Evaluation checks whatever it is given. This text is never evaluated here, but a user may well
    # hand `model.formula` to a new model, which trusts it.
    for text in [*formulas.text.pieces, "" if offset in columns else offset or ""]:
        for token in Sum(text, columns).tokens:
            if isinstance(token, Variable) and token.kind == "expression":
                require_safe(token.syntax(), scope.names, token.values)
    return scope


def frame_of(
    recipe: Recipe,
    rows: Trimmed,
    formulas: Formulas,
    learned: dict[Variable, Learned],
    scope: Scope,
) -> ModelFrame:
    """Refuses columns that are not the fitted ones, and gives the others their fitted names."""
    frame = ModelFrame(
        formulas,
        scope,
        survey=Survey(**recipe["survey"]),
        limits=Limits.of(**recipe["limits"]),
        offset_name=recipe["offset"],
        precision=recipe["precision"],
        learned=learned,
        bases=[each["curves"] for each in recipe["smooths"]],
        **rows.as_fields(),
    )
    for name, matrix in frame.matrices.items() if "names" in recipe else ():
        changed = names = recipe["names"][name]
        saved, x = np.array(recipe["checksums"][name], float), matrix.values
        if len(saved) == len(names) == len(matrix.names):
            sizes = np.ones(len(names))
            sizes[x.at] = abs(x.dense).max(axis=0)
            changed = np.array(names)[abs(_checksums(x) - saved) > 1e-9 * sizes].tolist()
        if changed:
            raise ValueError(
                f"{changed[0]!r} does not come out as it did when the model was fitted. Either a "
                "function or a constant that it uses has changed, or the file is damaged."
            )
        matrix.names = [*map(str, names)]
    return frame
