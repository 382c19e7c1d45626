"""A model as the plain data that a saved fit keeps, and back. docs/saved-fits.md has the fields."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from quantilezoo import priors
from quantilezoo._formula.formulas.groups import GroupTerm
from quantilezoo._formula.formulas.smooths import SmoothTerm
from quantilezoo._formula.formulas.stages import Formulas, split
from quantilezoo._formula.formulas.transforms import State
from quantilezoo._formula.formulas.variables import Terms, Variable
from quantilezoo._formula.model_frame import ModelFrame
from quantilezoo._formula.readings import Learned
from quantilezoo._formula.trimming import fitted_record
from quantilezoo._messages import InputError, as_json
from quantilezoo._numerics import indexed
from quantilezoo._parts.prior_choice import (
    FarRows,
    LearningRate,
    Remedies,
    SplineLayout,
    Standardised,
    Zellner,
)

if TYPE_CHECKING:
    from quantilezoo.models._model import Model

Recipe = dict[str, Any]

_SUMS = ("response", "regressors", "offset", "endogenous", "first_stage")
_KINDS: dict[str, type] = {name: getattr(priors, name) for name in priors.__all__} | {
    "Zellner": Zellner,
    "Standardised": Standardised,
    "LearningRate": LearningRate,
    "FarRows": FarRows,
    "Remedies": Remedies,
    "SplineLayout": SplineLayout,
}


@dataclass(frozen=True)
class Prepared:
    """Stands in for a model's data when its design has been made already."""

    design: ModelFrame
    #: The saved default priors for each quantile, or None to work them out from the data.
    defaults: list[dict[str, object]] | None = None
    #: True for a saved fit, which skips the checks on the data that a new model must pass.
    fitted: bool = True


