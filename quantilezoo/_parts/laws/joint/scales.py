"""Effects on a row's log scale, which stretches its quantile function about the median.

Group effects, the levels of a large factor and the basis of a smooth are too many to have their own
effect at every quantile. Each may instead widen or narrow its rows' whole distribution about the
median, so quantiles still cannot cross. A term's effects are normal, with an sd that is learned.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
from scipy import sparse, stats

from quantilezoo._numerics.design import Design, Factor
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.graph import Tensor, TensorLike, dimension, location_of, mapped
from quantilezoo._parts.parameters import Deviations, Parameter
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.terms.common import Common
from quantilezoo._parts.terms.hierarchy import Hierarchy
from quantilezoo.priors import HalfStudentT

EFFECT, SD = "scale_effect", "scale_sd"
#: A term gets these effects if a test that the first residuals' sizes ignore it has this p-value.
_P_VALUE = 0.01


class ScaleTerm(NamedTuple):
    """A factor, a term of group intercepts or a smooth, as it may act on the log scale."""

    label: str
    levels: list[str]
    #: The array of the rows that has its columns, and which columns they are.
    source: str
    columns: slice

    @property
    def is_smooth(self) -> bool:
        return self.source == "smooth_coefficient"

    def values(self, rows: Rows) -> np.ndarray:
        """A smooth's columns, or each row's level: -1 for none, and past the last for a new one."""
        design = getattr(rows, self.source)
        if self.is_smooth:
            return design.dense[:, self.columns]
        codes = next(each.codes for each in design.factors if each.columns == self.columns)
        none = len(self.levels) - 1 if self.source == "x" else -1  # A reference level comes last.
        return np.where(codes < 0, none, (codes - self.columns.start).clip(max=len(self.levels)))


def terms_of(r: Regression, tilted: np.ndarray) -> list[ScaleTerm]:
    """Those that could have effects. `tilted` are the columns that change the spread already."""
    found, names = [], Common.every(r)[0].names
    for each in r.rows.x.factors:
        if each.columns.start not in tilted:
            reference = [f"{each.name}[reference]"] * bool((each.codes < 0).any())
            found.append(
                ScaleTerm(
                    each.name, [*map(str, names[each.columns]), *reference], "x", each.columns
                )
            )
    for own in Hierarchy.every(r):
        for column in own.blocks.columns[0]:
            if not own.by_level or column.label.startswith("1|"):
                levels = [*map(str, own.coords()[own.effect_dim][column.where])]
                found.append(ScaleTerm(column.label, levels, own.effect, column.where))
    return found


def guessed_effects(term: ScaleTerm, rows: Rows, errors: np.ndarray) -> tuple[np.ndarray, float]:
    """A guess at a term's effects, and the p-value of there being none, from the errors' ranks."""
    values, inflation = term.values(rows), np.ones(len(term.levels))
    counted = np.ones(len(errors), bool)
    if not term.is_smooth:
        # A level's errors are measured from their own mean, which makes their sizes correlated.
        sizes = np.bincount(values, minlength=len(term.levels))
        errors = errors - (np.bincount(values, errors, len(sizes)) / sizes.clip(1))[values]
        errors, counted = errors * np.sqrt(sizes / (sizes - 1).clip(1))[values], sizes[values] > 1
        inflation += 1 / (sizes - 1).clip(1)
    scores = np.zeros(len(errors))
    scores[counted] = stats.norm.ppf(stats.rankdata(abs(errors[counted])) / (counted.sum() + 1))
    if term.is_smooth:
        totals, squares = scores @ values, np.square(values).sum(axis=0)
    else:
        totals, squares = np.bincount(values, scores, len(sizes)), sizes * (sizes > 1)
    chi_square = (totals**2 / inflation / squares.clip(1e-300)).sum()
    return totals / (squares + 10), float(stats.chi2.sf(chi_square, np.count_nonzero(squares) or 1))


def needed(terms: Sequence[ScaleTerm], rows: Rows, errors: np.ndarray) -> np.ndarray:
    """The numbers of the terms on which the sizes of the `errors` clearly depend."""
    tests = (guessed_effects(each, rows, errors) for each in terms)
    return np.flatnonzero([p_value < _P_VALUE for _, p_value in tests])


class _ScaleEffects(Parameter):
    """Their prior depends on their sds, so `Scales.log_prior` gives it."""

    numbers: np.ndarray

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        return np.zeros(len(value))

    def variable(self, transformed: bool) -> Tensor:
        sds = pm.modelcontext(None)[SD][self.numbers]
        return pm.Normal(self.name, 0.0, sds, shape=self.shape, dims=dimension(self.dim))

    def nuts_variable(self) -> Tensor:
        standard = pm.Normal(f"{self.name}_white", shape=self.shape)
        return pm.Deterministic(self.name, standard * pm.modelcontext(None)[SD][self.numbers])


class Scales:
    """The effects of `terms`, end to end. `errors` are those of a first fit of the median."""

    def __init__(
        self, terms: Sequence[ScaleTerm], r: Regression, priors: PriorChoice, errors: np.ndarray
    ) -> None:
        self.terms, sizes = terms, [len(each.levels) for each in terms]
        self.places = [*map(slice, np.cumsum([0, *sizes]).tolist(), np.cumsum(sizes).tolist())]
        self.numbers = np.arange(len(terms)).repeat(sizes)
        guesses = [guessed_effects(each, r.rows, errors)[0] for each in terms]
        prior = priors.spreads(SD, [each.label for each in terms], HalfStudentT(3.0, 0.5))
        self.sds = Deviations(
            SD, *prior, [np.sqrt(np.mean(k**2) + 0.01) for k in guesses], "scale_term"
        )
        self.effects = _ScaleEffects(EFFECT, np.concatenate(guesses), "scale_level")
        self.effects.numbers, self._by_term = self.numbers, self._onto_terms(r.basis.constant)

    def _onto_terms(self, constant: np.ndarray) -> sparse.csr_array:
        """The coefficients that raise the rows of each level of a large factor by 1."""
        found = sparse.lil_array((len(constant), len(self.numbers)))
        for term, place in zip(self.terms, self.places, strict=True):
            if term.source == "x":
                own = np.r_[term.columns]
                found[own, place.start + np.arange(len(own))] = 1.0
                if len(own) < len(term.levels):
                    found[:, [place.stop - 1]] = (constant - np.isin(range(len(constant)), own))[
                        :, None
                    ]
        return sparse.csr_array(found)

    def coords(self) -> dict[str, list[str]]:
        levels = [level for each in self.terms for level in each.levels]
        return {"scale_term": [each.label for each in self.terms], "scale_level": levels}

    def table(self, rows: Rows) -> np.ndarray:
        """The rows' `ScaleTerm.values`, side by side."""
        return np.column_stack([each.values(rows) for each in self.terms]).astype(float)

    def designs(self, table: np.ndarray) -> list[np.ndarray]:
        """`ScaleTerm.values` for each term again."""
        widths = [len(each.levels) if each.is_smooth else 1 for each in self.terms]
        pairs = zip(self.terms, np.split(table, np.cumsum(widths)[:-1], axis=1), strict=True)
        return [own if term.is_smooth else own[:, 0].astype(np.int64) for term, own in pairs]

    def logs(self, effects: TensorLike, table: np.ndarray) -> TensorLike:
        """Each row's log scale, for draws, one point or PyMC's variable."""
        found: TensorLike = 0.0
        for k, (place, own) in enumerate(zip(self.places, self.designs(table), strict=True)):
            if self.terms[k].is_smooth:
                found = found + effects[..., place] @ own.T
                continue
            new, codes = own == place.stop - place.start, np.where(own < 0, -1, own + place.start)
            factor = Factor("", place, np.where(new, len(self.numbers) + k, codes))
            found = found + location_of(Design(table[:, :0], np.zeros(0, int), (factor,)), effects)
        return found

    def widenings(self, effects: TensorLike) -> TensorLike:
        """The coefficients that give each level of a large factor its scale less 1."""
        return mapped(self._by_term, np.expm1(effects[..., : len(self.numbers)]))

    def log_prior(self, draws: Draws) -> np.ndarray:
        return stats.norm.logpdf(draws[EFFECT], 0, draws[SD][:, self.numbers]).sum(axis=1)

    def with_new_levels(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """The effects with one more for each term, at the end, drawn from their prior."""
        return {EFFECT: np.hstack([draws[EFFECT], rng.normal(0, draws[SD])])}
