"""The density that the Hamiltonian step sees, and how one is made from a PyMC model."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad

from quantilezoo.custom_steps._base import Point
from quantilezoo.custom_steps._target import Marginal

Metric = TypeVar("Metric")


class LocalDensity(NamedTuple):
    """The density near a point, as a function of a move that is about standard normal."""

    size: int
    #: Returns the log density up to a constant, and its gradient. The density enters the acceptance
    #: ratio, and must be exact only when the flag is true. The gradient only steers the path, so
    #: any fixed function close to it is valid.
    log_density: Callable[[np.ndarray, bool], tuple[float, np.ndarray]]
    #: The variables that a move changes. It is the last move whose density was exact.
    values: Callable[[np.ndarray], Point]
    #: A replacement for `leapfrog`, such as one that bounces off the boundary of the support.
    path: Callable[[np.ndarray, int, float], tuple[np.ndarray, float]] | None = None
    #: The acceptance to tune for. A lower one pays where shorter steps do little for the error.
    acceptance: float = 0.8


class Surface(Protocol[Metric]):
    """A density for the Hamiltonian step, with a way to whiten it.

    A *metric* is the whitening that tuning has learned, which is a root of the inverse mass matrix.
    It is never changed in place.
    """

    #: The variables of a point that it needs, and how many points it needs to learn from.
    needs: tuple[str, ...]
    points: int

    def metric(self, points: list[Point], last: Metric | None) -> Metric:
        """Learn a metric from tuning draws. The first is made from the chain's start alone."""

    def around(self, point: Point, metric: Metric, step_size: float) -> LocalDensity:
        """The density near `point`. No leapfrog step on it will be longer than `step_size`."""


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    sizes, axes = np.linalg.eigh(matrix)
    return (axes * sizes**power) @ axes.T


def whitening_of_draws(draws: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A root of the geometric mean of the draws' covariance and the inverse of the gradients'.

    Under a normal posterior that is its covariance, however unevenly the draws cover it.
    """
    count, size = draws.shape
    scales = np.sqrt(draws.std(axis=0) / gradients.std(axis=0))
    scales = np.where(np.isfinite(scales) & (scales > 0), scales, 1.0)
    pair = [np.atleast_2d(np.cov(each.T)) for each in (draws / scales, gradients * scales)]
    if not np.isfinite(pair).all() or not (typical := np.trace(pair[0]) / size) > 0:
        return np.eye(size)
    # Directions that the draws have hardly tried stay as they were.
    spread, curvature = (each / typical + np.eye(size) * size / count / 4 for each in pair)
    root = _power(spread, 0.5)
    return scales[:, None] * (root @ _power(root @ curvature @ root, -0.25))


class ModelSurface:
    """A PyMC model's density in its transformed variables, for the Hamiltonian step.

    A metric is a matrix from a whitened move to the change in every entry of the variables that
    move. Each variable in `following` moves by its matrix times the change in those of `names`.
    """

    points = 1024

    def __init__(self, marginal: Marginal, names: list[str], following: Point) -> None:
        self.marginal, model = marginal, marginal.model
        known = {value.name: value for value in model.value_vars}
        self.needs, self.moved = tuple(known), [*names, *following]
        if missing := [name for name in self.moved if name not in known]:
            raise ValueError(f"marginal lacks the variables {missing}.")
        if whole := [name for name in self.moved if known[name] in model.discrete_value_vars]:
            raise ValueError(f"The variables {whole} are discrete, and have no gradient.")
        start = model.initial_point(0)
        self.ends = np.cumsum([start[name].size for name in self.moved])
        size = self.ends[len(names) - 1]
        for name, matrix in following.items():
            if matrix.shape != (start[name].size, size) or not np.isfinite(matrix).all():
                raise ValueError(
                    f"following needs for {name!r} a finite matrix of the shape "
                    f"({start[name].size}, {size}), not {matrix.shape}."
                )
        self.shear = np.vstack([np.eye(size), *following.values()])
        logp = rewrite_pregrad(model.logp())
        gradients = pt.grad(logp, [known[name] for name in self.moved])
        outputs = [logp, pt.concatenate([each.ravel() for each in gradients])]
        self.both = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")

    def _at(self, point: Point) -> list[np.ndarray]:
        return self.both({name: point[name] for name in self.needs})

    def _flat(self, point: Point) -> np.ndarray:
        return np.concatenate([np.ravel(point[name]) for name in self.moved])

    def metric(self, points: list[Point], last: np.ndarray | None) -> np.ndarray:
        if last is None:
            self.marginal.check_data()
            return self.shear
        own = slice(last.shape[1])
        draws = np.linalg.solve(last[own], np.array([self._flat(p)[own] for p in points]).T).T
        return last @ whitening_of_draws(draws, np.array([self._at(p)[1] @ last for p in points]))

    def around(self, point: Point, metric: np.ndarray, step_size: float) -> LocalDensity:
        here = self._flat(point)

        def values(move: np.ndarray) -> Point:
            pieces = zip(self.moved, np.split(here + metric @ move, self.ends[:-1]), strict=True)
            return {n: v.reshape(point[n].shape).astype(point[n].dtype) for n, v in pieces}

        def log_density(move: np.ndarray, exact: bool) -> tuple[float, np.ndarray]:
            value, gradient = self._at(point | values(move))
            return float(value), gradient @ metric

        return LocalDensity(metric.shape[1], log_density, values)
