"""The law of the response around one of its quantiles.

A row's features are 1 and its whitened regressors. Its spread at a knot is their product with that
knot's `spread`, which is the average row's, and its `tilt`. Its `y` is a record as
`_numerics/kernels/spline.py` has it.
"""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import expit, logit

from quantilezoo._messages import InputError
from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.indexed import Design
from quantilezoo._numerics.kernels import spline as kernels
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._numerics.spline import Knots
from quantilezoo._warnings import counted
from quantilezoo.custom_dists import QuantileSpline
from quantilezoo.custom_steps.internal import Point
from quantilezoo.models._parts.graph import Distribution, Graph, Tensor, TensorLike
from quantilezoo.models._parts.guess import Guess, quantile_guess
from quantilezoo.models._parts.laws.base import Law
from quantilezoo.models._parts.laws.joint.hull import Hull
from quantilezoo.models._parts.laws.joint.layout import columns_of, heap_widths, layout_of
from quantilezoo.models._parts.laws.joint.parameters import PositiveWalked, Walked
from quantilezoo.models._parts.laws.joint.surface import JointSurface
from quantilezoo.models._parts.laws.joint.walks import StepSize, Walk
from quantilezoo.models._parts.linearised import Linearised
from quantilezoo.models._parts.parameters import Parameter
from quantilezoo.models._parts.part import Straightening
from quantilezoo.models._parts.prior_choice import PriorChoice
from quantilezoo.models._parts.regression import Regression
from quantilezoo.models._parts.slopes import Slopes
from quantilezoo.priors import Gamma, Normal
from quantilezoo.results.internal import Reported


