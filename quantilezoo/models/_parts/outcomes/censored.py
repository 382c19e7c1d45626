"""A response that is seen only between two limits. A value at a limit may lie anywhere beyond."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.kernels.hidden import censored_rows
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._warnings import counted
from quantilezoo.custom_steps.internal import Point
from quantilezoo.models._parts.graph import Graph, dimension
from quantilezoo.models._parts.guess import Guess
from quantilezoo.models._parts.laws.base import ErrorLaw
from quantilezoo.models._parts.outcomes.base import Outcome
from quantilezoo.models._parts.outcomes.hidden import Beyond
from quantilezoo.models._parts.regression import Regression
from quantilezoo.models._parts.slopes import Slopes


def censoring_in_words(r: Regression, columns: Mapping[str, str | None]) -> dict[str, str]:
    """`columns` has the names of any columns of the data, by the argument that gave each."""
    outcome, y, said = r.outcome, r.rows.y, []
    for side, limit in (("left", outcome.left), ("right", outcome.right)):
        if name := columns.get(side):
            said.append(f"{side}-censored at each row's {name}")
        elif np.isfinite(limit):
            said.append(f"{side}-censored at {limit:g} ({(y == limit).sum():,} rows)")
    if name := columns.get("censored"):
        said.append(f"censored where {name} says so")
    found = {"response": f"{r.response}, {' and '.join(said) or 'continuous'}"}
    if any(columns.values()):
        left, exact, right = np.bincount(outcome.sides(r.rows.seen) + 1, minlength=3).tolist()
        sides = [f"{n:,} {side}-censored" for side, n in (("left", left), ("right", right)) if n]
        found["censoring"] = f"{counted(exact, 'exact row')}, {', '.join(sides) or '0 censored'}"
    return found


class Censored(Outcome):
    title, needs, discrete = "a censored response", ErrorLaw, False
    law: ErrorLaw

    def __init__(self, left: float, right: float) -> None:
        self.left, self.right = left, right

    def guess(self, rows: Rows, basis: Basis) -> Guess:
        found = self.law.guess(rows, basis)
        # Censoring hides much of the latent spread.
        seen = 1 - len(self.hidden(rows.seen)[0]) / len(rows)
        return replace(found, spread=found.spread / np.sqrt(max(seen, 1 / len(rows))))

    def hidden(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero((y <= self.left) | (y >= self.right))
        return rows, 2 * (y[rows] >= self.right)

    def sides(self, y: np.ndarray) -> np.ndarray:
        return 1 * (y >= self.right) - (y <= self.left)

    def _values(self, y: np.ndarray) -> np.ndarray:
        return y

    def _censored(
        self, y: np.ndarray, eta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those rows, each one's bound less its location, and whether the value lies above it."""
        return censored_rows(y, eta, float(self.left), float(self.right))

    def log_prob(self, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray:
        found, (rows, codes) = self.law.log_density(self._values(y), eta, draws), self.hidden(y)
        places = eta.take(rows, 1) - self.origins(y)
        found[:, rows] = self.law.log_between(self.edges(draws), codes, places, draws)
        return found

    def tile_logs(self, y: np.ndarray, eta: np.ndarray, point: Point) -> np.ndarray:
        rows, bound, above = self._censored(y, eta)
        found = self.law.log_rows(self._values(y), eta, point)
        found[rows] = Beyond(self.law, point, bound, above).logs
        return found

    def tile_slopes(
        self, y: np.ndarray, eta: np.ndarray, point: Point, count: np.ndarray
    ) -> Slopes:
        rows, bound, above = self._censored(y, eta)
        rest, shown = Beyond(self.law, point, bound, above).slopes(count[rows]), count.copy()
        shown[rows] = 0.0
        total, location, own = self.law.slopes(self._values(y), eta, point, shown)
        location[rows] = rest.location
        sigma = own["sigma"] + rest.parameters["sigma"]
        return Slopes(total + rest.total, location, {"sigma": sigma})

    def prediction(self, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return np.clip(eta, self.left, self.right)[..., None]

    def draw(self, rng: np.random.Generator, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return np.clip(self.law.draw(rng, eta, draws), self.left, self.right)

    def observe(self, r: Regression, graph: Graph) -> None:
        left, right = (x if np.isfinite(x) else None for x in (self.left, self.right))
        latent = self.law.distribution(graph).dist()
        pm.Censored("y", latent, lower=left, upper=right, observed=r.rows.y, dims=dimension("row"))

    def describe(self, r: Regression) -> dict[str, str]:
        return censoring_in_words(r, {})
