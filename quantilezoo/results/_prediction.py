"""Predictions and their changes, over draws and rows in bounded memory."""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quantilezoo._limits import one_of, require_memory
from quantilezoo._messages import Argument, InputError
from quantilezoo._numerics.indexed import pulled
from quantilezoo._numerics.rows import Rows, Selection
from quantilezoo._warnings import counted, warn
from quantilezoo.results._crossing import uncrossed
from quantilezoo.results._groups import CHOICES
from quantilezoo.results._level import CELLS, Level, is_linear, tiles
from quantilezoo.results._protocols import Design, Outcome
from quantilezoo.results._robust import Robust, cautions
from quantilezoo.results._robust.predictions import Predictions
from quantilezoo.results._statistics import CACHED_CELLS, STATISTICS, describe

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


def _outcome(level: Level, rows: Rows | None) -> Outcome:
    """The outcome with those rows' censoring limits. `rows` may be None if limits do not vary."""
    return level.regression.outcome if rows is None else level.regression.outcome.at(rows)


def predicted(level: Level, eta: np.ndarray, rows: Rows | None = None) -> np.ndarray:
    """The prediction at the locations `eta` of (draw, row), as (draw, row, category)."""
    with np.errstate(divide="ignore"):
        return _outcome(level, rows).prediction(eta, level.draws)


def drawn_tiles(level: Level, rows: Rows) -> Iterator[tuple[Selection, np.ndarray, np.ndarray]]:
    """Tiles of the location, and of the prediction as (draw, row, category)."""
    for where, tile in tiles(rows, max(8, CACHED_CELLS // level.size)):
        eta = level.regression.location(level.draws, tile)
        yield where, eta, predicted(level, eta, tile)


def described(
    levels: list[Level], rows: Rows, prob: float, rearrange: bool, robust: Robust | None = None
) -> np.ndarray:
    """The predictions' statistics, as (statistic, row, quantile, category).

    `rearrange` keeps quantiles from crossing. Without `robust` they are the posterior's.
    """
    (distinct, places), categories = rows.distinct(), len(categories_of(levels[0]))
    found = np.empty((len(STATISTICS), len(distinct), len(levels), categories or 1))
    for k, level in enumerate(levels):
        plain = found[:, :, k]
        honest = robust and Predictions(level, robust.margin(level), distinct, categories)
        for where, eta, values in drawn_tiles(level, distinct):
            plain[:, where] = describe(values, prob)
            if honest and not is_linear(level):
                honest.note(where, eta, values)
        if honest:
            plain[1:] = honest.described(plain, prob)
    if rearrange and len(levels) > 1 and not levels[0].regression.outcome.discrete:
        taus, step = np.array([level.tau for level in levels]), max(1, CELLS // found[:, 0].size)
        for start in range(0, len(distinct), step):
            found[:, start : start + step] = uncrossed(found[:, start : start + step], taus)
    return found[:, places]


def rows_of(
    design: Design, data: object, offset: ArrayLike | None = None, groups: str = "fitted"
) -> NewRows:
    one_of("groups", groups, CHOICES)
    if data is None:
        if offset is not None:
            raise InputError(
                Argument("offset"), " goes with new data: the fitted rows have theirs."
            )
        return design.rows(None, groups)[design.originals], *design.given_rows
    frame, kept, index = design.conform(data, offset, groups)
    return (
        design.rows(frame, groups) if kept.any() else design.rows()[:0],
        np.flatnonzero(kept),
        index,
    )


def _warn_of_limits(outcome: Outcome, found: np.ndarray) -> None:
    """Warn of robust intervals that have shrunk to a censoring limit."""
    mean, lower, upper = found[0].T, found[-2].T, found[-1].T
    beyond = (lower == outcome.left) & (upper <= mean) | (upper == outcome.right) & (lower >= mean)
    if count := int(beyond.sum()):
        warn(
            f"The robust interval of {counted(count, 'prediction')} has shrunk to a censoring "
            "limit, since the whole interval of the uncensored quantile lies beyond it. That says "
            "that the quantile is censored there, and not that it is known exactly."
        )


def predict(
    levels: list[Level], new: NewRows, prob: float, rearrange: bool, robust: Robust | None = None
) -> pd.DataFrame:
    (rows, positions, index), names = new, cells(levels)
    columns = labelled({"statistic": STATISTICS, **names}) if names else pd.Index(STATISTICS)
    mend = "Predict fewer rows at once."
    require_memory(3.0 * len(index) * len(columns), "The predictions", mend)
    table = np.full((len(index), len(columns)), np.nan)
    if len(rows):
        by_row = table.reshape(len(index), len(STATISTICS), len(levels), -1)
        found = described(levels, rows, prob, rearrange, robust)
        by_row[positions] = found.swapaxes(0, 1)
        if robust:
            terms = pulled(rows.x, np.ones(len(rows))) != 0
            cautions.warn_of_figures(robust, found[1], "prediction", terms)
            _warn_of_limits(_outcome(levels[0], rows), found)
    return pd.DataFrame(table, index, columns, copy=False)


def mean_row(rows: Rows) -> Rows:
    share = rows.mass / rows.mass.sum()
    arrays = vars(rows.having(left=None, right=None))
    return Rows(**{name: pulled(each, share)[None] for name, each in arrays.items()})


def at_the_means(level: Level, eta: np.ndarray, rows: Rows | None = None) -> np.ndarray:
    """The prediction at some locations and the posterior means, as (row, category)."""
    means = {name: np.asarray(value)[None] for name, value in level.means.items()}
    with np.errstate(divide="ignore"):
        return _outcome(level, rows).prediction(eta[None], means)[0]


def average_prediction(levels: list[Level], rows: Rows) -> np.ndarray:
    """The prediction averaged over the rows by any weights, as (draw, quantile and category)."""
    if is_linear(levels[0]) and not levels[0].scaled:
        mean = mean_row(rows)
        return np.hstack([level.regression.location(level.draws, mean) for level in levels])
    distinct = rows.distinct()[0]
    shares = distinct.mass / distinct.mass.sum()
    totals = [
        np.asarray(sum(shares[where] @ v for where, _, v in drawn_tiles(level, distinct)))
        for level in levels
    ]
    return np.hstack(totals)


def simulate(level: Level, rng: np.random.Generator) -> np.ndarray:
    """A new response at every fitted row and draw, given any endogenous regressor."""
    r = level.regression
    found = np.empty((level.size, len(r.rows)), np.int64 if r.outcome.discrete else float)
    for where, tile in r.rows.tiles(max(1, CELLS // level.size)):
        eta = r.location(level.draws, tile)
        found[:, where] = r.outcome.at(tile).draw(rng, eta, level.draws)
    return found
