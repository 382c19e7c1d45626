"""One fit as the rows of a table, each with a cell for every quantile."""

from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from quantilezoo.results._groups import groups_of_fit
from quantilezoo.results._level import Level
from quantilezoo.results._names import Names
from quantilezoo.results._rounding import written
from quantilezoo.results._statistics import STATISTICS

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
_LEFT_OUT = {
    "delta",
    "smooth_sd",
    "first_stage_smooth_sd",
    "scale_sd",
    "concentration",
    "n_clusters",
}
#: `terms` may name an interaction of up to so many variables in any order.
_MOST_WAYS = 5


class Block(IntEnum):
    """A rule parts each from the next."""

    COEFFICIENTS, FIRST_STAGE, INCLUSION, OTHERS, FOOT = range(5)


class Row(NamedTuple):
    block: Block
    #: Its name in the summary, with the variables of an interaction in sorted order.
    key: str
    label: str
    #: A line break parts an estimate from its interval or its sd.
    cells: list[str]
    #: What `terms` may call it.
    aliases: frozenset[str] = frozenset()
    #: The labels of its columns, which may say in what units they are.
    titles: frozenset[str] = frozenset()

    @property
    def line(self) -> tuple[str, frozenset[str]]:
        """Rows of several fits stand side by side if they have the same."""
        return self.key, self.titles


class Style(NamedTuple):
    uncertainty: str
    digits: int | None


def cells_of(figures: np.ndarray, style: Style) -> list[str]:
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
    aliases, pieces = {name, entry if variable == "beta" else variable}, names.pieces(entry)
    for order in permutations(pieces) if variable == "beta" and len(pieces) <= _MOST_WAYS else ():
        aliases |= {(own := ":".join(map(str, order))), f"beta[{own}]"}
        if name not in level.folds:
            aliases.add(":".join(piece.variable.label for piece in order))
            aliases.add(":".join(piece.column or piece.variable.label for piece in order))
    key = f"{variable}[{names.in_order(entry)}]" if pieces else name
    titles = names.titles(entry) if pieces else frozenset([label] * variable.startswith("group"))
    return Row(block, key, label, cells, frozenset(aliases - {"", "beta[]"}), titles)


def estimates(
    levels: list[Level],
    summary: pd.DataFrame,
    names: Names,
    style: Style,
    wanted: set[str],
) -> Iterator[Row]:
    """A term with many levels is one row. Those of its levels that are `wanted` follow it."""
    level, figures = levels[0], summary[STATISTICS].to_numpy()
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
            yield _row(name, cells_of(figures[:, k], style), level, names)
