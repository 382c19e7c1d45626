"""A model in words: its likelihood, its identification, the priors in force and the rows used."""

from dataclasses import astuple
from typing import TYPE_CHECKING, Any

from quantilezoo._warnings import counted
from quantilezoo.models._parts.first_stage import FIRST_STAGES
from quantilezoo.models._parts.outcomes import Continuous, Ordinal
from quantilezoo.models._parts.regression import Regression

if TYPE_CHECKING:
    from quantilezoo.models._model import Model


def categories_with_counts(regression: Regression) -> str | None:
    """An ordinal or binary response's categories in their order. None for other responses."""
    outcome, y = regression.outcome, regression.rows.y
    if not isinstance(outcome, Ordinal):
        return None
    rows = [counted(int((y == code).sum()), "row") for code in range(len(outcome.categories))]
    if outcome.binary:
        rows[1] += ", the event"
    parts = (f"{name} ({count})" for name, count in zip(outcome.categories, rows, strict=True))
    return (", " if outcome.binary else " < ").join(parts)


def _response(regression: Regression, name: Any) -> dict[str, str]:
    outcome, y = regression.outcome, regression.rows.y
    if isinstance(outcome, Continuous):
        limits = [
            f"{side}-censored at {limit:g} ({(y == limit).sum():,} rows)"
            for side, limit in (("left", outcome.left), ("right", outcome.right))
            if abs(limit) < float("inf")
        ]
        return {"response": f"{name}, {' and '.join(limits) or 'continuous'}"}
    if not isinstance(outcome, Ordinal):
        return {"response": f"{name}, a count"}
    if outcome.binary:
        other, event = outcome.categories
        response = f"{name}, binary: the event is {event!r}, against {other!r}"
    else:
        response = f"{name}, ordinal: {' < '.join(map(str, outcome.categories))}"
    if outcome.free_scale:
        fixed = "cut-points fixed at {:g} and {:g}, scale estimated".format(*outcome.fixed)
    else:
        fixed = "first cut-point fixed at 0, scale fixed at 1"
    categories = str(categories_with_counts(regression))
    return {"response": response, "categories": categories, "identification": fixed}


def _prior(prior: Any) -> str:
    if hasattr(prior, "label"):
        return prior.label
    return f"{type(prior).__name__}({', '.join(f'{value:.3g}' for value in astuple(prior))})"


def describe(model: "Model") -> str:
    design, first = model._design, model._regressions[0]
    lines = _response(first, design.response.name)
    lines["likelihood"] = "Poisson, log link" if first.law is None else f"{first.law.name} errors"
    if model._quantiles[0] is not None:
        lines["quantile"] = ", ".join(f"{level:g}" for level in model._quantiles)
    if first.first_stage is not None:
        parts = design.formulas.parts
        law = FIRST_STAGES[first.first_stage.name]
        lines["first stage"] = f"{parts.endogenous} on {parts.instruments}; {law}"
    if design.offset_name is not None:
        lines["offset"] = design.offset_name
    if design.cluster_name is not None:
        lines["cluster"] = design.cluster_name
    dropped = len(design.kept) - len(design.frame)
    lines["rows"] = f"{len(design.frame):,} used" + f", {dropped:,} dropped as missing" * bool(
        dropped
    )
    for name, prior in first.priors.items():
        text = _prior(prior)
        if any(_prior(other.priors[name]) != text for other in model._regressions):
            text += f" at quantile {model._quantiles[0]:g}"
        lines[f"prior on {name}"] = text
    width = max(map(len, lines))
    body = (f"  {key:<{width}}  {text}" for key, text in lines.items())
    return "\n".join([f"{type(model).__name__}: {model.formula}", *body])
