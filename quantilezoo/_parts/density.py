"""A regression's log posterior density at one point, with its gradient.

Every model has one form. Each `Term` adds its design times its coefficients to a *linear
predictor*. A `Link` turns the predictors into one location for each `Likelihood`. The coefficients
have a normal prior, whose precision is a fixed part plus any `Penalty`.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add, is_, itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from quantilezoo._numerics.cholesky import nested_families
from quantilezoo._numerics.design import Design, Factor
from quantilezoo._numerics.layout import end_to_end
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.graph import TensorLike
from quantilezoo._parts.kernels.priors import normal_prior
from quantilezoo._parts.kernels.trajectory import predictor
from quantilezoo._parts.parameters import Parameter, Term
from quantilezoo.custom_steps.internal import Point

_Value = TypeVar("_Value")


def as_draws(point: Point) -> Draws:
    """A batch of one."""
    return {name: value[None] for name, value in point.items()}


class Gradient(NamedTuple):
    """A log-likelihood, with each row times its count, and its derivatives."""

    total: float
    #: The derivative in each row's location.
    location: np.ndarray
    #: The derivatives in the likelihood's `shapes`. Any that is missing is found by differences.
    parameters: dict[str, Any]


class Likelihood(ABC):
    """The law of one observed variable, given a location for each row."""

    #: The latent variables that have an entry for each row, and that `log_rows` reads.
    by_row: tuple[str, ...] = ()
    #: Whether its log density has a kink, which takes a Hamiltonian path many steps to cross.
    kinked = False

    @property
    @abstractmethod
    def shapes(self) -> Sequence[Parameter]:
        """The parameters that it reads beside the location, such as a scale or cut-points."""

    @abstractmethod
    def seen(self, rows: Rows) -> np.ndarray:
        """What it reads of the rows, which is the `y` of the other methods."""

    @abstractmethod
    def log_prob(self, y: np.ndarray, mu: np.ndarray, draws: Draws) -> np.ndarray:
        """The log-likelihood as (draw, row), like the locations `mu`."""

    def log_rows(self, y: np.ndarray, mu: np.ndarray, point: Point) -> np.ndarray:
        """`log_prob` at one point. It may leave out whatever depends on no parameter."""
        return self.log_prob(y, mu[None], as_draws(point))[0]

    @abstractmethod
    def gradient(
        self, y: np.ndarray, mu: np.ndarray, point: Point, count: np.ndarray, bandwidth: float
    ) -> Gradient:
        """The total of `log_rows`, which is exact, and its derivatives, which only steer.

        At a kink a derivative may be averaged over the distance `bandwidth` on either side.
        """

    def level_slicer(self, y: np.ndarray, point: Point) -> Callable[..., Any] | None:
        """Any compiled slice sampler of a factor's levels, such as `slice_each_level`."""
        return None


class Link:
    """From the linear predictors to the likelihoods' locations. This one is the identity."""

    def offsets(self, rows: Rows) -> list[np.ndarray | None]:
        """The known part of each predictor."""
        return [vars(rows).get("offset")]

    def locations(self, predictors: Sequence[TensorLike]) -> Sequence[TensorLike]:
        return predictors

    def chain(self, predictors: Sequence[np.ndarray], by_location: list[Any]) -> list[Any]:
        """Derivatives in the predictors, from those in the locations."""
        return by_location


@dataclass(eq=False)
class Penalty:
    """A part of the coefficients' prior precision that changes from draw to draw.

    Each of its entries is one of the `weights`, such as the inverse square of the schools' sd.
    """

    #: As (row, column, number of the weight), in the order of `Density.slices`.
    entries: np.ndarray
    #: The variables on which the weights depend.
    reads: Sequence[str]
    weights: Callable[[Point], np.ndarray]


