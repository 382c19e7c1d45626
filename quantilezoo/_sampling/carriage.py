"""The state that `CarryingStep` moves, for one family of group effects and few other parameters.

Under the normal approximation to the likelihood (`StandIn`) the effects are normal, with a mean
that is linear in the coefficients, the scale and the cut-points, and a precision that depends on
the sds. They are held standardised by that mean and precision.
"""

from operator import is_
from typing import NamedTuple, cast

import numpy as np

from quantilezoo._numerics.kernels import nudges
from quantilezoo._numerics.kernels.carrying import laplace_rounds
from quantilezoo._numerics.kernels.forest import add_paths, carried, standardised
from quantilezoo._numerics.layout import end_to_end
from quantilezoo._numerics.rows import Draws
from quantilezoo._numerics.t_mixture import TMixture
from quantilezoo._parts.slopes import as_draws
from quantilezoo._sampling.families import FamilyView
from quantilezoo.custom_steps.internal import Point

#: So many of the points show how the rows' slopes change with the scale and the cut-points.
_DIFFERENCED = 4
#: Noise is drawn about so many numbers at a time.
_NOISE = 20_000


class Candidates(NamedTuple):
    u: np.ndarray
    values: Draws
    #: The coordinates of the parameters that the likelihood reads, the coefficients' first.
    leading: np.ndarray
    #: The prior precision among the effects that one row has, which make a path in the forest.
    priors: np.ndarray
    #: The log density of all but the effects, with their prior's constant, less the proposal's.
    levels: np.ndarray

    def at(self, number: int) -> Point:
        return {name: values[number, ...] for name, values in self.values.items()}


class State(NamedTuple):
    """The effects, standardised and not, and each row's location and log-likelihood.

    `factor` is the Cholesky factor of the effects' approximate conditional precision.
    """

    standard: np.ndarray
    effects: np.ndarray
    factor: np.ndarray
    eta: np.ndarray
    logs: np.ndarray


