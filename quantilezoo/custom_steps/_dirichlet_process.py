"""A Dirichlet-process mixture of scales, with no truncation."""

from typing import Any

import numpy as np

from quantilezoo._limits import whole_number
from quantilezoo._numerics.kernels import dirichlet, leading_sticks
from quantilezoo.custom_steps._base import ConditionalStep, Input, Point, Stats, spread


class DirichletProcessScales(ConditionalStep):
    """Walker's (2007) slice sampler for a Dirichlet-process mixture of scales.

    Row i has the likelihood ``scale[i] ** -power * exp(-loss[i] / scale[i])``. For asymmetric
    Laplace errors the loss is the check loss and the power is 1. For normal errors the scale is
    the variance, the loss is half the squared error and the power is 1/2.

    A scan draws the concentration given the partition, swaps the labels by drawing the whole
    order of the sticks afresh, and then draws the sticks, the slice variables, as many further
    sticks as those need, the clusters' scales and the labels. After its scans, the step moves the
    first few weights and scales with the labels summed out. It reports ``n_clusters``.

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
    ...     step = DirichletProcessScales(
    ...         [labels, scales, concentration], loss=[1, 1, 2, 90], power=1, base=(2, 1)
    ...     )
    >>> point, (stats,) = step.step(model.initial_point())
    >>> bool(stats["n_clusters"] == len(set(point["labels"])))
    True
    """

    name = "dirichlet_process"
    _variables = 3

    def __init__(
        self,
        vars: Any,
        *,
        loss: Input,
        power: float,
        base: tuple[float, float],
        concentration_prior: tuple[float, float] = (2.0, 2.0),
        scans: int = 1,
        **kwargs: Any,
    ) -> None:
        super().__init__(vars, {"loss": loss}, **kwargs)
        if len(self.vars) != self._variables:
            raise ValueError("vars must be the labels, the scales and the concentration.")
        for name, pair in (("base", base), ("concentration_prior", concentration_prior)):
            if len(pair) != 2 or not min(pair) > 0:
                raise ValueError(f"{name} must be two positive numbers, not {pair!r}.")
        self.power, self.scans = float(power), whole_number("scans", scans, 1)
        self.priors = tuple(map(float, base)), tuple(map(float, concentration_prior))
        self.declare("n_clusters")

    def update(self, point: Point) -> tuple[Point, Stats]:
        labels, _, concentration, *leading = self.current(point)
        loss = spread(self.read(point)["loss"], labels.shape)
        labels = labels.astype(np.int64).ravel()
        if leading:
            leading_sticks.relabel(self.rng, labels, loss, self.power, *map(np.array, leading))
        drawn, scales, weights = dirichlet.sweep(
            self.rng, labels, float(concentration), loss, self.power, *self.priors, self.scans
        )
        draws = [labels, scales[labels], drawn, weights, scales[: len(weights)]]
        clusters = float(np.count_nonzero(np.bincount(labels)))
        if not leading:
            dirichlet.close_gaps(labels)
        return self.as_values(point, draws[: self._variables]), {"n_clusters": clusters}


class ExposedDirichletProcess(DirichletProcessScales):
    """Has two more variables, the leading sticks' weights and scales.

    Earlier steps may sum out the labels among those sticks, because this one redraws them first.
    """

    _variables = 5
