"""Predictions and their changes, over draws and rows in bounded memory."""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quantilezoo._limits import require_memory
from quantilezoo._messages import Argument, InputError
from quantilezoo._numerics.rows import Rows
from quantilezoo.results._crossing import uncrossed
from quantilezoo.results._level import CELLS, STATISTICS, Level, describe
from quantilezoo.results._protocols import Design

#: The complete rows of some data, their positions, and the index of all the rows.
NewRows = tuple[Rows, np.ndarray, pd.Index]


def categories_of(level: Level) -> list[Hashable]:
    """The categories that get a probability each, if the prediction is not one number."""
    outcome = level.regression.outcome
    return [] if outcome.binary else list(outcome.categories)


def cells(levels: list[Level]) -> dict[str, Sequence[Hashable]]:
    """The labels of a prediction's last two axes, where they have any."""
    taus: list[Hashable] = [level.tau for level in levels if level.listed]
    return {k: v for k, v in {"tau": taus, "category": categories_of(levels[0])}.items() if v}


def labelled(names: Mapping[str, Sequence[Hashable]]) -> pd.MultiIndex:
    """Every combination. Labels keep their order, and selecting one needs no sort."""
    codes = np.indices([len(labels) for labels in names.values()]).reshape(len(names), -1)
    return pd.MultiIndex(list(names.values()), list(codes), names=list(names))


def drawn_tiles(
    levels: list[Level], rows: Rows, latent: bool = False
) -> Iterator[tuple[slice, np.ndarray]]:
    """Tiles of (draw, row, quantile, category). `latent` gives the locations as they are."""
    width = levels[0].size * len(levels) * len(categories_of(levels[0]) or [0])
    for where, tile in rows.tiles(max(1, CELLS // width)):
        found = []
        for level in levels:
            outcome, eta = level.regression.outcome, level.regression.location(level.draws, tile)
            with np.errstate(divide="ignore"):
                found.append(eta[..., None] if latent else outcome.prediction(eta, level.draws))
        yield where, np.stack(found, axis=2)


def described_tiles(
    levels: list[Level], rows: Rows, prob: float, rearrange: bool
) -> Iterator[tuple[slice, np.ndarray]]:
    """Tiles of (statistic, row, quantile, category). `rearrange` keeps quantiles from crossing."""
    ordered = rearrange and len(levels) > 1 and not levels[0].regression.outcome.discrete
    taus = np.array([level.tau for level in levels])
    for where, values in drawn_tiles(levels, rows):
        found = describe(values, prob)
        yield where, uncrossed(found, taus) if ordered else found


def rows_of(design: Design, data: object, offset: ArrayLike | None = None) -> NewRows:
    if data is None:
        if offset is not None:
            raise InputError(
                Argument("offset"), " goes with new data: the fitted rows have theirs."
            )
        return design.rows(), np.flatnonzero(design.kept), design.source.index
    frame, kept, index = design.conform(data, offset)
    return design.rows(frame) if kept.any() else design.rows()[:0], np.flatnonzero(kept), index


def predict(levels: list[Level], new: NewRows, prob: float, rearrange: bool) -> pd.DataFrame:
    (rows, positions, index), names = new, cells(levels)
    columns = labelled({"statistic": STATISTICS, **names}) if names else pd.Index(STATISTICS)
    mend = "Predict fewer rows at once."
    require_memory(2.0 * len(index) * len(columns), "The predictions", mend)
    table = np.full((len(index), len(columns)), np.nan)
    for where, found in described_tiles(levels, rows, prob, rearrange) if len(rows) else ():
        table[positions[where]] = found.swapaxes(0, 1).reshape(-1, len(columns))
    return pd.DataFrame(table, index, columns)


def average_prediction(levels: list[Level], rows: Rows) -> np.ndarray:
    """Over the rows, as (draw, quantile and category)."""
    distinct = rows.distinct()[0]
    total = sum(
        np.tensordot(values, distinct.count[where], (1, 0))
        for where, values in drawn_tiles(levels, distinct)
    )
    return np.reshape(total, (levels[0].size, -1)) / len(rows)


def simulate(level: Level, rng: np.random.Generator) -> np.ndarray:
    """A new response at every fitted row and draw, given any endogenous regressor."""
    r = level.regression
    found = np.empty((level.size, len(r.rows)), np.int64 if r.outcome.discrete else float)
    for where, tile in r.rows.tiles(max(1, CELLS // level.size)):
        found[:, where] = r.outcome.draw(rng, r.location(level.draws, tile), level.draws)
    return found
