"""A model at one quantile, as numbers: its rows, its parts and their parameters."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.indexed import Design
from quantilezoo._numerics.rows import Draws, Rows, Selection, take
from quantilezoo._parts.coefficient_priors.base import CoefficientPrior
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.graph import TensorLike
from quantilezoo._parts.guess import Guess
from quantilezoo._parts.hierarchies.base import Hierarchy
from quantilezoo._parts.hierarchies.groups import Groups
from quantilezoo._parts.laws.base import Law
from quantilezoo._parts.outcomes.base import Outcome
from quantilezoo._parts.part import Part
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.reported import Reported
from quantilezoo._parts.terms.base import Term

# A tile of (draw, row) and its temporaries stay in the processor's cache.
_TILE_CELLS = 24_000
_TILE_DRAWS = 96
_MANY_ROWS, _MANY_REPEATS = 20_000, 10


_Value = TypeVar("_Value")


def by_name(pairs: Iterable[tuple[str, _Value]]) -> dict[str, _Value]:
    """The parts' variables, of which no two may share a name."""
    found: dict[str, _Value] = {}
    for name, value in pairs:
        if name in found:
            raise ValueError(f"Two parts of the model both have a variable {name!r}.")
        found[name] = value
    return found


class Ingredients(NamedTuple):
    """What the quantiles of a model share. `response` names `rows.y`, and `basis` conditions x."""

    response: str
    rows: Rows
    basis: Basis
    outcome: Outcome
    terms: Sequence[Term]
    coefficient_prior: CoefficientPrior
    first_stage: FirstStage | None
    hierarchies: Sequence[Hierarchy]