class Joint(Law):
    title, predicts = "one law for all the quantiles", "quantile"
    differentiable, one_pass, sweeps, has_mode = True, True, False, False
    target_accept = 0.9
    quantile: float

    def __init__(self, knots: int | np.ndarray | None) -> None:
        self.quantile, self._asked = 0.5, knots

    @property
    def joint(self) -> Self:
        return self

    def at(self, quantile: float) -> Self:
        """The same law, around the location of another quantile."""
        found = copy(self)
        found.quantile, found.segments = quantile, self.knots.segments(quantile)
        return found

    # The model.

    def guess(self, rows: Rows, basis: Basis) -> Guess:
        y = rows.y - rows.offset if "offset" in rows else rows.y
        found = quantile_guess(rows.x, y, basis, 0.5)
        self._errors = y - rows.x @ found.beta
        # These are the scale of a logistic law that has such quartiles or such a mean error.
        quartiles = np.ptp(np.quantile(self._errors, [0.25, 0.75])) / (2 * np.log(3))
        scale = float(quartiles if quartiles > found.sigma / 1000 else found.sigma / np.log(2))
        return Guess(found.beta, found.centre, found.spread, 1 / (3 * scale**2), scale)

    def _rough_spreads(self, scale: float) -> np.ndarray:
        z = self.knots.logits
        ends = np.quantile(vars(self).pop("_errors"), expit(z + np.array([[-0.7], [0.7]])))
        return np.maximum((ends[1] - ends[0]) / 1.4, scale / 4)

    def declare(self, r: Regression, priors: PriorChoice) -> list[Parameter]:
        if r.coefficient_prior.shrinks:
            raise InputError(
                f"A model with {self.title} cannot have {r.coefficient_prior.title}, which would "
                "shrink the coefficients at the median alone."
            )
        self.layout = layout = priors.worked_out("layout", lambda: layout_of(r.rows, self._asked))
        self.knots, self.constant = Knots(np.asarray(layout.knots)), r.basis.constant
        self.segments, self.columns = self.knots.segments(), np.asarray(layout.columns, int)
        self.whitening = np.reshape(
            layout.whitening, (len(self.columns), -1 if len(self.columns) else 0)
        )
        self.directions, self.total = self.whitening.shape[1], r.total
        level = priors.vector("log_spread", 1, Normal(float(np.log(r.guess.sigma)), 1.5))
        size = StepSize("spread_sd", priors.scalar("spread_sd", Gamma(2.0, 5.0)))
        middle = float(level.mean[0]), float(1 / level.root[0, 0])
        self.walks_of = [Walk("spread_steps", size, self.knots.logits, *middle, 1)]
        rough = self._rough_spreads(r.guess.sigma)
        self.spread = PositiveWalked("spread", rough, "knot", self._spread_tensor)
        if not self.directions:
            return [size, self.spread]
        prior = priors.scalar("tilt_sd", Gamma(2.0, 14.0 * self.directions**0.25))
        walk = self.knots.logits, 0.0, layout.tilt, self.directions
        self.walks_of.append(Walk("tilt_steps", StepSize("tilt_sd", prior), *walk))
        zeros = np.zeros(len(self.knots) * self.directions)
        tilt = Walked("tilt", zeros, "knot_direction", self._tilt_tensor)
        return [size, self.walks_of[1].size, self.spread, tilt]

    def features(self, x: Design) -> np.ndarray:
        centred = columns_of(x, self.columns) - self.layout.centre
        return np.column_stack([np.ones(len(x)), centred @ self.whitening])

    @cached_property
    def of_features(self) -> np.ndarray:
        """The coefficients that give each feature, as (feature, term)."""
        found = np.outer(np.append(1, -(self.layout.centre @ self.whitening)), self.constant)
        found[1:, self.columns] += self.whitening.T
        return found

    def recorded(self, rows: Rows) -> Rows:
        halves = heap_widths(rows.y, rows.record[:, 1] == 0, self.layout.heap)
        record = np.ascontiguousarray(np.column_stack([rows.record, halves, self.features(rows.x)]))
        self._points = record[:, kernels.FEATURES + 1 :]
        self.hull = Hull(self._points)
        return rows.having(record=record)

    def coords(self) -> dict[str, list[str] | np.ndarray]:
        levels, directions = self.knots.levels, range(self.directions)
        pairs = [f"{knot}, {k}" for knot in range(len(levels)) for k in directions]
        return {"knot": levels} | ({"knot_direction": pairs} if pairs else {})

    def describe(self, r: Regression) -> dict[str, str]:
        levels, heaped = self.knots.levels, r.rows.record[:, 2] > 0
        knots = f"{len(levels)} knots from {levels[0]:.2g} to 1 - {1 - levels[-1]:.2g}"
        found = {"likelihood": f"{self.title}, with {knots}"}
        if heaped.any():
            values = counted(len(np.unique(r.rows.y[heaped])), "value")
            found["heaps"] = f"{heaped.sum():,} rows at {values} are taken to be rounded"
        return found

    # The parameters, for draws or one point.

    def spreads(self, values: Draws) -> np.ndarray:
        """As (knot, feature)."""
        spread = values["spread"][..., None]
        if not self.directions:
            return spread
        return np.concatenate([spread, values["tilt"].reshape(*spread.shape[:-1], -1)], axis=-1)

    def tables(self, spreads: np.ndarray) -> np.ndarray:
        found = self.segments.reshape(-1, len(self.knots)) @ spreads
        return found.reshape(*spreads.shape[:-2], -1, 3, spreads.shape[-1])

    def walked(self, values: Draws) -> list[np.ndarray]:
        """The values of each walk: the log of the spread, and the free vectors of the tilt."""
        spreads = self.spreads(values)
        level, tilt = spreads[..., :1], spreads[..., 1:]
        return [np.log(level), *([self.hull.freed(tilt / level)] if self.directions else [])]

    def coefficients(self, median: np.ndarray, draws: Draws, quantile: float) -> np.ndarray:
        """`beta` at a quantile, from that at the median."""
        return median + self.knots.areas(quantile) @ self.spreads(draws) @ self.of_features

    def standardised(self, draws: Draws) -> Draws:
        """The walks as independent standard normals, by the name of their variable."""
        pairs = zip(self.walks_of, self.walked(draws), strict=True)
        found = {walk.name: walk.standard(own, draws[walk.size.name]) for walk, own in pairs}
        return {name: own.reshape(*own.shape[:-2], -1) for name, own in found.items()}

    def _tilted(self, draws: Draws) -> tuple[Draws, np.ndarray]:
        """The tilt where `draws` has its free vectors, and the log Jacobian."""
        spread = draws["spread"]
        bounded, stretch = self.hull.bounded(draws["tilt"].reshape(*spread.shape, -1))
        tilt = (bounded * spread[..., None]).reshape(len(spread), -1)
        return {"tilt": tilt}, (stretch + self.directions * np.log(spread)).sum(axis=-1)

    def _freed(self, draws: Draws) -> Draws:
        return {"tilt": self.walked(draws)[1].reshape(len(draws["tilt"]), -1)}

    def straightening(self, r: Regression) -> Straightening | None:
        return Straightening(self._freed, self._tilted) if self.directions else None

    def log_prior(self, draws: Draws) -> np.ndarray:
        walked = self.walked(draws)
        pairs = zip(self.walks_of, walked, strict=True)
        found = sum(walk.log_density(own, draws[walk.size.name]) for walk, own in pairs)
        found -= walked[0].sum(axis=(1, 2))
        return found - self._tilted(draws | {"tilt": walked[1]})[1] if self.directions else found

    def scatter(self, r: Regression, point: Point, rng: np.random.Generator) -> Point:
        names = (walk.size.name for walk in self.walks_of)
        return {name: np.asarray(point[name] * rng.lognormal(0, 0.5)) for name in names}

    def surface(self, linear: Linearised) -> JointSurface:
        return JointSurface(linear, self)

    # The likelihood.

    def log_density(self, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray:
        tables, y = self.tables(self.spreads(draws)), np.ascontiguousarray(y)
        return kernels.row_logs(y, np.ascontiguousarray(eta), tables, self.knots.stretches)

    def log_rows(self, y: np.ndarray, eta: np.ndarray, point: Point) -> np.ndarray:
        tables = self.tables(self.spreads(point))[None]
        return kernels.row_logs(y, eta[None], tables, self.knots.stretches)[0]

    def slopes(self, y: np.ndarray, eta: np.ndarray, point: Point, count: np.ndarray) -> Slopes:
        table, hints = self.tables(self.spreads(point)), self.hints(len(y))
        total, location, _ = kernels.row_slopes(
            y, eta, count, table, self.knots.stretches, hints, True
        )
        return Slopes(total, location, {})

    def hints(self, rows: int) -> np.ndarray:
        return np.full(rows, len(self.segments) // 2, np.int8)

    def starts(self, eta: np.ndarray, draws: Draws, x: Design) -> np.ndarray:
        """Each segment's quantile, spread and bend at its knot, as (draw, row, segment, 3)."""
        tables = self.tables(self.spreads(draws))
        found = self.features(x) @ tables.reshape(len(tables), -1, tables.shape[-1]).mT
        found = found.reshape(*eta.shape, -1, 3)
        found[..., 0] += eta[..., None]
        return found

    def draw_at(
        self, rng: np.random.Generator, eta: np.ndarray, draws: Draws, x: Design
    ) -> np.ndarray:
        z, tables = rng.logistic(size=eta.shape), self.tables(self.spreads(draws))
        segment = np.searchsorted(self.knots.logits, z, "right")
        along, found = z - self.knots.stretches[0, segment], eta.copy()
        for table, feature in zip(np.moveaxis(tables, -1, 0), self.features(x).T, strict=True):
            height, spread, bend = np.moveaxis(table[np.arange(len(z))[:, None], segment], -1, 0)
            found += feature * (height + along * (spread + along * bend / 2))
        return found

    # PyMC.

    def _information(self) -> np.ndarray:
        """What the rows say of the log spreads if the law is logistic, the location apart."""
        count, table = 4000, self.tables(np.ones((len(self.knots), 1)))
        record = np.tile([0.0, 0.0, 0.0, 1.0], (count, 1))
        record[:, 0] = logit((np.arange(count) + 0.5) / count)
        scores = kernels.row_scores(
            record, np.zeros(count), table, self.knots.stretches, self.segments
        )
        whole = scores.T @ scores * (self.total / count)
        return whole[1:, 1:] - np.outer(whole[0, 1:], whole[0, 1:]) / whole[0, 0]

    def _walk_tensor(self, number: int, nuts: bool, dim: str, centre: np.ndarray) -> Tensor:
        walk = self.walks_of[number]
        return walk.nuts_variable(self._information(), centre) if nuts else walk.variable(dim)

    def _spread_tensor(self, nuts: bool) -> Tensor:
        return pt.exp(self._walk_tensor(0, nuts, "knot", np.log(self.spread.guess)[:, None])[:, 0])

    def _tilt_tensor(self, nuts: bool) -> Tensor:
        zeros = np.zeros((len(self.knots), self.directions))
        bounded = self.hull.bounded_tensor(self._walk_tensor(1, nuts, "knot_direction", zeros))
        return (bounded * pm.modelcontext(None)["spread"][:, None]).ravel()

    def nuts_start(self, start: Point, rng: np.random.Generator) -> Point:
        return {w.name: rng.standard_normal((len(self.knots), w.width)) for w in self.walks_of}

    def distribution(self, graph: Graph) -> Distribution:
        spreads: TensorLike = graph.values["spread"]
        if self.directions:
            spreads += self._points @ graph.values["tilt"].reshape((-1, self.directions)).T
        arguments = {"mu": graph.location, "spreads": spreads, "knots": self.knots.levels}
        return Distribution(QuantileSpline, arguments)

    # The results.

    def reported(self) -> list[Reported]:
        sizes = [walk.size for walk in self.walks_of]
        return [Reported(p.name, smooth=p not in sizes, shown=False) for p in self.parameters]

    def completed(self, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """A chain's `beta` is at the median. A fit calls that `median`, and has the free variables."""
        if "median" in (posterior := groups["posterior"]):
            return {}
        draws = {each.name: posterior[each.name].to_numpy() for each in self.parameters}
        pairs = zip(self.standardised(draws).items(), ("knot", "knot_direction"), strict=False)
        steps = {name: (("chain", "draw", dim), values) for (name, values), dim in pairs}
        found = {"posterior": posterior.assign(steps)}
        found |= {name: groups[name] for name in groups.keys() & {"interrupted"}}
        return {name: group.rename(beta="median") for name, group in found.items()}
