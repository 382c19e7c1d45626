"""What the covariance needs of one quantile's draws. `Parameters` and `Split` each give it."""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from quantilezoo._messages import Argument, InputError
from quantilezoo._numerics.rows import Rows
from quantilezoo.results._level import Level


def smooth_rows(level: Level) -> pd.Index:
    return pd.Index([row for row, kind in level.kinds.items() if kind.smooth], name="parameter")


def require_draws(level: Level, least: int) -> None:
    if level.size < least:
        raise InputError(
            f"Robust intervals need {least} draws or more for this model, not {level.size}. Fit "
            "again with more ",
            Argument("draws"),
            ".",
        )


class Vectors(NamedTuple):
    """Each row's influence or pull on the common coordinates, and on its own levels' residuals."""

    #: As (row, block of draws, coordinate), and as (row, factor).
    common: np.ndarray
    own: np.ndarray


class Source(Protocol):
    """The parameters, less their means, are `loadings` times some common coordinates.

    A level of a huge factor has a residual too. The smooth rows of the summary come first among the
    places of the parameters.
    """

    level: Level
    #: By place: the name of the variable, its loadings, and whether its draws differ at all.
    variables: np.ndarray
    loadings: np.ndarray
    moved: np.ndarray
    #: The coordinates as (draw, coordinate), their number, and which of them stand for `beta`.
    values: np.ndarray
    size: int
    of_beta: np.ndarray

    def places(self, rows: Rows) -> np.ndarray: ...
    def influences(self, rows: Rows) -> Vectors: ...
