"""A response of which only the interval between two cut-points is seen: ordinal, or binary."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.density import Gradient
from quantilezoo._parts.graph import Graph, Tensor, TensorLike, dimension
from quantilezoo._parts.guess import Guess
from quantilezoo._parts.kernels.intervals import standard_bounds
from quantilezoo._parts.laws.base import OrderedLaw, scale_of
from quantilezoo._parts.parameters import NormalParameter, Parameter
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Outcome, Regression
from quantilezoo._parts.reported import Reported
from quantilezoo._parts.updates import Transform, Walk
from quantilezoo._warnings import counted
from quantilezoo.custom_steps.internal import Point
from quantilezoo.priors import Normal

#: The share of the rows that is hardly any.
_FEW = 0.01


class Interval(Outcome):
    """One `fixed` cut-point fixes the scale at 1, and two or all of them leave it free.

    The parameter `delta` holds the logs of the gaps between the others.
    """

    title, needs, discrete = "an ordinal response", OrderedLaw, True
    dims = {"cutpoints": "cutpoint"}
    law: OrderedLaw

    def __init__(
        self, categories: Sequence[Hashable], fixed: Sequence[float] = (0.0,), binary: bool = False
    ) -> None:
        if len(fixed) not in (1, 2, len(categories) - 1) or (binary and tuple(fixed) != (0,)):
            raise ValueError("One, two or all cut-points must be fixed, and a binary one at zero.")
        self.categories, self.fixed, self.binary = tuple(categories), tuple(fixed), binary
        self.title = "a binary response" if binary else self.title
        self.free_scale, self.free_gaps = len(fixed) > 1, len(categories) - 1 - len(fixed)
        #: The edges without the free gaps, and whether each of those lies below each free edge.
        self._known = np.array([-np.inf, *fixed, *[fixed[-1]] * self.free_gaps, np.inf])
        self._below = np.tri(self.free_gaps).T

    def _matching_shares(self, y: np.ndarray) -> tuple[np.ndarray, float, float, float]:
        """The standard cut-points, and the centre, scale and sd that match the categories' shares.

        An edge with hardly a row beyond it may be any distance away, so it must not set the scale.
        """
        counts, fixed = np.bincount(y, minlength=len(self.categories)) + 0.5, np.array(self.fixed)
        cuts, sd = self.law.quantiles_and_sd(counts.cumsum()[:-1] / counts.sum())
        below = (counts - 0.5).cumsum()[: len(fixed)] / len(y)
        inner, first = np.flatnonzero(np.minimum(below, 1 - below) > _FEW), 0
        sigma = np.ptp(fixed) / np.ptp(cuts[: len(fixed)]) if self.free_scale else 1.0
        if len(inner) > 1 and (own := np.ptp(fixed[inner]) / np.ptp(cuts[inner])) < sigma / 2:
            sigma, first = own, inner[0]
        return cuts, fixed[first] - sigma * cuts[first], sigma, sigma * sd

    def guess(self, rows: Rows, basis: Basis) -> Guess:
        """Every slope is guessed to be zero."""
        _, centre, sigma, spread = self._matching_shares(rows.y)
        return Guess(centre * basis.constant, centre, spread, spread**-2, sigma)

    def declare(self, r: Regression, priors: PriorChoice) -> list[Parameter]:
        if not self.free_gaps:
            return []
        gap = np.ptp(self.fixed) if self.free_scale else r.guess.spread / 2
        prior = priors.vector("delta", self.free_gaps, Normal(float(np.log(gap)), 2.0), joint=True)
        cuts, _, sigma, _ = self._matching_shares(r.rows.y)
        guess = np.log(sigma * np.diff(cuts))[len(self.fixed) - 1 :]
        return [NormalParameter("delta", prior, guess, "gap")]

    def coords(self) -> dict[str, np.ndarray]:
        sizes = {"cutpoint": len(self.categories) - 1, "gap": self.free_gaps}
        return {} if self.binary else {dim: np.arange(size) for dim, size in sizes.items()}

    def hidden(self, y: np.ndarray) -> slice:
        return slice(None)

    def edges(self, values: Draws) -> np.ndarray:
        """From minus to plus infinity, along a last axis. `values` are draws, or one point."""
        edges = np.empty((*values["beta"].shape[:-1], len(self._known)))
        edges[...] = self._known
        if self.free_gaps:
            edges[..., -1 - self.free_gaps : -1] += np.exp(values["delta"]) @ self._below
        return edges

    def sides(self, y: np.ndarray) -> np.ndarray:
        return 1 * (y == len(self.categories) - 1) - (y == 0)

    def bounds(self, y: np.ndarray, values: Mapping[str, TensorLike]) -> Sequence[TensorLike]:
        if isinstance(values["beta"], np.ndarray):
            edges = self.edges(dict(values))
        else:
            edges = pt.concatenate([[-np.inf], self._cutpoints(values), [np.inf]])
        return edges[y], edges[y + 1]

    def log_prob(self, y: np.ndarray, mu: np.ndarray, draws: Draws) -> np.ndarray:
        sigma = scale_of(draws)
        if len(self.categories) == 2:
            return self.law.log_beyond((self.fixed[0] - mu) / sigma[:, None], y > 0, draws)
        return self.law.log_between(standard_bounds(mu, y, self.edges(draws), sigma), draws)

    def gradient(
        self, y: np.ndarray, mu: np.ndarray, point: Point, count: np.ndarray, bandwidth: float
    ) -> Gradient:
        if len(self.categories) == 2:
            return self.law.beyond_gradient(np.asarray(self.fixed[0]), y > 0, mu, point, count)
        found, by_edge = self.law.between_gradient(self.edges(point), y, mu, point, count)
        if self.free_gaps:
            above = self._below @ by_edge[-1 - self.free_gaps : -1]
            found.parameters["delta"] = np.exp(point["delta"]) * above
        return found

    def prediction(self, mu: np.ndarray, draws: Draws) -> np.ndarray:
        found = self.law.probabilities(self.edges(draws)[:, 1:-1], mu, draws)
        return found[..., int(self.binary) :]

    def draw(self, rng: np.random.Generator, mu: np.ndarray, draws: Draws) -> np.ndarray:
        latent = self.law.draw(rng, mu, draws)
        return np.sum([latent > cut[:, None] for cut in self.edges(draws).T[1:-1]], axis=0)

    def transform(self, r: Regression, sharp: bool) -> Transform | None:
        """Measure the location from a mean of the cut-points.

        Those with many rows on both sides weigh most: a rare lowest category leaves the first
        one almost free.
        """
        if not self.free_gaps:
            return None
        below = np.bincount(r.rows.y, r.rows.mass).cumsum()[:-1] / r.total
        weights, guessed = below * (1 - below), np.exp(self.parameters[0].guess)
        shares = weights[::-1].cumsum()[: self.free_gaps][::-1] / weights.sum()

        def shift(draws: Draws) -> np.ndarray:
            return np.outer((np.exp(draws["delta"]) - guessed) @ shares, r.basis.constant)

        return Transform(
            lambda draws: {"beta": draws["beta"] - shift(draws)},
            lambda draws: ({"beta": draws["beta"] + shift(draws)}, 0.0),
        )

    def walks(self, r: Regression, beside_gradient: bool) -> list[Walk]:
        return [Walk(["delta"])] if self.free_gaps and not beside_gradient else []

    def _cutpoints(self, values: Mapping[str, TensorLike]) -> Tensor:
        cuts = pt.as_tensor(np.array(self.fixed))
        if self.free_gaps:
            cuts = pt.concatenate([cuts, self.fixed[-1] + pt.cumsum(pt.exp(values["delta"]))])
        if self.binary:
            return cuts
        return pm.Deterministic("cutpoints", cuts, dims=dimension("cutpoint"))

    def observe(self, r: Regression, graph: Graph) -> None:
        self.law.ordered(graph, self._cutpoints(graph.values)).observed("y", r.rows.y)

    def derived(self, draws: Draws) -> Draws:
        return {} if self.binary else {"cutpoints": self.edges(draws)[:, 1:-1]}

    def reported(self) -> list[Reported]:
        free = range(len(self.fixed), len(self.categories) - 1)
        return [Reported("cutpoints", free), Reported("delta")] if self.free_gaps else []

    def describe(self, r: Regression) -> dict[str, str]:
        names = self.categories
        rows = [counted(int(n), "row") for n in np.bincount(r.rows.y, minlength=len(names))]
        kind, between = f"ordinal: {' < '.join(map(str, names))}", " < "
        if self.binary:
            kind, between = f"binary: the event is {names[1]!r}, against {names[0]!r}", ", "
            rows[1] += ", the event"
        fixed = "first cut-point fixed at 0, scale fixed at 1"
        if self.free_scale:
            *lower, last = (f"{each:.12g}" for each in self.fixed)
            fixed = f"cut-points fixed at {', '.join(lower)} and {last}, scale estimated"
        return {
            "response": f"{r.response}, {kind}",
            "categories": between.join(map("{} ({})".format, names, rows)),
            "identification": fixed,
        }
