"""Opening fits of format 1, which hold a formula's text and the given priors, and little else."""

from typing import Any

import numpy as np

from quantilezoo._warnings import warn
from quantilezoo.models._data.formulas.stages import Formulas, expand
from quantilezoo.models._recipes import Recipe

#: The priors on vectors whose entries are numbered. JSON made text of those numbers.
_NUMBERED = ("delta", "eta", "zeta")


def formulas_of(recipe: Recipe, columns: list[str], terms: list[str]) -> Formulas:
    """A dot is expanded again, in the order in which its columns stand among the fitted `terms`."""

    def place(name: str) -> int:
        own = (k for k, term in enumerate(terms) if term == name or term.startswith(f"{name}["))
        return next(own, len(terms))

    offset, cluster = (recipe["arguments"].get(name) for name in ("offset", "cluster"))
    return expand(recipe["formula"], offset, sorted(columns, key=place), cluster, rules=1)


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
