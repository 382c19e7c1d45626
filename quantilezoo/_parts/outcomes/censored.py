"""A continuous response that is seen only within limits. A value at one may lie anywhere beyond."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.kernels.record import SIDE, VALUE
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.density import Gradient
from quantilezoo._parts.graph import Graph, Tensor, TensorLike, dimension
from quantilezoo._parts.guess import Guess
from quantilezoo._parts.laws.base import ErrorLaw, scale_of
from quantilezoo._parts.regression import Outcome, Regression
from quantilezoo._warnings import counted
from quantilezoo.custom_steps.internal import Point


class Censorable(Outcome):
    """A continuous response that may be censored. `y` is a table of each row's value and side.

    A censored row's value is its bound, and its side is -1 or +1 if the response lies below or
    above that. `left` and `right` serve the rows that have no limit of their own on that side.
    `columns` names any columns of the data that censor, by the argument that gave each.
    """

    discrete = False

    def __init__(self, left: float, right: float, columns: Mapping[str, str | None]) -> None:
        self.left, self.right, self.columns = left, right, columns
        self.limits_vary = bool(columns["left"] or columns["right"])

    def guess(self, rows: Rows, basis: Basis) -> Guess:
        found = self.law.guess(rows, basis)
        # Censoring hides much of the latent spread.
        seen = 1 - np.count_nonzero(self.sides(rows.seen)) / len(rows)
        return replace(found, spread=found.spread / np.sqrt(max(seen, 1 / len(rows))))

    def prediction(self, mu: np.ndarray, draws: Draws) -> np.ndarray:
        return np.clip(mu, self.left, self.right)[..., None]

    def describe(self, r: Regression) -> dict[str, str]:
        said = []
        for side, limit in (("left", self.left), ("right", self.right)):
            if name := self.columns.get(side):
                said.append(f"{side}-censored at each row's {name}")
            elif np.isfinite(limit):
                said.append(f"{side}-censored at {limit:g} ({(r.rows.y == limit).sum():,} rows)")
        if name := self.columns.get("censored"):
            said.append(f"censored where {name} says so")
        found = {"response": f"{r.response}, {' and '.join(said) or 'continuous'}"}
        if any(self.columns.values()):
            left, exact, right = np.bincount(self.sides(r.rows.seen) + 1, minlength=3).tolist()
            counts = {"left": left, "right": right}
            sides = ", ".join(f"{n:,} {side}-censored" for side, n in counts.items() if n)
            found["censoring"] = f"{counted(exact, 'exact row')}, {sides or '0 censored'}"
        return found

    def sides(self, y: np.ndarray) -> np.ndarray:
        return y[:, SIDE].astype(np.int64)

    def hidden(self, y: np.ndarray) -> np.ndarray:
        return np.flatnonzero(y[:, SIDE])

    def bounds(self, y: np.ndarray, values: Mapping[str, TensorLike]) -> Sequence[np.ndarray]:
        censored = y[y[:, SIDE] != 0]
        bound, side = censored[:, VALUE], censored[:, SIDE]
        return np.where(side > 0, bound, -np.inf), np.where(side > 0, np.inf, bound)

    def heaps(self, y: np.ndarray) -> np.ndarray:
        """Each row's rounding half-width. Where it is not zero, the density is averaged over it."""
        return np.zeros(len(y))

    def observe(self, r: Regression, graph: Graph) -> None:
        """Draws are cut off at the limits alone, since no other bound is known for every row."""
        own, law = self.at(r.rows), self.law.distribution(graph)
        sides, halves = self.sides(r.rows.seen), self.heaps(r.rows.seen)
        if not (sides.any() or halves.any() or np.isfinite(np.append(own.left, own.right)).any()):
            law.observed("y", r.rows.y)
            return

        bounds = r.rows.seen[:, VALUE]
        far = bounds != r.rows.y

        def latent(*values: Tensor, size: Tensor | None = None) -> Tensor:
            return law.kind.dist(**dict(zip(law.arguments, values, strict=True)), size=size)

        pm.CustomDist(
            "y",
            *law.arguments.values(),
            dist=lambda *given: pt.clip(latent(*given[:-1], size=given[-1]), own.left, own.right),
            logp=lambda value, *values: _logp(
                latent(*values),
                pt.switch(far, bounds, value) if far.any() else value,
                sides,
                halves,
            ),
            class_name="CensoredByRow",
            observed=r.rows.y,
            dims=dimension("row"),
        )


def _logp(law: Tensor, value: Tensor, sides: np.ndarray, halves: np.ndarray) -> Tensor:
    """The log-likelihood of rows that are exact, censored or rounded."""
    found = pm.logp(law, value)
    for side, tail in ((-1, pm.logcdf), (1, pm.logccdf)):
        if (sides == side).any():
            found = pt.switch(sides == side, tail(law, value), found)
    if not halves.any():
        return found
    reach = np.where(halves > 0, halves, halves.max())
    ends = value + np.outer([-1, 1], reach)
    below, above, (lower, upper) = pm.logcdf(law, ends), pm.logccdf(law, ends), range(2)
    # Written with the odds at its ends, an interval's mass is exact in either tail.
    odds = below - above
    mass = below[upper] + above[lower] + pt.log1mexp(odds[lower] - odds[upper])
    return pt.switch(halves > 0, mass - np.log(2 * reach), found)


class Censored(Censorable):
    title, needs = "a censored response", ErrorLaw
    law: ErrorLaw

    def log_prob(self, y: np.ndarray, mu: np.ndarray, draws: Draws) -> np.ndarray:
        found = self.law.log_density(y[:, VALUE].copy(), mu, draws)
        rows = np.flatnonzero(y[:, SIDE])
        u = (y[rows, VALUE] - mu.take(rows, 1)) / scale_of(draws)[:, None]
        found[:, rows] = self.law.log_beyond(u, y[rows, SIDE] > 0, draws)
        return found

    def gradient(
        self, y: np.ndarray, mu: np.ndarray, point: Point, count: np.ndarray, bandwidth: float
    ) -> Gradient:
        values, rows = y[:, VALUE].copy(), np.flatnonzero(y[:, SIDE])
        exact = self.law.gradient(values, mu, point, count * (y[:, SIDE] == 0), bandwidth)
        rest = self.law.beyond_gradient(
            values[rows], y[rows, SIDE] > 0, mu[rows], point, count[rows]
        )
        exact.location[rows] = rest.location
        sigma = exact.parameters["sigma"] + rest.parameters["sigma"]
        return Gradient(exact.total + rest.total, exact.location, {"sigma": sigma})

    def draw(self, rng: np.random.Generator, mu: np.ndarray, draws: Draws) -> np.ndarray:
        return np.clip(self.law.draw(rng, mu, draws), self.left, self.right)

    def observe(self, r: Regression, graph: Graph) -> None:
        if any(self.columns.values()):
            return super().observe(r, graph)
        left, right = (x if np.isfinite(x) else None for x in (self.left, self.right))
        latent = self.law.distribution(graph).dist()
        pm.Censored("y", latent, lower=left, upper=right, observed=r.rows.y, dims=dimension("row"))
