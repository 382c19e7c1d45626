"""What each row does to the posterior means: its influence, and the factors of its leverage.

A row's influence on a posterior mean is the posterior covariance of the parameter with the row's
log-likelihood (Giordano and Broderick, 2024; Ji, Lee and Rabe-Hesketh, 2024).

Its leverage is V I, with V the posterior covariance and I its information. An asymmetric Laplace
row has no second derivative to give I, so the leverage is taken as minus the posterior covariance
of the parameters with the row's score. Where the posterior is normal that is V I. For any
posterior, integration by parts shows that the leverages of the rows and of the prior add up to the
identity. A row depends on the coefficients only through its location in each stage, so a finite
difference in each gives its score.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quantilezoo._limits import require_memory
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.terms.groups import Groups
from quantilezoo._parts.terms.hierarchy import Hierarchy
from quantilezoo.results._posterior import CELLS, tiles
from quantilezoo.results._robust.coordinates import BLOCKS, RobustCoordinates, Thinned

MOST_DRAWS = 1000
#: The step of a finite difference, in posterior sds of the row's location.
_STEP = 0.02
#: The rows' figures are kept between passes if they are at most this many numbers.
_MOST_KEPT = 16 * CELLS

_Figures = Callable[[np.ndarray], list[np.ndarray]]


def moved(rows: Rows, stage: int, step: np.ndarray) -> Rows:
    """The rows with their locations in that stage raised by the steps."""
    if stage:
        return rows.having(d=rows.d - step)
    return rows.having(offset=rows.offset + step if "offset" in rows else step)


class LeverageFactors(NamedTuple):
    """A row's leverage, at the weight 1, is the sum over its stages of `response` times `slope`."""

    #: How far the coordinates' means move when the row's response rises by one, and the gradient of
    #: its location. Each is (row, stage, half of the draws, coordinate).
    response: np.ndarray
    slope: np.ndarray
    #: How far the residuals of the row's own levels move, as (row, stage, factor).
    own: np.ndarray