class RegressionCarriage:
    """A regression's `Carriage`.

    An sd is moved as its square root, since its log has a long tail if it may be near zero.
    """

    def __init__(self, view: FamilyView) -> None:
        self.view, self.forest, r = view, view.forest, view.linear.regression
        rows, self.outcome = view.linear.rows[self.forest.order], r.outcome
        self.x = np.ascontiguousarray(rows.x.T)
        self.offset = rows.offset.copy() if "offset" in rows else np.zeros(len(rows))
        (self.name,), spreads = view.hierarchy.effect_names, view.hierarchy.spread_names
        self.others = [name for name in r.parameters if name not in ("beta", self.name, *spreads)]
        self.parameters = {name: r.parameters[name] for name in ("beta", *self.others, *spreads)}
        self.slices = end_to_end({name: each.guess.size for name, each in self.parameters.items()})
        self.straightening = r.law.straightening(r)
        self.sd, self.ones = spreads[0], np.ones(len(self.forest.stages))
        self.trees = self.forest.owners(len(self.ones) - 1)
        self.sizes = np.bincount(self.trees).astype(float)
        self.angles, self.unsorting = np.empty(len(self.sizes)), np.argsort(self.forest.places)
        self._proposal: TMixture | None = None
        view.stand_in.listeners.append(self._learn)

    def _decoded(self, u: np.ndarray) -> tuple[Draws, np.ndarray]:
        values, levels = {}, np.zeros(len(u))
        stretch: np.ndarray | float
        for name, each in self.parameters.items():
            own = u[:, self.slices[name]] if each.shape else u[:, self.slices[name].start]
            if name == self.sd:
                values[name], stretch = own**2, np.log(own.clip(0)).sum(axis=1)
            else:
                values[name], stretch = (own, 0.0) if name == "beta" else each.decode(own)
            levels += stretch
        if self.straightening:
            changes, stretch = self.straightening.decode(values)
            values, levels = values | changes, levels + stretch
        return values, levels + sum(p.log_prior(values[n]) for n, p in self.parameters.items())

    @np.errstate(all="ignore")
    def coordinates(self, point: Point) -> np.ndarray:
        if self.straightening:
            point = point | {n: v[0] for n, v in self.straightening.encode(as_draws(point)).items()}
        plain = {"beta": point["beta"], self.sd: np.sqrt(point[self.sd])}
        pairs = self.parameters.items()
        return np.hstack(
            [plain[n] if n in plain else p.encode(point[n][None])[0] for n, p in pairs]
        )

    def _turns(self, points: list[Point], u: np.ndarray) -> np.ndarray:
        """How fast the rows' slopes fall as each coordinate of the scale and cut-points rises."""
        view, own = self.view, slice(len(self.x), self.slices[self.sd].start)
        moves, some = np.diag(steps := u.std(axis=0).clip(1e-4))[own], range(len(u))[-_DIFFERENCED:]
        found = np.zeros((2 * len(moves), len(view.y)))
        for k in some if len(moves) else ():
            eta = view.linear.place(points[k]).eta[self.forest.order]
            values = self._decoded(u[k] + np.vstack([-moves, moves]))[0]
            for j, total in enumerate(found):
                point = {name: each[j, ...] for name, each in values.items()}
                there = eta + (point["beta"] - points[k]["beta"]) @ self.x
                total += self.outcome.slopes(view.y, there, point, view.count).location
        falls = (found[: len(moves)] - found[len(moves) :]) / (2 * len(some) * steps[own, None])
        return np.nan_to_num(falls, posinf=0.0, neginf=0.0)

    def _learn(self, points: list[Point]) -> None:
        """The stand-in's linear term in the effects is `base - leading @ falls`."""
        forest, stand_in, terms = self.forest, self.view.stand_in, len(self.x)
        weights, pulls = stand_in.weights[0][forest.order], stand_in.pulls[0][forest.order]
        u = np.array([*map(self.coordinates, points)])
        by_row = *(weights * each for each in self.x), *self._turns(points, u)
        self.falls = np.array([forest.totals(each, self.ones) for each in by_row])
        self.base = forest.totals(pulls - weights * self.offset, self.ones)
        # A straightened coordinate differs from its coefficient, by much the same at every point.
        centre = u[:, : len(by_row)].mean(axis=0)
        centre[:terms] -= np.mean([point["beta"] for point in points], axis=0)
        self.base += centre @ self.falls
        self.band, self._left = forest.products(weights, self.ones), Point()
        if len(points) == 1:  # A new chain begins.
            self.angles[:], self._spare = nudges.WIDEST, 0

    @np.errstate(all="ignore")
    def _candidates(self, u: np.ndarray, densities: np.ndarray) -> Candidates:
        values, levels = self._decoded(u)
        weights, log_size = self.view.hierarchy.weights(values)
        leading, priors = u[:, : len(self.falls)].copy(), weights[:, self.view.table].copy()
        return Candidates(u, values, leading, priors, levels + log_size - densities)

    def offer(self, u: np.ndarray, densities: np.ndarray, luck: np.ndarray) -> None:
        self.batch, self.luck = self._candidates(u, densities), luck

    def _tried(self, batch: Candidates, number: int, standard: np.ndarray) -> tuple[State, float]:
        """The state at a candidate, and its log weight against the proposal."""
        forest, leading = self.forest, batch.leading[number]
        tree = self.band, batch.priors[number], forest.parents, forest.firsts
        effects, factor, height = carried(*tree, self.base - leading.dot(self.falls), standard)
        eta = batch.values["beta"][number].dot(self.x) + self.offset
        add_paths(eta, effects, forest.parents, forest.starts[0], forest.values, self.ones)
        logs = self.outcome.log_rows(self.view.y, eta, batch.at(number))
        weight = height + logs.dot(self.view.count) + batch.levels[number]
        return State(standard, effects, factor, eta, logs), weight

    def _take(self, batch: Candidates, number: int) -> None:
        self.here, self.point, self.prior = batch.u[number], batch.at(number), batch.priors[number]

    def enter(self, point: Point, proposal: TMixture) -> None:
        left = self._left
        same = left and all(map(is_, map(point.get, left), left.values()))
        if not same or proposal is not self._proposal:
            self._start_from(point, proposal)

    @np.errstate(all="ignore")
    def _start_from(self, point: Point, proposal: TMixture) -> None:
        forest = self.forest
        u, self._proposal = self.coordinates(point)[None], proposal
        self._take(batch := self._candidates(u, proposal.log_density(u)), 0)
        factor, shift = (
            forest.factor(self.band, self.prior),
            self.base - batch.leading[0] @ self.falls,
        )
        standard = standardised(factor, forest.parents, point[self.name][forest.places], shift)
        self.state, self.weight = self._tried(batch, 0, standard)

    def _move(self, first: int, last: int) -> int:
        accepted = 0
        for number in range(first, last):
            state, weight = self._tried(self.batch, number, self.state.standard)
            if weight + self.luck[number] > self.weight:
                self.state, self.weight, accepted = state, weight, accepted + 1
                self._take(self.batch, number)
        return accepted

    def _reserve(self, rng: np.random.Generator, rounds: int) -> int:
        """Reserve random numbers for `rounds` updates of the effects. Returns where they start."""
        if self._spare < rounds:
            count, shapes = (
                max(rounds, _NOISE // len(self.trees)),
                (nudges.DEGREES + self.sizes) / 2,
            )
            gammas = rng.standard_gamma(shapes, (count, len(shapes)))
            normals = rng.standard_normal((count, len(self.trees)))
            self._noise = normals, gammas, rng.standard_exponential(gammas.shape)
            self._spare = count
        self._spare -= rounds
        return self._spare

    def _of_effects(self) -> float:
        """The part of the log importance weight that depends on the effects."""
        effects = self.state.effects
        energy = self.forest.prior_times(self.prior, effects).dot(effects) / 2
        return self.state.logs.dot(self.view.count) - energy

    def _nudge(self, number: int, gain: float) -> float:
        forest, (standard, effects, factor, eta, logs) = self.forest, self.state
        before, (normals, gammas, luck) = self._of_effects(), (each[number] for each in self._noise)
        steps, shifts, ratios = nudges.proposed(
            *(factor, self.prior, forest.parents, forest.firsts, self.trees, self.sizes),
            *(self.angles, standard, effects, normals, gammas),
        )
        there = forest.added(eta, shifts, self.ones)
        share = nudges.settle(
            *(ratios, luck, self.trees, forest.starts[-1], self.view.count, self.angles, gain),
            *(standard, steps, effects, shifts),
            *(eta, there, logs, self.outcome.log_rows(self.view.y, there, self.point)),
        )
        self.weight += self._of_effects() - before
        return share

    @np.errstate(all="ignore")
    def rounds(
        self, rng: np.random.Generator, first: int, tries: int, rounds: int, gain: float
    ) -> tuple[int, float]:
        accepted, first_noise = 0, self._reserve(rng, rounds)
        for k in range(rounds):
            accepted += self._move(first + k * tries, first + (k + 1) * tries)
            moved = self._nudge(first_noise + k, gain)
        return accepted, moved

    def values(self) -> Point:
        self._left = self.point | {self.name: self.state.effects[self.unsorting]}
        return self._left


class LaplaceCarriage(RegressionCarriage):
    """`RegressionCarriage`, compiled, for AL errors and an uncensored or ordinal response."""

    def __init__(self, view: FamilyView) -> None:
        super().__init__(view)
        forest, self.p = self.forest, cast(float, self.outcome.law.quantile)
        self._forest = forest.parents, forest.firsts, forest.starts[0], forest.values, self.ones
        self._rows = view.y.astype(float), view.count.copy(), self.x, self.offset
        self._trees = self.trees, self.sizes, forest.starts[-1], self.angles

    @np.errstate(all="ignore")
    def _edges(self, values: Draws) -> np.ndarray:
        if self.outcome.categories:
            return self.outcome.edges(values)
        return np.zeros((*values["beta"].shape[:-1], 0))

    def offer(self, u: np.ndarray, densities: np.ndarray, luck: np.ndarray) -> None:
        super().offer(u, densities, luck)
        _, values, *rest = self.batch
        self._batch = *rest, luck, values.get("sigma", np.ones(len(u))), self._edges(values)

    def _take(self, batch: Candidates, number: int) -> None:
        super()._take(batch, number)
        offered = batch is getattr(self, "batch", None)
        self.edges = self._batch[-1][number] if offered else self._edges(self.point)
        self.sigma = float(self.point.get("sigma", 1.0))

    def rounds(
        self, rng: np.random.Generator, first: int, tries: int, rounds: int, gain: float
    ) -> tuple[int, float]:
        first_noise, stand_in = self._reserve(rng, rounds), (self.band, self.base, self.falls)
        chosen, accepted, self.weight, moved = laplace_rounds(
            *(self._forest, self._rows, self._trees, stand_in, self.state[:], self._batch),
            *(self._noise, self.prior, self.edges, self.p, self.sigma, self.weight),
            *(first, tries, first_noise, rounds, gain),
        )
        if accepted:
            self._take(self.batch, chosen)
        return accepted, moved
