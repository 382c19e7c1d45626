"""A model at one quantile, as numbers: its rows, its parts and its priors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Draws, Rows, take
from quantilezoo.models._parts.guess import Guess
from quantilezoo.models._parts.outcomes import Outcome
from quantilezoo.models._parts.shrinkage import Shrinkage

# A tile of (draw, row) and its temporaries stay in the processor's cache.
_TILE_CELLS = 24_000
_TILE_DRAWS = 96


@dataclass(frozen=True, eq=False)
class Regression:
    rows: Rows
    outcome: Outcome
    #: None for counts.
    law: Any
    basis: Basis
    guess: Guess
    #: By parameter: a NormalPrior for vectors, and the public classes for scalars.
    priors: dict[str, Any]
    shrinkage: Shrinkage | None = None
    #: A FirstStage and a Guess, or None.
    first_stage: Any = None
    first_guess: Any = None

    @property
    def mixture(self) -> bool:
        return self.first_stage is not None and self.first_stage.mixture

    @property
    def selects(self) -> bool:
        return self.shrinkage is not None and self.shrinkage.selects

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The free parameters of fixed dimension."""
        vectors = ("beta", "first_stage_beta", "delta", "zeta")
        left_out = ("phi", "concentration") if self.mixture else ()
        return {
            "sigma" if name == "sigma2" else name: prior.mean.shape if name in vectors else ()
            for name, prior in self.priors.items()
            if name not in left_out
        }

    @property
    def size(self) -> int:
        return sum(int(np.prod(shape)) for shape in self.shapes.values())

    def control(self, draws: Draws, rows: Rows) -> np.ndarray:
        """The first stage's error."""
        return rows.d - draws["first_stage_beta"] @ rows.z.T

    def location(self, draws: Draws, rows: Rows, control: Any = None) -> np.ndarray:
        eta = draws["beta"] @ rows.x.T
        if rows.offset is not None:
            eta += rows.offset
        if self.first_stage is not None:
            eta += draws["eta"][..., None] * (
                self.control(draws, rows) if control is None else control
            )
        return eta

    def _tile(self, draws: Draws, rows: Rows) -> np.ndarray:
        if self.first_stage is None:
            return self.outcome.log_prob(self.law, self.location(draws, rows), rows.y, draws)
        control = self.control(draws, rows)
        found = self.outcome.log_prob(self.law, self.location(draws, rows, control), rows.y, draws)
        found += self.first_stage.log_density(control, draws, rows.loss_weight)
        return found

    def _tiles(self, draws: Draws, rows: Rows) -> Iterator[tuple[slice, slice, np.ndarray]]:
        count = len(draws["beta"])
        step = max(_TILE_DRAWS, _TILE_CELLS // len(rows))
        for start in range(0, count, step):
            which = slice(start, start + step)
            some = draws if count <= step else take(draws, which)
            for where, tile in rows.tiles(_TILE_CELLS // len(some["beta"])):
                yield which, where, self._tile(some, tile)

    def pointwise(self, draws: Draws, rows: Rows) -> np.ndarray:
        """The observed-data log-likelihood, as (draw, row)."""
        found = np.empty((len(draws["beta"]), len(rows)))
        with np.errstate(all="ignore"):
            for which, where, values in self._tiles(draws, rows):
                found[which, where] = values
        return found

    def log_likelihood(self, draws: Draws, rows: Rows) -> np.ndarray:
        """Its sum over rows that have counts, in bounded memory."""
        total = np.zeros(len(draws["beta"]))
        with np.errstate(all="ignore"):
            for which, where, values in self._tiles(draws, rows):
                total[which] += values @ rows.count[where]
        return total

    @cached_property
    def distinct_rows(self) -> Rows:
        return self.rows.distinct()
