"""What a table says of the sample and the method, in its last rows and in its notes."""

from contextlib import suppress

import numpy as np

from quantilezoo._messages import InputError
from quantilezoo.results._level import Level
from quantilezoo.results._names import Names
from quantilezoo.results._rounding import written
from quantilezoo.results._shown import Shown

#: The foot's rows go in this order, whichever fit brings them.
ORDER = (
    "Rows",
    "Censored",
    "Groups",
    "Weights",
    "Strata",
    "Clusters",
    "Periods",
    "First-stage",
    "Interval",
    "SD",
    "Converged",
)


def facts(level: Level, shown: Shown, names: Names) -> dict[str, int | str]:
    """Rows count by their frequencies, and only if they were fitted."""
    design, r = level.model._design, level.regression
    found: dict[str, int | str] = {"Rows": len(design.frame)}
    if not r.outcome.discrete and (censored := np.count_nonzero(r.outcome.sides(r.rows.seen))):
        found["Censored rows"] = int(censored)
    for each in design.groupings:
        found[f"Groups of {names.of_grouping(each.name)}"] = len(each.levels)
    if design.weights_name is not None:
        found["Weights"] = "yes"
    with suppress(InputError):  # A saved fit may have a design that is refused.
        dependence = design.dependence(shown.cluster)
        own = dependence.clusterings[len(design.groupings) :]
        if design.survey.strata is not None:
            found["Strata"] = len(own[0].sizes)
        for units in (each for each in own if each.clusters is not None):
            of = f" of {names.of_column(str(units.name))}" * (len(own) > 1)
            found[f"Clusters{of}"] = units.count
        if dependence.time is not None:
            found["Periods"] = dependence.time.count
    if r.first_stage:
        found["First-stage F"] = written(level.model.first_stage_f, 1)
    return found


def kind_of(shown: Shown, uncertainty: str) -> dict[str, str]:
    interval = {"Interval": f"{100 * shown.prob:g}% {shown.kind}"}
    found = {"SD": shown.kind} if uncertainty == "sd" else interval
    return found if shown.fit._converged else found | {"Converged": "no"}


def notes(levels: list[Level], shown: Shown, names: Names, uncertainty: str) -> list[str]:
    level, design = levels[0], levels[0].model._design
    r, response = level.regression, names.of(design.formulas.response[0][0].label)
    errors = "" if level.joint else f", with {r.law.title}"
    said = [f"{type(level.model).__name__} model of {response}{errors}."]
    if r.outcome.binary:
        said.append(f"The event is {r.outcome.categories[1]}.")
    elif r.outcome.categories:
        said.append(f"The categories are {' < '.join(map(str, r.outcome.categories))}.")
    if r.outcome.categories and len(levels) > 1 and "sigma" not in r.parameters:
        said.append("The coefficients have another unit at each quantile.")
    dummies = (name for name in level.model.terms if name not in level.term_folds)
    if references := names.references(dummies):
        said.append(f"Dummies compare with {'; '.join(references)}.")
    what = f"{shown.name}s in brackets"
    if uncertainty == "sd":
        what = f"{shown.kind} standard deviations in parentheses"
    return [*said, f"Posterior means, with {what}{shown.qualifier}."]
