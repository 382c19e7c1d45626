"""One fit as the rows of a table, each with a cell for every quantile."""

from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from quantilezoo.results._groups import groups_of_fit
from quantilezoo.results._level import Level
from quantilezoo.results._names import Names
from quantilezoo.results._rounding import written
from quantilezoo.results._shown import Shown

CURVE, NOT_ESTIMATED = "curve", "not estimated"
_TITLES = {
    "eta": "Control variable",
    "sigma": "Scale",
    "gamma": "Shape",
    "skewness": "Skewness",
    "alpha": "First stage: quantile level",
    "phi": "First stage: scale",
}
#: These say nothing that a reader of a table could use. `delta` repeats the cut-points.
_LEFT_OUT = {"delta", "smooth_sd", "first_stage_smooth_sd", "concentration", "n_clusters"}


class Block(IntEnum):
    """A rule parts each from the next."""

    COEFFICIENTS, FIRST_STAGE, INCLUSION, OTHERS, FOOT = range(5)


class Row(NamedTuple):
    block: Block
    #: Rows of several fits share a line if they have the same key.
    key: str
    label: str
    #: A line break parts an estimate from its interval or its sd.
    cells: list[str]
    #: What `terms` may call it.
    aliases: frozenset[str] = frozenset()


class Style(NamedTuple):
    uncertainty: str
    digits: int | None


def _estimates(figures: np.ndarray, style: Style) -> list[str]:
    """From the mean, sd and two ends at each quantile. The least sd keeps two digits."""
    sds = figures[:, 1][figures[:, 1] > 0]
    places = style.digits
    if places is None:
        places = max(0, 1 - int(np.floor(np.log10(sds.min())))) if len(sds) else 2
    cells = []
    for mean, sd, lower, upper in ([written(value, places) for value in own] for own in figures):
        if style.uncertainty == "sd":
            cells.append(f"{mean}\n({sd or NOT_ESTIMATED})")
        else:
            cells.append(f"{mean}\n[{f'{lower}, {upper}' if lower and upper else NOT_ESTIMATED}]")
    return cells


def _of_groups(entry: str, level: Level, names: Names) -> str:
    return names.of_groups(groups_of_fit(level).varying()[entry])


def _label(variable: str, entry: str, level: Level, names: Names) -> tuple[Block, str]:
    match variable:
        case "beta":
            return Block.COEFFICIENTS, names.of(entry)
        case "first_stage_beta":
            return Block.FIRST_STAGE, f"First stage: {names.of(entry)}"
        case "inclusion":
            return Block.INCLUSION, f"Inclusion: {names.of(entry)}"
        case "group_sd" | "first_stage_group_sd":
            start = "SD" if variable == "group_sd" else "First stage: SD"
            return Block.OTHERS, f"{start} of {_of_groups(entry, level, names)}"
        case "group_correlation":
            return Block.OTHERS, f"Correlation of {_of_groups(entry, level, names)}"
        case "cutpoints":
            return Block.OTHERS, f"Cut-point {entry}"
        case "zeta":
            return Block.OTHERS, f"First stage: {entry} shape"
    block = Block.COEFFICIENTS if variable == "eta" else Block.OTHERS
    return block, _TITLES.get(variable, f"{variable} {entry}".strip())


def smooth_of(name: str, level: Level, names: Names) -> str | None:
    """The smooth whose straight part a coefficient is. Alone, that part means nothing."""
    smooths = {each.variable.label for each in level.model._design.formulas.smooths}
    labels = (piece.variable.label for piece in names.pieces(name))
    return next((label for label in labels if label in smooths), None)


def _row(name: str, cells: list[str], level: Level, names: Names) -> Row:
    """`name` is like those of the summary's rows."""
    variable, _, entry = name.removesuffix("]").partition("[")
    block, label = _label(variable, entry, level, names)
    aliases = {name, entry if variable == "beta" else variable}
    if variable == "beta" and name not in level.folds:
        pieces = names.pieces(entry)
        aliases.add(":".join(piece.variable.label for piece in pieces))
        aliases.add(":".join(piece.column or piece.variable.label for piece in pieces))
    return Row(block, name, label, cells, frozenset(aliases - {""}))


def estimates(
    levels: list[Level],
    summary: pd.DataFrame,
    shown: Shown,
    names: Names,
    style: Style,
    wanted: set[str],
) -> Iterator[Row]:
    """A term with many levels is one row. Those of its levels that are `wanted` follow it."""
    level, kind = levels[0], "robust_" * shown.robust
    figures = summary[["mean", f"{kind}sd", f"{kind}lower", f"{kind}upper"]].to_numpy()
    figures, sizes = figures.reshape(len(levels), -1, 4), Counter(level.folds.values())
    for k, name in enumerate(summary.index.get_level_values("parameter")[: figures.shape[1]]):
        variable, _, entry = name.removesuffix("]").partition("[")
        if (fold := level.folds.get(name, "")) in sizes:
            yield _row(fold, [f"{sizes.pop(fold):,} terms"] * len(levels), level, names)
        if variable in _LEFT_OUT or (fold and not wanted & {name, entry}):
            continue
        if variable.endswith("beta") and (smooth := smooth_of(entry, level, names)):
            yield _row(f"{variable}[{smooth}]", [CURVE] * len(levels), level, names)
        elif variable == "inclusion":
            yield _row(name, [written(mean, 2) for mean in figures[:, k, 0]], level, names)
        else:
            yield _row(name, _estimates(figures[:, k], style), level, names)
