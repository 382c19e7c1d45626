"""The joint law: the distribution of the response around one of its quantiles.

The *spread* is the slope of the quantile function in the logit of tau. It is linear between knots.
At a knot, a row's is `spread * (1 + w @ tilt)`, where w are its whitened regressors and `spread` is
the average row's. So it is linear in the row's *features*, which are 1 and w, and no quantiles
cross while it is positive. The log of `spread` and the tilts follow random walks over the knots.

The `y` of the methods is a table, with the columns of `_numerics/kernels/record.py`. After the
features come the levels and basis functions of any effects on the scale.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, logit

from quantilezoo._messages import InputError
from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.design import Design
from quantilezoo._numerics.kernels.record import FEATURES, HALF_WIDTH, SIDE, VALUE
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._numerics.spline import Knots
from quantilezoo._parts.coefficient_priors.base import CoefficientPrior
from quantilezoo._parts.density import Gradient
from quantilezoo._parts.graph import Distribution, Graph, TensorLike
from quantilezoo._parts.guess import Guess, quantile_guess
from quantilezoo._parts.heaps import heap_widths
from quantilezoo._parts.laws.joint.hull import Hull
from quantilezoo._parts.laws.joint.kernels import spline as kernels
from quantilezoo._parts.laws.joint.kernels.hull import WALL
from quantilezoo._parts.laws.joint.layout import (
    columns_of,
    heavy_widths,
    layout_of,
)
from quantilezoo._parts.laws.joint.parameters import Spread, Tilt, Walked
from quantilezoo._parts.laws.joint.scales import EFFECT, SD, Scales, needed, terms_of
from quantilezoo._parts.laws.joint.walks import RandomWalk, WalkSd
from quantilezoo._parts.parameters import Parameter
from quantilezoo._parts.prior_choice import PriorChoice, SplineLayout
from quantilezoo._parts.regression import Law, Regression
from quantilezoo._parts.reported import Reported
from quantilezoo._warnings import counted
from quantilezoo.custom_dists import QuantileSpline
from quantilezoo.custom_steps.internal import Point
from quantilezoo.priors import Gamma, Normal


class SplineLaw(Law):
    """The joint law without its steps. `knots` are its knots, their number, or None to choose."""

    title, predicts = "the joint law", "quantile"
    has_mode, traps_nuts, target_accept = False, True, 0.9
    dims, renamed = {"spread_slope": "knot_direction"}, {"beta": "median"}
    quantile: float
    scales: Scales | None = None

    def __init__(self, knots: int | np.ndarray | None, cause: str = "") -> None:
        """`cause` says why a model of single quantiles needs this law."""
        self.quantile, self._asked, self.cause = 0.5, knots, cause

    def at(self, quantile: float) -> Self:
        """The same law, around the location of another quantile."""
        found = copy(self)
        found.quantile, found.segments = quantile, self.knots.segments(quantile)
        return found

    # The model.

    def guess(self, rows: Rows, basis: Basis) -> Guess:
        y = rows.record[:, VALUE] - (rows.offset if "offset" in rows else 0.0)
        found = quantile_guess(rows.x, y, basis, 0.5)
        self._errors = y - rows.x @ found.beta
        # These are the scale of a logistic law that has such quartiles or such a mean error.
        quartiles = np.ptp(np.quantile(self._errors, [0.25, 0.75])) / (2 * np.log(3))
        scale = float(quartiles if quartiles > found.sigma / 1000 else found.sigma / np.log(2))
        return Guess(found.beta, found.centre, found.spread, 1 / (3 * scale**2), scale)

    def _guessed_spreads(self, scale: float) -> np.ndarray:
        z = self.knots.logits
        ends = np.quantile(vars(self).pop("_errors"), expit(z + np.array([[-0.7], [0.7]])))
        return np.maximum((ends[1] - ends[0]) / 1.4, scale / 4)

    def _layout(self, r: Regression, priors: PriorChoice) -> SplineLayout:
        """A prior on the sds of effects on the scale asks for all that there could be."""
        # A tilt for each level is slow, and a model of single quantiles did not ask for it.
        found, errors = layout_of(r.rows, self._asked, self._errors, r.guess.sigma, not self.cause)
        terms = terms_of(r, found.columns)
        scaled = np.arange(len(terms)) if SD in priors.given else needed(terms, r.rows, errors)
        return replace(found, scaled=scaled)

    def declare(self, r: Regression, priors: PriorChoice) -> list[Parameter]:
        for prior in (each for each in CoefficientPrior.every(r) if each.shrinks):
            raise InputError(
                f"A model with {self.title} cannot have {prior.title}, which would "
                "shrink the coefficients at the median alone."
            )
        self.layout = layout = priors.worked_out("layout", lambda: self._layout(r, priors))
        self.knots, self.constant = Knots(np.asarray(layout.knots)), r.basis.constant
        self.segments, self.columns = self.knots.segments(), np.asarray(layout.columns, int)
        self.whitening = np.reshape(
            layout.whitening, (len(self.columns), -1 if len(self.columns) else 0)
        )
        self.directions = self.whitening.shape[1]
        self.feature_columns = slice(FEATURES, FEATURES + 1 + self.directions)
        if len(layout.scaled):
            terms = terms_of(r, self.columns)
            self.scales = Scales([terms[int(k)] for k in layout.scaled], r, priors, self._errors)
        at_middle = priors.vector("log_spread", 1, Normal(float(np.log(r.guess.sigma)), 1.5))
        sd = WalkSd("spread_sd", priors.scalar("spread_sd", Gamma(5.0, 8.0)))
        middle = float(at_middle.mean[0]), float(1 / at_middle.root[0, 0])
        walk = RandomWalk(sd, self.knots.logits, *middle, 1)
        information = self._information(r.total)
        guess = self._guessed_spreads(r.guess.sigma)
        self.vectors: list[Walked] = [Spread("spread", guess, "knot", walk, information)]
        if self.directions:
            gamma = priors.scalar("tilt_sd", Gamma(4.0, 10.0 * self.directions**0.25))
            walk = RandomWalk(
                WalkSd("tilt_sd", gamma), self.knots.logits, 0.0, layout.tilt, self.directions
            )
            zeros = np.zeros(len(self.knots) * self.directions)
            self.vectors.append(tilt := Tilt("tilt", zeros, "knot_direction", walk, information))
            tilt.hull = self.hull = Hull(self.features(r.rows.x)[:, 1:], layout.floor)
        more = [self.scales.sds, self.scales.effects] if self.scales else []
        return [*(each.walk.sd for each in self.vectors), *self.vectors, *more]

    def features(self, x: Design) -> np.ndarray:
        centred = columns_of(x, self.columns) - self.layout.centre
        return np.column_stack([np.ones(len(x)), centred @ self.whitening])

    @cached_property
    def of_features(self) -> np.ndarray:
        """The coefficients that give each feature, as (feature, term)."""
        found = np.outer(np.append(1, -(self.layout.centre @ self.whitening)), self.constant)
        found[1:, self.columns] += self.whitening.T
        return found

    def with_record(self, rows: Rows) -> Rows:
        sides, features = rows.record[:, SIDE], self.features(rows.x)
        heavy = (sides == 0) * heavy_widths(rows, features, self.layout.scale)
        halves = np.maximum(heap_widths(rows.y, sides, self.layout.heap), heavy)
        more = [self.scales.table(rows)] if self.scales else []
        record = np.column_stack([rows.record, halves, features, *more])
        return rows.having(record=np.ascontiguousarray(record))

    def coords(self) -> dict[str, list[str] | np.ndarray]:
        taus, directions = self.knots.taus, range(self.directions)
        pairs = [f"{knot}, {k}" for knot in range(len(taus)) for k in directions]
        found = {"knot": taus} | ({"knot_direction": pairs} if pairs else {})
        return found | (self.scales.coords() if self.scales else {})

    def describe(self, r: Regression) -> dict[str, str]:
        taus, heaped = self.knots.taus, r.rows.record[:, HALF_WIDTH] > 0
        digits = 1 - int(np.floor(np.log10(min(taus[0], 1 - taus[-1]))))
        knots = f"{len(taus)} knots from {taus[0]:.{digits}f} to {taus[-1]:.{digits}f}"
        found = {"likelihood": f"one law for all the quantiles, with {knots}"}
        if self.cause:
            found["joint law"] = f"in place of the asymmetric Laplace, since {self.cause}"
        if self.scales:
            found["scale effects"] = ", ".join(each.label for each in self.scales.terms)
        if far := int(np.count_nonzero(r.rows.record[:, VALUE] != r.rows.y)):
            found["far values"] = f"{counted(far, 'row')}, taken to lie beyond all the others"
        if heaped.any():
            rows = counted(int(heaped.sum()), "row")
            found["heaps"] = f"{rows}, tied or of great weight, taken to be rounded"
        return found

    # The parameters, for draws or one point.

    def _tilts(self, values: Draws) -> np.ndarray:
        spread = values["spread"]
        return values.get("tilt", spread[..., :0]).reshape(*spread.shape, self.directions)

    def spreads(self, values: Draws) -> np.ndarray:
        """The spread's coefficient on each feature at each knot, as (knot, feature)."""
        spread = values["spread"][..., None]
        return np.concatenate([spread, spread * self._tilts(values)], axis=-1)

    def tables(self, spreads: np.ndarray) -> np.ndarray:
        """Each segment's height, spread and curvature by feature, as (segment, 3, feature)."""
        found = self.segments.reshape(-1, len(self.knots)) @ spreads
        return found.reshape(*spreads.shape[:-2], -1, 3, spreads.shape[-1])

    def walked(self, values: Draws) -> list[np.ndarray]:
        """The values of each walk, as (knot, width)."""
        return [np.log(values["spread"][..., None]), self._tilts(values)][: len(self.vectors)]

    def coefficients(self, median: np.ndarray, draws: Draws, quantile: float) -> np.ndarray:
        """`beta` at a quantile, from that at the median.

        Of the effects on the scale it has only a large factor's, as they move the average row.
        """
        rises = self.knots.areas(quantile) @ self.spreads(draws)
        levels = rises[..., :1] * self.scales.widenings(draws[EFFECT]) if self.scales else 0.0
        return median + rises @ self.of_features + levels

    def beyond_terms(self, values: Draws, rows: Rows) -> np.ndarray | None:
        """What effects on the scale add to a quantile other than the median."""
        if not self.scales or self.quantile == 0.5:
            return None
        rises, effects = self.knots.areas(self.quantile) @ self.spreads(values), values[EFFECT]
        factors = np.expm1(self.scales.logs(effects, self.scales.table(rows)))
        levels = rows.x.dot(rises[..., :1] * self.scales.widenings(effects))
        return factors * (rises @ self.features(rows.x).T) - levels

    def log_scales(self, y: np.ndarray, values: Draws) -> np.ndarray:
        """Each row's log scale, for draws or one point. It is empty if no effects act on that."""
        if not self.scales:
            return np.zeros((*values["spread"].shape[:-1], 0))
        return np.ascontiguousarray(
            self.scales.logs(values[EFFECT], y[:, self.feature_columns.stop :])
        )

    def with_new_levels(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return self.scales.with_new_levels(draws, rng) if self.scales else {}

    def standardised(self, draws: Draws) -> Draws:
        """The walks as independent standard normals, by name."""
        pairs = zip(self.vectors, self.walked(draws), strict=True)
        found = {p.name: p.walk.standard(own, draws[p.walk.sd.name]) for p, own in pairs}
        return {name: own.reshape(len(own), -1) for name, own in found.items()}

    def log_prior(self, draws: Draws) -> np.ndarray:
        """The random walks' log prior, up to a constant.

        The constant is the prior chance that no quantiles cross, which is not known.
        """
        pairs = zip(self.vectors, self.walked(draws), strict=True)
        found = sum(p.walk.log_density(own, draws[p.walk.sd.name], np.log) for p, own in pairs)
        found += self.scales.log_prior(draws) if self.scales else 0.0
        tilts = self._tilts(draws)
        inside = not self.directions or (self.hull.depths(tilts) <= WALL).all(axis=(1, 2))
        return np.where(inside, found - np.log(draws["spread"]).sum(axis=1), -np.inf)

    # The likelihood.

    def log_density(self, y: np.ndarray, mu: np.ndarray, draws: Draws) -> np.ndarray:
        tables, y = self.tables(self.spreads(draws)), np.ascontiguousarray(y)
        mu, scales = np.ascontiguousarray(mu), self.log_scales(y, draws)
        hints = kernels.no_hints(len(y))
        return kernels.row_logs(y, mu, scales, tables, self.knots.stretches, hints)

    def gradient(
        self, y: np.ndarray, mu: np.ndarray, point: Point, count: np.ndarray, bandwidth: float
    ) -> Gradient:
        """It leaves the law's own parameters to the law's own steps."""
        table, hints = self.tables(self.spreads(point)), kernels.no_hints(len(y))
        total, location, _ = kernels.row_slopes(
            y, mu, self.log_scales(y, point), count, table, self.knots.stretches, hints, True
        )
        return Gradient(total, location, {})

    def _factors(self, draws: Draws, rows: Rows) -> np.ndarray:
        """What multiplies each row's spreads, as (draw, row)."""
        if not self.scales:
            return np.ones((1, 1))
        return np.exp(self.scales.logs(draws[EFFECT], self.scales.table(rows)))

    def starts(self, mu: np.ndarray, draws: Draws, rows: Rows) -> np.ndarray:
        """Each segment's quantile, spread and curvature at its knot, as (draw, row, segment, 3)."""
        tables = self.tables(self.spreads(draws))
        found = self.features(rows.x) @ tables.reshape(len(tables), -1, tables.shape[-1]).mT
        found = found.reshape(*mu.shape, -1, 3)
        if self.scales:
            found *= self._factors(draws, rows)[..., None, None]
        found[..., 0] += mu[..., None]
        return found

    def draw_at(
        self, rng: np.random.Generator, mu: np.ndarray, draws: Draws, rows: Rows
    ) -> np.ndarray:
        z, tables = rng.logistic(size=mu.shape), self.tables(self.spreads(draws))
        segment = np.searchsorted(self.knots.logits, z, "right")
        along, found = z - self.knots.stretches[0, segment], np.zeros(mu.shape)
        for table, feature in zip(np.moveaxis(tables, -1, 0), self.features(rows.x).T, strict=True):
            rise, spread, curvature = np.moveaxis(table[np.arange(len(z))[:, None], segment], -1, 0)
            found += feature * (rise + along * (spread + along * curvature / 2))
        return mu + self._factors(draws, rows) * found

    # PyMC.

    def _information(self, rows: float) -> np.ndarray:
        """The log spreads' Fisher information under a logistic law, net of the location."""
        count, table = 4000, self.tables(np.ones((len(self.knots), 1)))
        record = np.tile(np.eye(FEATURES + 1)[FEATURES], (count, 1))
        record[:, VALUE] = logit((np.arange(count) + 0.5) / count)
        scores = kernels.row_scores(
            record, np.zeros(count), np.zeros(0), table, self.knots.stretches, self.segments
        )
        whole = scores.T @ scores * (rows / count)
        return whole[1:, 1:] - np.outer(whole[0, 1:], whole[0, 1:]) / whole[0, 0]

    def nuts_start(self, start: Point, rng: np.random.Generator) -> Point:
        if not self.scales:
            return {}
        return {f"{EFFECT}_white": start[EFFECT] / start[SD][self.scales.numbers]}

    def distribution(self, graph: Graph) -> Distribution:
        spreads: TensorLike = graph.values["spread"]
        if self.directions:
            points = graph.rows.record[:, self.feature_columns][:, 1:]
            spreads *= 1 + points @ graph.values["tilt"].reshape((-1, self.directions)).T
        if self.scales:
            logs = self.scales.logs(
                graph.values[EFFECT], graph.rows.record[:, self.feature_columns.stop :]
            )
            spreads *= np.exp(logs)[:, None]
        arguments = {"mu": graph.location, "spreads": spreads, "knots": self.knots.taus}
        return Distribution(QuantileSpline, arguments)

    # The results.

    def derived(self, draws: Draws) -> Draws:
        """The slopes of the spreads. Every quantile is linear in `spread` and `spread_slope`."""
        if "tilt" not in draws:
            return {}
        return {"spread_slope": self.spreads(draws)[..., 1:].reshape(draws["tilt"].shape)}

    def reported(self) -> list[Reported]:
        found = [Reported(each.walk.sd.name, smooth=False, shown=False) for each in self.vectors]
        names = ["spread", "spread_slope"][: len(self.vectors)]
        found += [Reported(name, shown=False) for name in names]
        return [Reported(SD, bounds=(0.0, np.inf))] * bool(self.scales) + found