class Regression:
    """A model at one quantile, with its own copy of each part."""

    #: Whether its likelihood leaves some rows out, and whether it takes heaps to be rounded.
    leaves_out = rounds = False

    def __init__(self, given: Ingredients, law: Law, priors: PriorChoice) -> None:
        self.response, self.rows, self.basis = given.response, given.rows, given.basis
        self.outcome, self.law, self.priors = copy(given.outcome), copy(law), priors
        self.terms, self.hierarchies = [*map(copy, given.terms)], [*map(copy, given.hierarchies)]
        self.coefficient_prior = copy(given.coefficient_prior)
        self.first_stage = copy(given.first_stage)
        #: The total of the rows' weights, or their number.
        self.total: float = len(self.rows)
        self.outcome.accept(self.law)
        self.guess = self._guessed()
        for part in self._as_reported:
            part.parameters = part.declare(self, priors)
        self.parameters = by_name(
            (p.name, p) for part in self._as_reported for p in part.parameters
        )
        priors.refuse_unused()
        self.rows = self.law.recorded(self.rows)
        #: The power of the likelihood in the posterior. Only `tempered` puts it into the rows.
        self.rate = self._learning_rate()
        self.size = sum(each.guess.size for each in self.parameters.values())

    def _guessed(self) -> Guess:
        rows, whole = self.rows, self.outcome.guess(self.rows, self.basis)
        if not (piloted := [each for each in self.hierarchies if each.effect[0] in each.guesses]):
            return whole
        known = sum(each.contribution(each.guesses, rows) for each in piloted)
        beside = rows.having(offset=rows.offset + known if "offset" in rows else np.array(known))
        return self.outcome.guess(beside, self.basis).within(whole)

    def _learning_rate(self) -> float:
        return min((k.learning_rate(self, self.priors) for k in self.hierarchies), default=1.0)

    def kept(self, rows: Rows) -> np.ndarray | float:
        """Each row's weight in the likelihood of the response, apart from any sampling weight."""
        return 1.0

    def in_words(self) -> dict[str, str]:
        """The size of each remedy in use, for the printed model."""
        return {} if self.rate == 1 else {"learning rate": f"{self.rate:.2f}"}

    @property
    def _stages(self) -> list[FirstStage]:
        return [] if self.first_stage is None else [self.first_stage]

    @property
    def parts(self) -> list[Part]:
        """From the response back to the terms."""
        terms = *self.hierarchies, *self.terms
        return [self.outcome, self.law, *self._stages, self.coefficient_prior, *terms]

    @property
    def _as_reported(self) -> list[Part]:
        later = *self._stages, *self.hierarchies, self.coefficient_prior
        return [*self.terms, self.law, self.outcome, *later]

    @property
    def groups(self) -> Groups | None:
        return next((each for each in self.hierarchies if isinstance(each, Groups)), None)

    def effect_names(self, stage: int) -> list[str]:
        """The names of a stage's effects. Each is also the name of their design in the rows."""
        return [own.name for each in self.hierarchies for own in each.effects if own.stage == stage]

    @property
    def reported(self) -> list[Reported]:
        """The variables of the summary."""
        return [
            each._replace(first_stage=each.first_stage or part is self.first_stage)
            for part in self._as_reported
            for each in part.reported()
        ]

    @property
    def measure(self) -> list[str]:
        """The variables of any mixing measure that the likelihood needs beside the parameters."""
        return [name for part in self.parts for name in part.measure]

    @property
    def observed(self) -> dict[str, np.ndarray]:
        """The arrays whose likelihood this is."""
        return {name: getattr(self.rows, name) for part in self.parts for name in part.observes}

    @property
    def unobserved(self) -> list[str]:
        """The arrays of the rows that are held fixed when a variable's effect is worked out."""
        return [name for term in self.terms for name in term.unobserved] + self.effect_names(1)

    @property
    def coords(self) -> dict[str, Sequence[object] | np.ndarray]:
        return {dim: labels for part in self._as_reported for dim, labels in part.coords().items()}

    @property
    def dims(self) -> dict[str, str]:
        own = {name: each.dim for name, each in self.parameters.items() if each.dim}
        return own | {name: dim for part in self.parts for name, dim in part.dims.items()}

    @property
    def distinct(self) -> tuple[Rows, Selection]:
        return self.rows.distinct()

    def tempered(self, predicts: bool = False) -> "Regression":
        """The regression that is sampled, with the learning rate folded into the rows' weights.

        If it `predicts`, its PyMC model must also have the response as that is seen.
        """
        if self.rate == 1:
            return self
        found = copy(self)
        found.rows = self.rows.having(weight=self.rate * self.rows.mass)
        found.total, found.rate = self.rate * self.total, 1.0
        return found

    def condensed(self) -> "Regression":
        """The same posterior from the distinct rows alone, if those are few among very many.

        Their counts become weights, whose mean is then not 1.
        """
        if len(self.rows) < _MANY_ROWS or self.first_stage:
            return self
        rows, places = self.distinct
        if isinstance(places, slice) or len(rows) > len(self.rows) / _MANY_REPEATS:
            return self
        found, information = copy(self), np.broadcast_to(self.guess.information, len(places))
        found.rows = rows.having(weight=rows.mass, count=None)
        found.guess = replace(self.guess, information=np.bincount(places, information) / rows.count)
        return found

    def location(self, values: Draws, rows: Rows | None = None) -> TensorLike:
        """For draws, one point or PyMC's variables. The rows are by default the fitted ones."""
        rows = self.rows if rows is None else rows
        eta = self.terms[0].contribution(values, rows)
        if "offset" in rows:
            eta += rows.offset
        for term in self.terms[1:]:
            eta += term.contribution(values, rows)
        for hierarchy in self.hierarchies:
            eta += hierarchy.contribution(values, rows)
        return eta if (more := self.law.beyond_terms(values, rows)) is None else eta + more

    def designs(self, point: Draws, rows: Rows) -> list[dict[str, Design]]:
        """For the response and any first stage, the location's derivatives by parameter."""
        second = {term.parameters[0].name: term.design(point, rows) for term in self.terms}
        found: list[dict[str, Design]] = [second]
        found += [{stage.parameters[0].name: rows.z} for stage in self._stages]
        return [
            own | {name: getattr(rows, name) for name in self.effect_names(stage)}
            for stage, own in enumerate(found)
        ]

    def check_fit(self, means: Draws) -> None:
        for part in self.parts:
            part.check_fit(self, means)

    def dispersion(self, means: Draws) -> float:
        return self.law.dispersion(self, means)

    def _tiles(self, draws: Draws, rows: Rows) -> Iterator[tuple[slice, slice, np.ndarray]]:
        count = len(draws["beta"])
        step = max(_TILE_DRAWS, _TILE_CELLS // len(rows))
        for start in range(0, count, step):
            which = slice(start, start + step)
            some = draws if count <= step else take(draws, which)
            for where, tile in rows.tiles(_TILE_CELLS // len(some["beta"])):
                found = self.outcome.log_prob(tile.seen, self.location(some, tile), some)
                for stage in self._stages:
                    found += stage.log_density(stage.errors(some, tile), some, tile)
                yield which, where, found

    def pointwise(self, draws: Draws, rows: Rows) -> np.ndarray:
        """The observed-data log-likelihood without any weights, as (draw, row)."""
        found = np.empty((len(draws["beta"]), len(rows)))
        with np.errstate(all="ignore"):
            for which, where, values in self._tiles(draws, rows):
                found[which, where] = values
        return found

    def working(self, draws: Draws, rows: Rows) -> np.ndarray:
        """`pointwise` times the learning rate, as the likelihood enters the posterior."""
        found = self.pointwise(draws, rows)
        return found if self.rate == 1 else self.rate * found

    def log_likelihood(self, draws: Draws, rows: Rows) -> np.ndarray:
        """The log-likelihood summed over rows by their counts and weights, in bounded memory."""
        total, mass = np.zeros(len(draws["beta"])), rows.mass
        with np.errstate(all="ignore"):
            for which, where, values in self._tiles(draws, rows):
                total[which] += values @ mass[where]
        return total

    def log_prior(self, draws: Draws) -> np.ndarray:
        """The parameters' normalised density."""
        own = sum(each.log_prior(draws[name]) for name, each in self.parameters.items())
        return np.asarray(own + sum(part.log_prior(draws) for part in self.parts))
