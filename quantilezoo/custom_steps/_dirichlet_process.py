"""A Dirichlet-process mixture of scales, with no truncation."""

from dataclasses import dataclass

import numpy as np
from pytensor.graph.basic import Variable

from quantilezoo._limits import whole_number
from quantilezoo.custom_steps._base import Input, Point, Stats, broadcast_flat
from quantilezoo.custom_steps._conditional import ConditionalStep
from quantilezoo.custom_steps._kernels import dirichlet, leading_sticks
from quantilezoo.custom_steps._model_density import ModelDensity, Terms, is_flat


def _positive_pair(name: str, pair: tuple[float, float]) -> tuple[float, float]:
    if len(pair) != 2 or not min(pair) > 0:
        raise ValueError(f"{name} must be two positive numbers, not {pair!r}.")
    return float(pair[0]), float(pair[1])


@dataclass(kw_only=True, eq=False, repr=False)
class DirichletProcessScales(ConditionalStep):
    """Walker's (2007) slice sampler for a Dirichlet-process mixture of scales.

    Row i has the likelihood ``scale[i] ** -power * exp(-loss[i] / scale[i])``. For asymmetric
    Laplace errors the loss is the check loss and the power is 1. For normal errors the scale is
    the variance, the loss is half the squared error and the power is 1/2.

    A scan draws the concentration given the partition, swaps the labels by drawing the whole
    order of the sticks afresh, and then draws the sticks, the slice variables, as many further
    sticks as those need, the clusters' scales and the labels. After its scans, the step moves the
    first few weights and scales with the labels summed out. It reports ``n_clusters``.

    PyMC has no Dirichlet process, so the step's takes the place of whatever priors the model gives
    the labels and the scales. Only the likelihood and the concentration's prior are checked.

    Parameters
    ----------
    vars : list of three variables
        Each row's integer label, counted from zero; each row's scale; and the concentration.
    loss : input
    power : float
    base : (alpha, beta)
        The inverse-gamma base measure.
    concentration_prior : (alpha, beta)
        The shape and rate of a gamma prior.
    scans : int
        Scans in each step.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     labels = pm.DiscreteUniform("labels", 0, 3, shape=4)
    ...     scales = pm.HalfFlat("scales", shape=4)
    ...     concentration = pm.Gamma("concentration", 2, 2)
    ...     y = pm.Exponential("y", scale=scales, observed=[1, 1, 2, 90])
    ...     step = DirichletProcessScales(
    ...         [labels, scales, concentration], loss=[1, 1, 2, 90], power=1, base=(2, 1)
    ...     )
    >>> point, (stats,) = step.step(model.initial_point())
    >>> bool(stats["n_clusters"] == len(set(point["labels"])))
    True
    """

    name = "dirichlet_process"
    requires = (
        "Row i must have the likelihood scale[i] ** -power * exp(-loss[i] / scale[i]), in a factor "
        "that does not use the labels, and the concentration must have the gamma prior "
        "concentration_prior or a flat one."
    )
    _variables = 3
    loss: Input
    power: float
    base: tuple[float, float]
    concentration_prior: tuple[float, float] = (2.0, 2.0)
    scans: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.vars) != self._variables:
            raise ValueError("vars must be the labels, the scales and the concentration.")
        self.base = _positive_pair("base", self.base)
        self.concentration_prior = _positive_pair("concentration_prior", self.concentration_prior)
        self.scans = whole_number("scans", self.scans, 1)
        self.declare("n_clusters")

    def ignored(self, density: ModelDensity) -> list[Variable]:
        _, scales, concentration = (self.model.values_to_rvs[value] for value in self.vars[:3])
        labels_name, _, concentration_name = self.names[:3]
        pairs = zip(density.factors, density.reads, strict=True)
        of_partition = [k for k, reads in pairs if reads & {labels_name, concentration_name}]
        return [scales, *(each for each in of_partition if each is not concentration)]

    def log_conditional(self, given: Point, point: Point) -> Terms:
        (_, scales, concentration), (shape, rate) = self.current(point), self.concentration_prior
        terms = [-self.power * np.log(scales), -self.read(given)["loss"] / scales]
        if is_flat(self.model.values_to_rvs[self.vars[2]]):
            return terms
        return [*terms, (shape - 1) * np.log(concentration) - rate * concentration]

    def update(self, point: Point) -> tuple[Point, Stats]:
        labels, _, concentration, *leading = self.current(point)
        loss = broadcast_flat(self.read(point)["loss"], labels.shape)
        known = loss, float(self.power), self.base
        labels = labels.astype(np.int64).ravel()
        if leading:
            leading_sticks.relabel(self.rng, labels, known, *map(np.array, leading))
        drawn, scales, weights = dirichlet.sweep(
            self.rng, labels, float(concentration), known, self.concentration_prior, self.scans
        )
        draws = labels, scales[labels], drawn, weights, scales[: len(weights)]
        clusters = float(np.count_nonzero(np.bincount(labels)))
        if not leading:
            dirichlet.close_gaps(labels)
        return self.as_values(point, draws[: self._variables]), {"n_clusters": clusters}


class ExposedDirichletProcess(DirichletProcessScales):
    """The Dirichlet-process step with two more variables: the first sticks' weights and scales.

    Earlier steps may sum out the labels among those sticks, because this one redraws them first.
    """

    _variables = 5
