"""Predictions and their changes, over draws and rows in bounded memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from quantilezoo._limits import require_memory
from quantilezoo._numerics.rows import Rows
from quantilezoo.results._crossing import RisingQuantiles
from quantilezoo.results._level import CELLS, STATISTICS, Level, describe


def categories_of(level: Level) -> list[Any] | None:
    """The categories that get a probability each, if the prediction is not one number."""
    outcome = level.regression.outcome
    return None if outcome.binary else list(outcome.categories) or None


def cells(levels: list[Level], several: bool) -> dict[str, list[Any]]:
    """The labels of a prediction's last two axes, where they have any."""
    labels = {"tau": [level.tau for level in levels] if several else None}
    return {k: v for k, v in (labels | {"category": categories_of(levels[0])}).items() if v}


def labelled(names: dict[str, list[Any]]) -> pd.MultiIndex:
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


def predicted_tiles(
    levels: list[Level], rows: Any, rearrange: bool
) -> Iterator[tuple[slice, np.ndarray | RisingQuantiles]]:
    """Tiles for `describe`, which keeps quantiles from crossing if `rearrange` is set."""
    rising = rearrange and len(levels) > 1 and not levels[0].regression.outcome.discrete
    taus = np.array([level.tau for level in levels])
    for where, values in drawn_tiles(levels, rows):
        yield where, RisingQuantiles(values, taus) if rising else values


def predict(
    levels: list[Level],
    several: bool,
    rows: Any,
    kept: np.ndarray,
    index: pd.Index,
    prob: float,
    rearrange: bool,
) -> pd.DataFrame:
    names = cells(levels, several)
    columns = labelled({"statistic": STATISTICS, **names}) if names else pd.Index(STATISTICS)
    require_memory(
        2.0 * len(index) * len(columns), "The predictions", "Predict fewer rows at once."
    )
    table, positions = np.full((len(index), len(columns)), np.nan), np.flatnonzero(kept)
    for where, values in predicted_tiles(levels, rows, rearrange) if len(positions) else ():
        found = np.moveaxis(describe(values, prob), 1, 0)
        table[positions[where]] = found.reshape(len(found), -1)
    return pd.DataFrame(table, index, columns)


def average_prediction(levels: list[Level], rows: Any) -> np.ndarray:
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
