"""A regression's likelihood as a function of all its coefficients, end to end."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from itertools import combinations_with_replacement
from operator import add, is_
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.elimination import MOST_CROSSED
from quantilezoo._numerics.forest import Forest
from quantilezoo._numerics.indexed import Design, Indexed, Matrix, cross, indexed, largest, pulled
from quantilezoo._numerics.layout import end_to_end
from quantilezoo._numerics.rows import Rows
from quantilezoo._parts.parameters import Coefficients, NormalParameter
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.slopes import Slopes, add_differences
from quantilezoo._parts.varying_prior import VaryingPrior
from quantilezoo.custom_steps.internal import Point

#: A row's curvature is the change of its slope over this many sds of its location, either way.
_REACH = 0.8
#: The share of the curvature that is spread over all rows, so that no direction looks flat.
_EVEN_SHARE = 0.05
_TILE_ROWS = 50_000


class Place(NamedTuple):
    """Each row's location, and its error in the first stage if there is one."""

    eta: np.ndarray
    error: np.ndarray | None

    def cut(self, rows: slice) -> "Place":
        return Place(self.eta[rows], None if self.error is None else self.error[rows])


class Linearised:
    """The likelihood and its derivatives in one vector of all the coefficients and effects.

    That vector is `conditioning @ b`, where b is well conditioned. Its prior is normal, given the
    latent variables in `reads`.
    """

    #: How many draws the curvature is averaged over.
    points = 12

    def __init__(self, r: Regression) -> None:
        self.regression, self.stage, self.count = r, r.first_stage, r.total
        #: The latent variables that have an entry for each row.
        self.by_row = self.stage.scale_reads if self.stage else ()
        self.reads = (*r.coefficient_prior.reads, *self.by_row)
        self.needs = (*r.parameters, *self.reads)
        owners = [*r.terms, *filter(None, [self.stage])]
        self.parameters = [cast(NormalParameter, each.parameters[0]) for each in owners]
        self.effects = [own for each in r.hierarchies for own in each.effects]
        self.parameters += self.effects
        self.slices = end_to_end({each.name: each.guess.size for each in self.parameters})
        self.varying = VaryingPrior(r.hierarchies, self.slices) if r.hierarchies else None
        self.mean = np.concatenate([each.prior.mean for each in self.parameters])
        #: The coefficient of the first stage's error, if there is one.
        self.lean = next((term.parameters[0].name for term in r.terms if term.leans), None)
        self._places: deque[tuple[list[np.ndarray], Place]] = deque(maxlen=2)

    @cached_property
    def rows(self) -> Rows:
        """The rows, with their weights folded into their counts and a guessed `information`."""
        r = self.regression
        information = r.guess.information * r.rows.mass
        if self.by_row:
            return r.rows.having(count=r.rows.mass, weight=None, information=information)
        rows, places = r.distinct
        merged = information if isinstance(places, slice) else np.bincount(places, information)
        rows = rows.having(count=rows.mass, weight=None, information=merged)
        if r.groups and not isinstance(rows.x, Indexed):
            rows = rows[Forest(*r.groups.families(rows)[0]).order]
            return rows.having(x=np.asfortranarray(rows.x))
        if not isinstance(rows.x, Indexed):
            return rows
        # Each level's rows together, and each column in one piece, are read the fastest.
        rows = rows[np.argsort(largest(rows.x).codes % (rows.x.shape[1] + 1), kind="stable")]
        x = indexed(rows.x)
        return rows.having(x=cast(np.ndarray, replace(x, dense=np.asfortranarray(x.dense))))

    def flat(self, point: Point) -> np.ndarray:
        return np.concatenate([point[name].ravel() for name in self.slices])

    def named(self, flat: np.ndarray) -> Point:
        return {
            each.name: flat[self.slices[each.name]].reshape(each.shape) for each in self.parameters
        }

    @property
    def coefficients(self) -> list[Coefficients]:
        """Those of the parameters that belong to a design."""
        return [each for each in self.parameters if isinstance(each, Coefficients)]

    def by_basis(self, pick: Callable[[Basis], Matrix]) -> sparse.csr_array:
        """A matrix of each design's basis, down the diagonal."""
        own = {each.name: pick(each.basis) for each in self.coefficients}
        plain = {each.name: sparse.eye_array(each.guess.size) for each in self.parameters}
        blocks = [sparse.csr_array(each) for each in (plain | own).values()]
        return sparse.block_diag(blocks, format="csr")

    @cached_property
    def conditioning(self) -> sparse.csr_array:
        return self.by_basis(lambda basis: basis.working.forward)

    @cached_property
    def root(self) -> sparse.csr_array:
        """The root of the prior's fixed precision, as in `NormalPrior`, for all coefficients."""
        roots = [sparse.csr_array(each.prior.root) for each in self.parameters]
        return sparse.block_diag(roots, format="csr")

    @cached_property
    def fixed_precision(self) -> sparse.csr_array:
        """The prior's fixed precision, in the coordinates b."""
        root = self.root @ self.conditioning
        return sparse.csr_array(root.T @ root)

    def following(self) -> tuple[np.ndarray, bool]:
        """Which coefficients go level by level, and whether they are too many to factorise."""
        found, r = np.zeros(len(self.mean), bool), self.regression
        sizes = [0, 0]
        for each in self.coefficients:
            for factor in indexed(each.x).factors:
                found[self.slices[each.name]][factor.columns] = True
        if r.groups is None:
            return found, False
        sizes += [int(found.sum()), *r.groups.family_sizes]
        for name in r.groups.effect_names:
            found[self.slices[name]] = True
        return found, sorted(sizes)[-2] > MOST_CROSSED

    def shrinkage(self, point: Point) -> np.ndarray | None:
        """What the latent variables add to each coefficient's prior precision."""
        own = self.regression.coefficient_prior.shrinkage(point)
        return None if own is None else np.append(own, np.zeros(len(self.mean) - len(own)))

    def place(self, point: Point) -> Place:
        key = [point[name] for name in self.slices]
        for known, place in self._places:
            if all(map(is_, key, known)):
                return place
        error = self.stage.errors(point, self.rows) if self.stage else None
        self.remember(point, place := Place(self.regression.location(point, self.rows), error))
        return place

    def remember(self, point: Point, place: Place) -> None:
        """Cache the rows' place, since the next step starts where this one began or ended."""
        self._places.append(([point[name] for name in self.slices], place))

    def log_likelihood(self, point: Point) -> float:
        eta, error = self.place(point)
        logs = self.regression.outcome.log_rows(self.rows.seen, eta, point)
        if self.stage and error is not None:
            logs = logs + self.stage.log_rows(error, point)
        return float(logs @ self.rows.count)

    def row_slopes(
        self, place: Place, rows: Rows, points: Sequence[Point]
    ) -> tuple[Slopes, np.ndarray | None]:
        """The slopes of both stages together, and the slope in the first stage's location.

        `points` has one for each stage. The first stage's location reaches the second stage too.
        """
        r, (eta, error), count = self.regression, place, rows.count
        second = r.outcome.slopes(rows.seen, eta, points[0], count)
        logs = partial(r.outcome.log_rows, rows.seen, eta)
        add_differences(second, logs, points[0], count, r.law.parameters)
        if self.stage is None or error is None:
            return second, None
        first, logs = (
            self.stage.slopes(error, points[1], count),
            partial(self.stage.log_rows, error),
        )
        add_differences(first, logs, points[1], count, self.stage.parameters[1:])
        both = Slopes(
            second.total + first.total, second.location, second.parameters | first.parameters
        )
        return both, first.location - self.lean_at(points[0]) * second.location

    def slopes(self, point: Point) -> tuple[np.ndarray, dict[str, np.ndarray | float]]:
        """The log-likelihood's gradient in the coefficients, and in the other parameters."""
        (_, second, others), first = self.row_slopes(self.place(point), self.rows, [point] * 2)
        found = [pulled(term.design(point, self.rows), second) for term in self.regression.terms]
        found += [] if first is None else [pulled(self.rows.z, first)]
        for each in self.effects:
            slopes = first if each.stage and first is not None else second
            found.append(pulled(getattr(self.rows, each.name), slopes))
        return np.concatenate(found), others

    def lean_at(self, point: Point) -> float:
        return float(point[self.lean]) if self.lean else 0.0

    def rough_weights(self) -> list[np.ndarray]:
        """By stage, a guess at each row's curvature in its location."""
        rows = self.rows
        return [
            rows.information,
            *([self.stage.guess.information * rows.count] if self.stage else []),
        ]

    def stand_in(self, points: list[Point]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """A quadratic approximation to each row's log-likelihood by stage, averaged over `points`.

        Returns the curvatures, and the slopes that the quadratics have at zero. At a kink, as in
        the check loss, only an averaged curvature means anything.
        """
        rough, rows, outcome = self.rough_weights(), self.rows, self.regression.outcome
        places = [self.place(point) for point in points]
        found, pulls = list[np.ndarray](), list[np.ndarray]()

        def slope(stage: int, at: np.ndarray, point: Point) -> np.ndarray:
            if stage and self.stage:
                return -self.stage.slopes(at, point, rows.count).location
            return outcome.slopes(rows.seen, at, point, rows.count).location

        for stage, guess in enumerate(rough):
            values = [cast(np.ndarray, place[stage]) for place in places]
            least = 0.01 / np.sqrt(guess.sum() / rows.count.sum())
            mean, (total, level) = sum(values) / len(values), np.zeros((2, len(rows)))
            if len(points) == 1 or not outcome.law.differentiable:
                found, pulls = [*found, guess], [*pulls, guess * mean]
                continue
            reach = _REACH * np.sqrt(
                sum((at - mean) ** 2 for at in values) / len(values) + least**2
            )
            for at, point in zip(values, points, strict=True):
                below, above = slope(stage, at - reach, point), slope(stage, at + reach, point)
                total += below - above
                level += below + above
            total = np.maximum(total / (2 * reach * len(points)), 0.0)
            total += _EVEN_SHARE * total.sum() / guess.sum() * guess
            found.append(total if 0 < total.sum() < np.inf else guess)
            level = np.nan_to_num(level / (2 * len(points)), posinf=0.0, neginf=0.0)
            pulls.append(level + found[-1] * mean)
        return found, pulls

    def _crossed(self, centre: Point, rows: Rows, weights: list[np.ndarray]) -> sparse.csr_array:
        designs: list[Design] = [term.design(centre, rows) for term in self.regression.terms]
        # How far each design moves the location in each stage.
        reaches = [[1.0, 0.0] for _ in designs]
        if self.stage:
            designs.append(rows.z)
            reaches.append([-self.lean_at(centre), 1.0])
        for own in self.effects:
            designs.append(getattr(rows, own.name))
            reaches.append([-self.lean_at(centre), 1.0] if own.stage else [1.0, 0.0])
        for k, each in enumerate(self.parameters):
            if isinstance(each, Coefficients):
                designs[k] = each.basis.columns(designs[k])
        blocks = np.empty((len(designs),) * 2, object)
        for a, b in combinations_with_replacement(range(len(designs)), 2):
            both = sum(u * v * w for u, v, w in zip(reaches[a], reaches[b], weights, strict=False))
            blocks[a, b] = cross(designs[a], np.asarray(both), designs[b])
            blocks[b, a] = blocks[a, b].T
        return blocks[0, 0] if len(blocks) == 1 else sparse.block_array(blocks, format="csr")

    def curvature(self, points: list[Point]) -> sparse.csr_array:
        """The log-likelihood's curvature in b, averaged over draws. One draw gives only a guess."""
        centre = self.named(np.mean([self.flat(point) for point in points], axis=0))
        weights, tiles = self.stand_in(points)[0], self.rows.tiles(_TILE_ROWS)
        each = (self._crossed(centre, rows, [w[where] for w in weights]) for where, rows in tiles)
        return sparse.csr_array(reduce(add, each))
