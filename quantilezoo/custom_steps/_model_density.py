"""A user's model as the checks see it: a log density in terms, to compare between points."""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property

import numpy as np
import pymc as pm
from pytensor.compile.mode import Mode
from pytensor.graph import ancestors
from pytensor.graph.basic import Variable

from quantilezoo.custom_steps._base import Point

#: A log density is kept as its terms, because those that a move leaves alone then cancel exactly.
Terms = list[np.ndarray]
#: A check evaluates a density some dozens of times, which takes less than compiling it would.
INTERPRETED = Mode("py", "fast_compile").including("stabilize")


def is_flat(variable: Variable) -> bool:
    return isinstance(variable.owner.op, pm.Flat | pm.HalfFlat)


def is_finite(terms: Terms) -> bool:
    return all(np.isfinite(term).all() for term in terms)


class ModelDensity:
    """A model's log density, on the natural scale of its variables."""

    def __init__(self, model: pm.Model) -> None:
        self.factors = model.basic_RVs + model.potentials
        self.graphs = model.logp(self.factors, jacobian=False, sum=False)
        self.values, self.names = model.value_vars, [each.name for each in model.value_vars]
        #: For each factor, the value variables on which it depends.
        self.reads = [{v.name for v in set(ancestors([g])) & {*self.values}} for g in self.graphs]
        flat = {model.rvs_to_values[each].name for each in model.free_RVs if is_flat(each)}
        pairs = zip(self.factors, self.reads, strict=True)
        used = (reads for each, reads in pairs if each in model.potentials or not is_flat(each))
        #: The flat variables that nothing uses. They only hold a place, and have no law.
        self.placeholders = flat.difference(*used)

    @cached_property
    def _function(self) -> Callable[..., Terms]:
        return pm.compile(self.values, self.graphs, mode=INTERPRETED, on_unused_input="ignore")

    def __call__(self, point: Point, without: Collection[Variable] = ()) -> Terms:
        terms = self._function(*(np.asarray(point[v.name], v.dtype) for v in self.values))
        return [term for each, term in zip(self.factors, terms, strict=True) if each not in without]

    def nearby(self, point: Point, names: Iterable[str], rng: np.random.Generator) -> Point:
        """The point with each continuous variable in `names` moved, if the support lets it."""
        for name in names:
            value = np.asarray(point[name])
            if value.dtype.kind != "f":
                continue
            shift = rng.uniform(0.05, 0.3, value.shape)
            for moved in (value + shift, value * (1 + shift), value * (1 - shift)):
                there = point | {name: np.asarray(moved, value.dtype)}
                if is_finite(self(there)):
                    point = there
                    break
        return point


def varies(terms: Callable[[Point], Terms], points: Sequence[Point]) -> bool:
    """Whether the sum of the terms differs between the points by more than rounding explains."""
    rng, found = np.random.default_rng(0), []

    def flat(point: Point) -> np.ndarray:
        return np.concatenate([np.ravel(term) for term in terms(point)], dtype=float)

    def rounded(value: np.ndarray) -> np.ndarray:
        if value.dtype.kind != "f":
            return value
        return np.asarray(value + rng.choice([-4, 4], value.shape) * np.spacing(value), value.dtype)

    for point in points:
        if not np.isfinite(here := flat(point)).all():
            continue
        # Moving every variable in its last digits shows how much cancellation there is, as when
        # a response of 1e12 has errors of 1.
        noise = abs(flat({name: rounded(np.asarray(v)) for name, v in point.items()}) - here)
        found.append((here, np.where(np.isfinite(noise), 10 * noise, 0) + 1e-13 * abs(here)))
        (first, first_noise), (_, last_noise) = found[0], found[-1]
        change, noise = here - first, first_noise + last_noise
        # PyTensor works some constants out in single precision, hence the relative allowance.
        if abs(change.sum()) > 1e-4 + 1e-6 * abs(change).sum() + noise[change != 0].sum():
            return True
    return False