class RowInfluence:
    """The figures of a model without group effects. The methods take numbers of distinct rows."""

    #: Draws are thinned only past so many rows times draws. They are then no fewer than the second
    #: number, nor than the third for each coordinate.
    thinning = 400_000, 240, 20
    #: See `GroupInfluence`.
    between: np.ndarray | float = 0.0
    dispersion = 1.0
    #: The blocks of draws, each of which gives its own estimate of an influence.
    blocks = BLOCKS

    def __init__(self, coordinates: RobustCoordinates) -> None:
        self.coordinates, self.post = coordinates, coordinates.post
        self.rows = self.post.regression.distinct[0]
        #: Which rows may have any leverage.
        self.curved = np.ones(len(self.rows), bool)
        #: Each row's level among the residuals, as (row, factor). A reference level gets the -1.
        self.levels = np.zeros((len(self.rows), len(coordinates.factors)), int)
        for own, factor in zip(self.levels.T, coordinates.factors, strict=True):
            own[:] = np.where(
                (codes := factor.codes(self.rows)) < 0, -1, codes + factor.levels.start
            )

    def _thinned(self, blocks: int, most: int) -> Thinned:
        work, least, each = self.thinning
        enough = max(least, each * self.coordinates.size, work // len(self.rows))
        return self.coordinates.thinned(blocks, most, enough)

    def _by_row(
        self, figures: Callable[[Rows, Thinned], list[np.ndarray]], thinned: Thinned, keep: bool
    ) -> _Figures:
        """The `figures` of any rows, worked out in tiles. They may be kept for all the rows."""

        def worked_out(which: np.ndarray) -> list[np.ndarray]:
            which, back = np.unique(which, return_inverse=True)
            found: list[np.ndarray] = []
            for where, tile in tiles(self.rows[which], 4 * len(thinned.some)):
                parts = figures(tile, thinned)
                found = found or [np.empty((len(which), *p.shape[1:]), p.dtype) for p in parts]
                for whole, part in zip(found, parts, strict=True):
                    whole[where] = part
            return [each[back] for each in found]

        if not keep:
            return worked_out
        kept = worked_out(np.arange(len(self.rows)))
        return lambda which: [each[which] for each in kept]

    @property
    def _are_few(self) -> bool:
        return 2 * BLOCKS * len(self.rows) * self.coordinates.size <= _MOST_KEPT

    @cached_property
    def _influences(self) -> _Figures:
        def figures(rows: Rows, thinned: Thinned) -> list[np.ndarray]:
            return self._covariances(
                self.post.regression.working(thinned.draws, rows), rows, thinned
            )

        return self._by_row(figures, self._thinned(BLOCKS, self.post.size), self._are_few)

    def _covariances(self, values: np.ndarray, rows: Rows, thinned: Thinned) -> list[np.ndarray]:
        """Those of (draw, row) with the coordinates, and with the residuals of the rows' levels."""
        own = np.zeros((len(rows), len(self.coordinates.factors)))
        for found, factor in zip(own.T, self.coordinates.factors, strict=True):
            residuals = self.coordinates.residuals(factor, factor.codes(rows), thinned.some)
            found[:] = np.einsum("ij,ij->j", values - values.mean(axis=0), residuals)
        return [thinned.covariances(values), own / (len(values) - 1)]

    def influences(self, which: np.ndarray) -> list[np.ndarray]:
        """Those on the coordinates as (row, block, coordinate), and on the rows' own levels."""
        return self._influences(which)

    def noise_in(self, squares: np.ndarray) -> np.ndarray:
        """The Monte Carlo noise in a sum of the influences' squares that the blocks do not show."""
        return 0 * squares

    def _leverage_of(self, rows: Rows, thinned: Thinned) -> list[np.ndarray]:
        post, c, r = self.post, self.coordinates, self.post.regression
        here, found = r.working(thinned.draws, rows), list[list[np.ndarray]]()
        for stage, designs in enumerate(r.designs(post.means, rows)):
            slope = sum(x @ c.loadings[post.places(name)] for name, x in designs.items())
            variance = np.vecdot(slope @ c.covariance, slope)
            for factor in (each for each in c.factors if each.stage == stage):
                codes = factor.codes(rows)
                variance += c.residual_moments.with_location[factor.levels][codes] * (codes >= 0)
            step = _STEP * np.sqrt(np.where(variance > 0, variance, 1.0))
            fall = (here - r.working(thinned.draws, moved(rows, stage, step))) / step
            if not stage:
                second = fall
            elif not post.model._first_format:  # An older fit keeps its numbers.
                # The first stage's location moves the second's by eta, which is taken at its mean.
                # At each draw's own, a row's score would pass for curvature, and weak instruments
                # would get sds that are far too large.
                fall += (thinned.draws["eta"] - post.means["eta"])[:, None] * second
            response, own = self._covariances(fall, rows, thinned)
            found.append([response, np.stack([slope] * 2, axis=1), own])
        return [np.stack(each, axis=1) for each in zip(*found, strict=True)]

    @cached_property
    def _leverages(self) -> _Figures:
        return self._by_row(self._leverage_of, self._thinned(2, MOST_DRAWS), self._are_few)

    def leverage(self, which: np.ndarray) -> LeverageFactors:
        return LeverageFactors(*self._leverages(which))


class GroupInfluence(RowInfluence):
    """The figures of a model with group effects, which are integrated out.

    Given its effect, a group's rows say nothing of a regressor that is constant within it, so the
    jackknife of their log-likelihoods would be far too small. By Fisher's identity, the score of a
    whole group is the posterior mean of that of its rows and of its effects' prior. Each of those
    is a log density of one number: a row's location in a stage, or an effect in standard units. Its
    influence is its mean score times that number's posterior covariance with the parameters, in
    which the effects follow the parameters. An effect's prior is shared equally among its rows.
    """

    thinning = 4_000_000, 400, 24

    def __init__(self, coordinates: RobustCoordinates) -> None:
        super().__init__(coordinates)
        post, rows, groups = self.post, self.rows, Groups.of(self.post.regression)
        assert groups is not None
        size = BLOCKS * (1.0 + len(post.regressors)) * coordinates.size * len(rows)
        require_memory(size, "The robust covariance", "Use fewer terms.")
        thinned = self._thinned(BLOCKS, post.size)
        figures = self._by_row(self._of_rows, thinned, False)
        self._total, self._moves, self._curvatures, squares = figures(np.arange(len(rows)))
        #: The rows' mean square score over their mean curvature, which is 1 for a true likelihood.
        self.dispersion = max(1.0, rows.mass @ squares / (rows.mass @ self._curvatures[:, 0]))
        #: For each term: its effects' covariances, each row's effect, and its share of that effect.
        self._effects: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        for name, standard in groups.standardised(thinned.draws).items():
            for factor in getattr(rows, name).factors:
                own, codes = standard[:, factor.columns], factor.codes - factor.columns.start
                moves, shares = thinned.covariances(own), 1 / np.bincount(codes, rows.mass)[codes]
                self._total += _influence(-own, moves, thinned)[codes] * shares[:, None, None]
                self._effects.append((moves, codes, shares))
                # The part of the posterior covariance that comes from the groups' differences.
                product = moves[:, :2].mean(axis=1).T @ moves[:, 2:].mean(axis=1)
                self.between = self.between + (product + product.T) / 2

    def _shifted(self, draws: Draws) -> Iterator[tuple[np.ndarray, float, Draws]]:
        """Each scale, shape and cut-point: its draws, a step, and all the draws with that step."""
        r = self.post.regression
        others = {name for stage in r.designs(self.post.means, r.rows[:1]) for name in stage}
        others |= {name for each in Hierarchy.every(r) for name in each.spread_names}
        others |= {"scale_effect", "scale_sd"}  # An effect's rows and its prior cancel.
        for name in (name for name in r.parameters if name not in others):
            values = draws[name].reshape(len(draws[name]), -1)
            for own, unit in zip(values.T, np.eye(values.shape[1]), strict=True):
                if step := 1e-4 * own.std():
                    there = (values + step * unit).reshape(draws[name].shape)
                    yield own[:, None], step, draws | {name: there}

    def _of_rows(self, rows: Rows, thinned: Thinned) -> list[np.ndarray]:
        """The influences; by stage the covariances and curvatures; and the mean square scores."""
        r, draws = self.post.regression, thinned.draws
        here, locations = r.working(draws, rows), [r.location(draws, rows)]
        if first := FirstStage.of(r):
            locations.append(rows.d - first.errors(draws, rows))
        scores, moves, curvatures = list[np.ndarray](), [], []
        for stage, location in enumerate(locations):
            location = location - location.mean(axis=0)
            variance = np.square(location).mean(axis=0).clip(1e-300)
            step = _STEP * np.sqrt(variance)
            score = np.nan_to_num((r.working(draws, moved(rows, stage, step)) - here) / step)
            # A first stage's location also moves the second's, which is counted there already.
            scores.append(score + draws["eta"][:, None] * scores[0] if stage else score)
            moves.append(thinned.covariances(location).astype(np.float32))
            curvatures.append((-(scores[-1] * location).mean(axis=0) / variance).clip(0))
        total = sum(_influence(*each, thinned) for each in zip(scores, moves, strict=True))
        for values, step, there in self._shifted(draws):
            score = np.nan_to_num((r.working(there, rows) - here) / step)
            total += _influence(score, thinned.covariances(values), thinned)
        by_stage = np.stack(moves, axis=1), np.stack(curvatures, axis=1)
        return [np.asarray(total, np.float32), *by_stage, np.square(scores[0]).mean(axis=0)]

    def influences(self, which: np.ndarray) -> list[np.ndarray]:
        return [self._total[which], np.zeros((len(which), 0))]

    @cached_property
    def _precision(self) -> np.ndarray:
        return np.linalg.pinv(self.coordinates.covariance, 1e-9, True)

    def leverage(self, which: np.ndarray) -> LeverageFactors:
        """An effect's prior counts as one more stage, with the curvature 1.

        Both factors are estimated covariances here, so each has its own block of the draws.
        """
        effects = (moves[codes[which], None] for moves, codes, _ in self._effects)
        moves = np.concatenate([self._moves[which], *effects], axis=1)
        shares = (shares[which] for *_, shares in self._effects)
        curvatures = np.column_stack([self._curvatures[which], *shares])[..., None, None]
        slope = np.tensordot(moves[:, :, 1::2], self._precision, 1)
        return LeverageFactors(
            moves[:, :, ::2] * curvatures, slope, np.zeros((*moves.shape[:2], 0))
        )


def _influence(scores: np.ndarray, moves: np.ndarray, thinned: Thinned) -> np.ndarray:
    """The mean of (draw, density) in each block, times the (density, block, coordinate) `moves`."""
    return np.stack([part.mean(axis=0) for part in thinned.split(scores)], 1)[..., None] * moves
