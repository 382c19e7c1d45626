"""A response of which only the interval between two cut-points is seen: ordinal, or binary."""

from collections.abc import Hashable, Sequence
from itertools import accumulate

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.graph import Graph, Tensor, dimension
from quantilezoo._parts.guess import Guess
from quantilezoo._parts.laws.base import OrderedLaw
from quantilezoo._parts.outcomes.base import Outcome
from quantilezoo._parts.outcomes.hidden import Between, Beyond
from quantilezoo._parts.parameters import NormalParameter, Parameter
from quantilezoo._parts.part import Straightening, Walk
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.reported import Reported
from quantilezoo._parts.slopes import Slopes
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
        self._fixed_edges = np.zeros(0), np.array([-np.inf, *fixed, np.inf])

    def _matching_shares(self, y: np.ndarray) -> tuple[np.ndarray, float, float, float]:
        """The standard cut-points, and the centre, scale and sd that match the categories' shares.

        An edge with hardly a row beyond it may be any distance away, so it must not set the scale.
        """
        counts, fixed = np.bincount(y, minlength=len(self.categories)) + 0.5, np.array(self.fixed)
        cuts, sd = self.law.rough_shape(counts.cumsum()[:-1] / counts.sum())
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

    def hidden(self, y: np.ndarray) -> tuple[slice, np.ndarray]:
        return slice(None), y

    def edges(self, values: Draws) -> np.ndarray:
        edges = np.empty((*values["beta"].shape[:-1], len(self.categories) + 1))
        free = 1 + len(self.fixed)
        edges[..., :free], edges[..., -1] = (-np.inf, *self.fixed), np.inf
        if self.free_gaps:
            edges[..., free:-1] = self.fixed[-1] + np.exp(values["delta"]).cumsum(-1)
        return edges

    def sides(self, y: np.ndarray) -> np.ndarray:
        return 1 * (y == len(self.categories) - 1) - (y == 0)

    def log_prob(self, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return self.law.log_between(self.edges(draws), y, eta, draws)

    def _gaps_and_edges(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The gaps and the edges at one point, found faster than `edges` would."""
        if not self.free_gaps:
            return self._fixed_edges
        gaps = np.exp(point["delta"])
        free = accumulate(gaps.tolist(), initial=self.fixed[-1])
        return gaps, np.array([-np.inf, *self.fixed[:-1], *free, np.inf])

    def tile_logs(self, y: np.ndarray, eta: np.ndarray, point: Point) -> np.ndarray:
        edges = self._gaps_and_edges(point)[1]
        if (found := self.law.direct_logs(edges, y, eta, point)) is not None:
            return found
        if len(self.categories) == 2:
            return Beyond(self.law, point, self.fixed[0] - eta, y).logs
        return Between(self.law, point, edges, y, eta).logs

    def tile_slopes(
        self, y: np.ndarray, eta: np.ndarray, point: Point, count: np.ndarray
    ) -> Slopes:
        if self.binary and (direct := self.law.direct_slopes(y, eta, count)) is not None:
            return direct
        if len(self.categories) == 2:
            found = Beyond(self.law, point, self.fixed[0] - eta, y).slopes(count)
        else:
            gaps, edges = self._gaps_and_edges(point)
            found, by_edge = Between(self.law, point, edges, y, eta).slopes(count)
        if self.free_gaps:
            # A gap moves every cut-point above it.
            found.parameters["delta"] = gaps * by_edge[-2 : len(self.fixed) : -1].cumsum()[::-1]
        if not self.free_scale:
            del found.parameters["sigma"]
        return found

    def prediction(self, eta: np.ndarray, draws: Draws) -> np.ndarray:
        found = self.law.probabilities(self.edges(draws)[:, 1:-1], eta, draws)
        return found[..., int(self.binary) :]

    def draw(self, rng: np.random.Generator, eta: np.ndarray, draws: Draws) -> np.ndarray:
        latent = self.law.draw(rng, eta, draws)
        return np.sum([latent > cut[:, None] for cut in self.edges(draws).T[1:-1]], axis=0)

    def straightening(self, r: Regression) -> Straightening | None:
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

        return Straightening(
            lambda draws: {"beta": draws["beta"] - shift(draws)},
            lambda draws: ({"beta": draws["beta"] + shift(draws)}, 0.0),
        )

    def walks(self) -> list[Walk]:
        return [Walk(["delta"])] if self.free_gaps else []

    def cutpoints(self, graph: Graph) -> Tensor:
        cuts = pt.as_tensor(np.array(self.fixed))
        if self.free_gaps:
            cuts = pt.concatenate([cuts, self.fixed[-1] + pt.cumsum(pt.exp(graph.values["delta"]))])
        if self.binary:
            return cuts
        return pm.Deterministic("cutpoints", cuts, dims=dimension("cutpoint"))

    def observe(self, r: Regression, graph: Graph) -> None:
        self.law.ordered(graph, self.cutpoints(graph)).observed("y", r.rows.y)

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