def _field(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        rows, columns = (labels.tolist() for labels in value.axes)
        return {"data": value.to_numpy(float), "index": rows, "columns": columns}
    return value


def _written(prior: object) -> dict[str, object]:
    kind = next(each for each in _KINDS.values() if isinstance(prior, each))
    return {"kind": kind.__name__} | {f.name: _field(getattr(prior, f.name)) for f in fields(kind)}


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


def _variable(variable: Variable, design: ModelFrame) -> dict[str, object]:
    found: dict[str, object] = {"kind": variable.kind, "text": variable.label}
    if variable.kind == "column":
        found["text"] = variable.bare
    if variable in design.readings:
        learned = design.readings[variable].learned
        # What a user's own transform keeps may be any object. It learns that again on loading.
        calls: State = {key: state for key, state in learned.calls.items() if _is_plain(state)}
        found["learned"] = {"calls": calls, "levels": learned.levels, "values": learned.values}
    return found


def _columns_by_sum(design: ModelFrame) -> dict[str, tuple[list[str], indexed.Design]]:
    """The names and the values of all that the formula computes."""
    found = {
        name: (matrix.names, matrix.values)
        for name in _SUMS[1:]
        if (matrix := getattr(design, name)) is not None
    }
    for k, each in enumerate(design.groupings):
        found[f"group {k}"] = each.varying.names, each.varying.values
    for k, smooth in enumerate(design.smooths):
        found[f"smooth {k}"] = [smooth.term.variable.label], smooth.x[:, None]
    if design.formulas.response[0][0].bare is None:
        found["response"] = [str(design.response.name)], design.response.to_numpy()[:, None]
    return found


def _checksums(values: indexed.Design) -> np.ndarray:
    """A mean of each column, with uneven weights so that a change of order shows too."""
    weights = 2 + np.cos(np.arange(len(values)))
    return indexed.pulled(values, weights / weights.sum())


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("quantilezoo.")


def _hierarchies(design: ModelFrame, places: Mapping[Variable, int]) -> Recipe:
    groups = [
        vars(each) | {"varying": [[places[v] for v in term] for term in each.varying]}
        for each in design.formulas.groups
    ]
    smooths = [
        vars(each.term)
        | {"variable": places[each.term.variable]}
        | {"curves": [[curve.knots.tolist(), curve.heights.tolist()] for curve in each.curves]}
        for each in design.smooths
    ]
    return {name: own for name, own in {"groups": groups, "smooths": smooths}.items() if own}


def recipe_of(model: "Model") -> Recipe:
    ours = all(_is_ours(type(part)) for part in model._regressions[0].parts)
    if not (ours and hasattr(model, "_arguments")):
        raise InputError(
            "The fit cannot be saved: its model, or a part of it, is not one of quantilezoo's, "
            "and so could not be loaded. fit.idata.to_netcdf(path) keeps the draws."
        )
    design = model._design
    sums: dict[str, Terms] = {n: t for n in _SUMS if (t := getattr(design.formulas, n)) is not None}
    every = *sums.values(), design.formulas.varying(0), design.formulas.varying(1)
    used = dict.fromkeys(variable for terms in every for term in terms for variable in term)
    places = {variable: place for place, variable in enumerate(used)}
    computed = _columns_by_sum(design)
    return _hierarchies(design, places) | {
        "model": next(filter(_is_ours, type(model).__mro__)).__name__,
        "formula": model.formula,
        "arguments": model._arguments | design.survey.arguments,
        "priors": {key: _written(prior) for key, prior in model._given_priors.items()},
        "default_priors": [
            {key: _written(prior) for key, prior in r.priors.defaults.items()}
            for r in model._regressions
        ],
        "first_format": model._first_format,
        "rules": design.scope.rules,
        "variables": [_variable(variable, design) for variable in used],
        "terms": {name: [[places[v] for v in t] for t in terms] for name, terms in sums.items()},
        "names": {name: names for name, (names, _) in computed.items()},
        "checksums": {name: _checksums(values).tolist() for name, (_, values) in computed.items()},
        "precision": design.precision,
        "reading": fitted_record(model._reading, design.unrepeated),
        "cautions": as_json(model._cautions),
    }


def formulas_of(recipe: Recipe, columns: pd.Index) -> tuple[Formulas, dict[str, Learned]]:
    """The expanded formula, and what its variables learned. Nothing is evaluated."""
    variables, learned = [], {}
    for entry in recipe["variables"]:
        kind, text = entry["kind"], str.__str__(entry["text"])
        if kind == "expression":
            variable = Variable.expression(text, columns, dotted=recipe["rules"] > 1)
        elif kind == "column":
            variable = Variable.column(text)
        else:
            float(text)  # formulaic reads it as a literal, so it must be nothing but a number.
            variable = Variable(text, "number")
        variables.append(variable)
        learned[variable.label] = Learned(**entry.get("learned", {}))

    def read(terms: list[list[int]]) -> Terms:
        return tuple(tuple(variables[place] for place in term) for term in terms)

    sums = {name: read(terms) for name, terms in recipe["terms"].items() if name in _SUMS}
    groups = tuple(
        GroupTerm(tuple(g["factor"]), read(g["varying"]), g["correlated"], tuple(g["stages"]))
        for g in recipe.get("groups", ())
    )
    smooths = tuple(
        SmoothTerm(variables[s["variable"]], s["knots"], s["by"], tuple(s["stages"]))
        for s in recipe.get("smooths", ())
    )
    parts = split(recipe["formula"])
    return Formulas(parts, **sums, sides=(), groups=groups, smooths=smooths), learned


def verify(design: ModelFrame, recipe: Recipe) -> None:
    """Refuse columns that are not the fitted ones, and give the others their fitted names."""
    for name, (names, values) in _columns_by_sum(design).items():
        saved = np.array(recipe["checksums"][name], dtype=float)
        if len(saved) != len(names) or len(recipe["names"][name]) != len(names):
            changed = recipe["names"][name]
        else:
            sizes, x = np.ones(len(names)), indexed.indexed(values)
            sizes[x.at] = abs(x.dense).max(axis=0)
            off = abs(_checksums(values) - saved) > 1e-9 * sizes
            changed = np.array(names)[off].tolist()
        if changed:
            raise ValueError(
                f"{changed[0]!r} does not come out as it did when the model was fitted. Either a "
                "function or a constant that it uses has changed, or the file is damaged."
            )
        names[:] = map(str, recipe["names"][name])
