"""A normal approximation to the coefficients' posterior, given their prior's precision.

Tuning fits a quadratic to each row's log-likelihood. With the normal prior, that makes the
coefficients normal, and the steps move them in the coordinates that it makes standard normal (Rue
and Held, 2005, chapter 4). The exact density judges every move, so a poor approximation costs speed
and never accuracy.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from quantilezoo._numerics.cholesky import Cholesky, Pattern, nested_families
from quantilezoo._numerics.design import Factor, cross
from quantilezoo._parts.density import Density
from quantilezoo._parts.kernels.priors import plus_entries
from quantilezoo.custom_steps.internal import Point

#: A row's curvature is the change of its score over this many sds of its location, either way.
_REACH = 0.8
#: The share of the curvature that is spread over all rows, so that no direction looks flat.
_EVEN_SHARE = 0.05
#: The quadratic is averaged over so many draws, or over as few as the second if rows are many.
_MOST_POINTS, _LEAST_POINTS, _CELLS = 32, 12, 200_000


class Quadratic(NamedTuple):
    """The log density `linear @ b - b @ curvature @ b / 2`."""

    curvature: sparse.csr_array
    linear: np.ndarray


def _by_row(density: Density, points: Sequence[Point]) -> tuple[np.ndarray, np.ndarray]:
    """The curvature and the score in each location, as (likelihood, row), averaged over draws.

    At a kink, as in the check loss, only an averaged curvature means anything. From a single draw
    the curvature is a guess, and the score is taken as zero.
    """
    guess, count = density.rows.information.T, density.rows.count
    if len(points) == 1:
        return guess, np.zeros(guess.shape)
    draws = [np.array(density.link.locations(density.state(p).predictors)) for p in points]
    mean, least = sum(draws) / len(draws), 0.01 / np.sqrt(guess.sum(axis=1) / count.sum())
    reach = _REACH * np.sqrt(
        sum((at - mean) ** 2 for at in draws) / len(draws) + least[:, None] ** 2
    )
    curvature, score = np.zeros((2, *guess.shape))
    for (at, point), side in product(zip(draws, points, strict=True), (-1, 1)):
        own = density.gradients(at + side * reach, point, least)
        scores = np.array([each.location for each in own]) / (2 * len(points))
        curvature, score = curvature - side * scores / reach, score + scores
    curvature = curvature.clip(0)
    curvature += _EVEN_SHARE * guess * (curvature.sum(axis=1) / guess.sum(axis=1))[:, None]
    usable = (curvature.sum(axis=1) > 0) & np.isfinite(curvature.sum(axis=1))
    return np.where(usable[:, None], curvature, guess), np.nan_to_num(score, posinf=0, neginf=0)


def fitted_quadratic(density: Density, points: Sequence[Point]) -> Quadratic:
    """The log-likelihood near some draws, by the Gauss-Newton approximation at their mean."""
    (curvatures, scores), designs, link = _by_row(density, points), density.designs, density.link
    centre = np.mean([density.state(point).coefficients for point in points], axis=0)
    predictors = density.predictors(centre)
    rates = [link.chain(predictors, list(unit)) for unit in np.eye(len(scores))]
    total = sparse.csr_array((density.size,) * 2)
    for (j, one), (k, other) in product(enumerate(designs), repeat=2):
        weights = sum(own * by[j] * by[k] for own, by in zip(curvatures, rates, strict=True))
        total += cross(one, np.asarray(weights), other)
    pairs = zip(designs, link.chain(predictors, list(scores)), strict=True)
    return Quadratic(total, total @ centre + sum(x.totals(score) for x, score in pairs))


class Approximation:
    """The quadratic that the steps of one chain share. It changes only while they tune."""

    quadratic: Quadratic

    def __init__(self, density: Density) -> None:
        self.density = density

    @property
    def points(self) -> int:
        """How many draws it needs to learn from."""
        return int(np.clip(_CELLS // len(self.density.rows), _LEAST_POINTS, _MOST_POINTS))

    def learn(self, points: Sequence[Point]) -> None:
        self.quadratic = fitted_quadratic(self.density, points)


class Block:
    """The coefficients that move together: one `family` of nested factors, and the `dense` ones.

    Crossed families take turns, each with the dense columns, which mixes well however many levels
    they have (Papaspiliopoulos, Roberts and Zanella, 2020).
    """

    def __init__(self, shared: Approximation, family: Sequence[Factor], dense: np.ndarray) -> None:
        self.shared, self.density, self.family = shared, shared.density, family
        self.pattern = Pattern(family, dense, self.density.size)
        self.columns = self.pattern.columns
        rows, columns, numbers = self.density.entries.T
        places = self.pattern.places(rows, columns)
        #: The penalties' entries in the block, as (place in a packed matrix, number of the weight).
        self.entries = np.column_stack([places, numbers])[places >= 0]
        self._fitted: Quadratic | None = None
        self._last: tuple[np.ndarray, Cholesky] | None = None

    @classmethod
    def all_of(cls, shared: Approximation, predictors: slice = slice(None)) -> list["Block"]:
        """A block for each family of factors in some of the predictors."""
        designs = shared.density.designs[predictors]
        families = nested_families(each for design in designs for each in design.factors)
        dense = np.concatenate([design.at for design in designs])
        return [cls(shared, family, dense) for family in families or [[]]]

    @cached_property
    def root(self) -> sparse.csr_array:
        """`Density.root`, with a diagonal in place of any rows that join several of the levels."""
        root = self.density.root
        joins = np.diff(root[:, self.columns[: self.pattern.levels]].indptr) > 1
        if not joins.any():
            return root
        diagonal = sparse.diags_array(np.sqrt((root[joins] ** 2).sum(axis=0)))
        return sparse.vstack([root[~joins], diagonal], format="csr")

    def _refresh(self) -> None:
        if self._fitted is not (fitted := self.shared.quadratic):
            whole = fitted.curvature + self.root.T @ self.root
            # The ridge keeps rounding from making a nearly flat direction negative.
            self._packed = self.pattern.packed(whole + sparse.diags_array(1e-10 * whole.diagonal()))
            outside = sparse.diags_array(1.0 * (self.pattern.positions[:-1] < 0))
            self._across = fitted.curvature[self.columns] @ outside
            self._fitted, self._last = fitted, None

    def cholesky(self, weights: np.ndarray) -> Cholesky:
        """The factor of the block's approximate precision, under the penalties' `weights`."""
        self._refresh()
        if self._last is None or self._last[0] is not weights:
            packed = plus_entries(self._packed, self.entries, weights)
            self._last = weights, self.pattern.factorise(packed)
        return self._last[1]

    def linear(self, coefficients: np.ndarray) -> np.ndarray:
        """The block's approximate precision times its mean, given the coefficients outside it."""
        self._refresh()
        own = self.shared.quadratic.linear[self.columns]
        return own - self._across @ coefficients if self._across.nnz else own

    def placed(self, values: np.ndarray) -> np.ndarray:
        """A vector over all the coefficients, which is zero outside the block."""
        found = np.zeros(self.density.size)
        found[self.columns] = values
        return found
