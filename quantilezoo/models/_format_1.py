"""Opening fits of format 1, which hold a formula's text and the given priors, and little else."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from quantilezoo._formula.formulas.stages import Formulas, expand
from quantilezoo._formula.formulas.variables import Term, Terms
from quantilezoo._warnings import warn
from quantilezoo.models._recipes import Recipe

#: The priors on vectors whose entries are numbered. JSON made text of those numbers.
_NUMBERED = ("delta", "eta", "zeta")


def _as_named(term: Term, names: list[str]) -> tuple[int, Term]:
    """The place of a term's first column among the fitted ones, and its variables in that order."""
    numbers = tuple(each for each in term if each.kind == "number")
    found = [(-1 if numbers == term else len(names), term)]
    for order in permutations(each for each in term if each not in numbers):
        pattern = re.compile(":".join(rf"{re.escape(v.label)}(\[.*\])?" for v in order), re.DOTALL)
        found += [(k, numbers + order) for k, name in enumerate(names) if pattern.fullmatch(name)]
    return min(found, key=lambda each: each[0])


def formulas_of(recipe: Recipe, columns: list[str], names: Mapping[str, list[str]]) -> Formulas:
    """The file lacks the order of a dot's columns, but the `names` of the fitted terms show it."""
    offset, cluster = (recipe["arguments"].get(name) for name in ("offset", "cluster"))
    formulas = expand(recipe["formula"], offset, columns, [cluster], rules=1)
    if not formulas.sides[-1].has_dot:
        return formulas

    def as_fitted(terms: Terms, names: list[str]) -> Terms:
        placed = sorted((_as_named(term, names) for term in terms), key=lambda each: each[0])
        return tuple(term for _, term in placed)

    return replace(
        formulas,
        regressors=as_fitted(formulas.regressors, names["term"]),
        first_stage=formulas.first_stage
        and as_fitted(formulas.first_stage, names["first_stage_term"]),
    )


def _printed_matrix(text: str) -> np.ndarray:
    """A labelled covariance was written as pandas prints it, and had been read by position."""
    lines = text.splitlines()[1:]
    matrix = np.array([line.split()[-len(lines) :] for line in lines], dtype=float)
    warn(
        "The prior's cov had labels, which the release that made this fit ignored, and is known "
        "only to the digits that pandas prints. If its order was not that of the terms, fit again."
    )
    return matrix


def written_priors(recipe: Recipe) -> dict[str, dict[str, Any]]:
    found = {key: dict(prior) for key, prior in recipe["priors"].items()}
    for key, prior in found.items():
        for name, value in prior.items():
            if isinstance(value, dict) and key in _NUMBERED:
                prior[name] = {int(entry): number for entry, number in value.items()}
            elif name == "cov" and isinstance(value, str):
                prior[name] = _printed_matrix(value)
    return found