class Hyperprior(Penalty, ABC):
    """A penalty that reads only parameters, whose coordinates are `u`."""

    def __init__(self, entries: np.ndarray, reads: Sequence[str]) -> None:
        super().__init__(entries, reads, lambda point: self.at(self.encode(point))[0])

    @abstractmethod
    def encode(self, point: Point) -> np.ndarray: ...

    @abstractmethod
    def decode(self, u: np.ndarray) -> Point: ...

    @abstractmethod
    def at(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        """The weights, and the log prior of `u` plus half the penalty's log determinant."""

    @abstractmethod
    def scales(self, u: np.ndarray) -> np.ndarray:
        """A guess at each coordinate's posterior sd."""


class Recent(Generic[_Value]):
    """The last two values of a function of some variables.

    No step changes an array in place, so the same arrays have the same value.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self._key = itemgetter(*names, *names[:1]) if names else lambda point: ()
        self._known = deque[tuple[tuple[np.ndarray, ...], _Value]](maxlen=2)

    def keep(self, point: Point, value: _Value) -> _Value:
        self._known.appendleft((self._key(point), value))
        return value

    def get(self, point: Point, function: Callable[[Point], _Value]) -> _Value:
        key = self._key(point)
        for known, value in self._known:
            if all(map(is_, key, known)):
                return value
        return self.keep(point, function(point))


class State(NamedTuple):
    """All the coefficients in the coordinates of `Density`, and the predictors that they give."""

    coefficients: np.ndarray
    predictors: list[np.ndarray]


class Density:
    """The density as a function of all the terms' coefficients, end to end.

    Each term's are measured from their prior mean, in its well-conditioned basis. `information` has
    for each likelihood a guess at every row's Fisher information on its location.
    """

    def __init__(
        self,
        rows: Rows,
        parameters: Mapping[str, Parameter],
        likelihoods: Sequence[Likelihood],
        information: Sequence[np.ndarray | float],
        link: Link,
    ) -> None:
        self._given, self.parameters, self._information = rows, parameters, information
        self.likelihoods, self.link = likelihoods, link
        self.terms = [each for each in parameters.values() if isinstance(each, Term)]
        self.slices = end_to_end({each.name: each.guess.size for each in self.terms})
        self.size = sum(each.guess.size for each in self.terms)
        self.by_row = [name for each in likelihoods for name in each.by_row]
        self._states = Recent[State](list(self.slices))
        self.penalise([])

    def penalise(self, penalties: Sequence[Penalty]) -> None:
        self.penalties = penalties
        self.hyperpriors = [each for each in penalties if isinstance(each, Hyperprior)]
        varying = [name for each in penalties for name in each.reads]
        self._weights = Recent[np.ndarray](varying)
        #: The latent variables that the density conditions on, and those with the parameters.
        self.reads = [name for name in (*varying, *self.by_row) if name not in self.parameters]
        self.needs = (*self.parameters, *self.reads)
        firsts = np.cumsum([0, *(each.entries[:, 2].max() + 1 for each in penalties)])
        #: Where each penalty's weights lie among those of all.
        self.spans = dict(zip(penalties, map(slice, firsts, firsts[1:]), strict=True))
        shifted = (each.entries + np.array([0, 0, at.start]) for each, at in self.spans.items())
        self.entries = np.concatenate([np.zeros((0, 3), np.intp), *shifted])

    # The rows. Nothing is worked out until a step needs it, since many fits need none of it.

    def _factors(self, term: Term, rows: Rows) -> list[Factor]:
        return [each.shifted(self.slices[term.name].start) for each in term.design(rows).factors]

    @cached_property
    def rows(self) -> Rows:
        """The distinct rows, with their weights in their `count`, and with their `information`."""
        rows, places = (self._given, slice(None)) if self.by_row else self._given.distinct()
        own = (each * self._given.mass for each in self._information)
        merged = [each if isinstance(places, slice) else np.bincount(places, each) for each in own]
        rows = rows.having(count=rows.mass, weight=None, information=np.column_stack(merged))
        families = nested_families(f for term in self.terms for f in term.design(rows).factors)
        if self.by_row or not families:
            return rows
        # A level's rows are read the fastest if they lie together.
        return rows[np.lexsort([each.codes for each in families[0]])]

    @cached_property
    def seen(self) -> list[np.ndarray]:
        return [np.ascontiguousarray(each.seen(self.rows)) for each in self.likelihoods]

    @cached_property
    def designs(self) -> list[Design]:
        """For each predictor, its derivative in all the coefficients."""
        found = []
        for number in range(len(self.link.offsets(self.rows))):
            terms = [each for each in self.terms if each.predictor == number]
            own = [each.design_in_basis(self.rows) for each in terms]
            starts = [self.slices[each.name].start for each in terms]
            dense = np.concatenate([each.dense.T for each in own]).copy().T
            at = np.concatenate([each.at + start for each, start in zip(own, starts, strict=True)])
            factors = [factor for term in terms for factor in self._factors(term, self.rows)]
            found.append(Design(dense, at, tuple(factors), self.size))
        return found

    @cached_property
    def exact(self) -> list[tuple[np.ndarray, ...]]:
        """The designs as the kernels take them."""
        found, rows = list[tuple[np.ndarray, ...]](), len(self.rows)
        for x in self.designs:
            codes = np.array([each.codes for each in x.factors], np.int32).reshape(-1, rows)
            values = [np.ones(rows) if each.values is None else each.values for each in x.factors]
            dense = np.zeros(1), x.dense.T, np.ones(len(x.at)), x.at
            found.append((*dense, codes, np.reshape(values, codes.shape)))
        return found

    @cached_property
    def quantised(self) -> list[tuple[np.ndarray, ...]]:
        """`exact` with its dense columns in 16 bits. That is quicker, and enough to steer by."""
        found = []
        for _, dense, _, *rest in self.exact:
            scales = np.array([abs(each).max() or 1.0 for each in dense]) / np.iinfo(np.int16).max
            rounded = [
                (k / scale).round().astype(np.int16) for k, scale in zip(dense, scales, strict=True)
            ]
            found.append((np.zeros(1, np.float32), np.array(rounded), scales, *rest))
        return found

    def by_levels(
        self, coefficients: np.ndarray, offsets: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        """What the factors' coefficients alone add to the `offsets` of the predictors."""
        return [
            predictor(offset, coefficients, kind, dense[:0], scales[:0], at[:0], *factors)
            for offset, (kind, dense, scales, at, *factors) in zip(offsets, self.exact, strict=True)
        ]

    @cached_property
    def _offsets(self) -> list[np.ndarray]:
        """The predictors at the prior mean."""
        known = self.link.offsets(self.rows)
        found = [np.zeros(len(self.rows)) + (0.0 if each is None else each) for each in known]
        for term in self.terms:
            found[term.predictor] += term.design(self.rows).dot(term.prior.mean)
        return found

    # From a point of the chain to the coefficients, and back.

    def predictors(self, coefficients: np.ndarray) -> list[np.ndarray]:
        pairs = zip(self._offsets, self.exact, strict=True)
        return [predictor(offset, coefficients, *design) for offset, design in pairs]

    def _state(self, point: Point) -> State:
        found = np.concatenate([each.to_basis(point[each.name]) for each in self.terms])
        return State(found, self.predictors(found))

    def state(self, point: Point) -> State:
        return self._states.get(point, self._state)

    def location(self, point: Point) -> np.ndarray:
        """That of the first likelihood, which is the response's."""
        return self.link.locations(self.state(point).predictors)[0]

    def values(self, state: State) -> Point:
        """The terms' variables in a state."""
        found = {t.name: t.from_basis(state.coefficients[self.slices[t.name]]) for t in self.terms}
        self._states.keep(found, state)
        return found

    # The prior.

    @cached_property
    def root(self) -> sparse.csr_array:
        """The R for which R'R is the fixed part of the prior's precision."""
        return sparse.block_diag([each.root_in_basis() for each in self.terms], format="csr")

    def _all_weights(self, point: Point) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(each.weights(point) for each in self.penalties)])

    def weights(self, point: Point) -> np.ndarray:
        """Those of all the penalties, end to end."""
        return self._weights.get(point, self._all_weights)

    def keep_weights(self, point: Point, weights: np.ndarray) -> None:
        self._weights.keep(point, weights)

    def log_prior(
        self, coefficients: np.ndarray, weights: np.ndarray, root: sparse.csr_array | None = None
    ) -> tuple[float, np.ndarray]:
        """The coefficients' log prior without its constant, and its gradient."""
        root = self.root if root is None else root
        fixed = root.indptr, root.indices, root.data
        return normal_prior(coefficients, *fixed, self.entries, weights)

    def penalty(self, weights: np.ndarray) -> sparse.csr_array:
        rows, columns, numbers = self.entries.T
        return sparse.csr_array((weights[numbers], (rows, columns)), (self.size,) * 2)

    # The likelihood.

    def log_rows(
        self, predictors: Sequence[np.ndarray], point: Point, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """The log-likelihood of each row, or of some `rows`, times its count."""
        seen, found = self.seen, self.rows.count
        if rows is not None:
            seen, found = [y[rows] for y in seen], found[rows]
            point = point | {name: point[name][rows] for name in self.by_row}
        each = zip(self.likelihoods, seen, self.link.locations(predictors), strict=True)
        return found * reduce(add, (own.log_rows(y, mu, point) for own, y, mu in each))

    def gradients(
        self, locations: Sequence[np.ndarray], point: Point, bandwidths: Sequence[float]
    ) -> list[Gradient]:
        count, each = (
            self.rows.count,
            zip(self.likelihoods, self.seen, locations, bandwidths, strict=True),
        )
        return [own.gradient(y, mu, point, count, bandwidth) for own, y, mu, bandwidth in each]
