"""What parts hand to the samplers: their latent variables, steps and changes of coordinates."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pymc as pm

from quantilezoo._numerics.rows import Draws
from quantilezoo.custom_steps.internal import Point, Step

Reader = Callable[[Point], np.ndarray]


class Latent(NamedTuple):
    """A variable that the Gibbs sweep adds to the parameters, such as a row's mixing weight."""

    start: np.ndarray
    #: Whether it is part of the chain's state from one sweep to the next. Any other is auxiliary:
    #: the Metropolis steps integrate it out, so each sweep must draw it before reading it.
    persists: bool = False
    #: Whether every fit stores it, and not only one that keeps the latent variables.
    stored: bool = False


class Update(NamedTuple):
    """A step of a sampler. It may read any parameter, and writes the step's own variables."""

    step: Step
    #: The latent variables that it conditions on.
    reads: Collection[str] = ()
    #: In the sweep, the latent variables of its own part that it does not read are taken to be
    #: integrated out. This names any others that it integrates out.
    integrates: Collection[str] = ()
    #: Whether it runs even in the iterations in which an independence step replaces the sweep.
    always: bool = False


class Walk(NamedTuple):
    """A request for a random-walk Metropolis step on parameters with no conjugate conditional."""

    names: Sequence[str]
    repeats: int = 1
    #: The coordinates that it moves, if not all. They are then those that undo any funnel.
    entries: Sequence[int] = ()
    #: Whether it goes from one mode of those parameters to another, in place of a random step.
    jumps: bool = False


class NormalForm(NamedTuple):
    """Given the latent variables in `reads`, a response that is normal around the location."""

    response: Reader
    precision: Reader
    reads: Collection[str]
    #: The log of the true likelihood over this one, if they differ.
    correction: Callable[[Point], float] | None = None


class Sweep(NamedTuple):
    """What a part builds its Gibbs updates from."""

    #: Has a variable for each parameter and latent variable.
    model: pm.Model
    #: Whether the latent variables are those of "auto", and not those of the augmented model.
    auto: bool
    #: The response as a normal variable, given the latent variables.
    form: NormalForm


class Transform(NamedTuple):
    """A reparametrisation that removes strong dependence from the posterior.

    Both functions return only the parameters that they change.
    """

    encode: Callable[[Draws], Draws]
    #: Returns the log Jacobian too.
    decode: Callable[[Draws], tuple[Draws, np.ndarray | float]]


class Conditioned(Protocol):
    """The likelihood given latent variables that cannot be integrated out."""

    def given(self, point: Point) -> "Conditioned":
        """The likelihood at the point's values of those variables."""

    def log_likelihood(self, draws: Draws) -> np.ndarray: ...

    def following(self, draws: Draws) -> Draws:
        """Those of the latent variables that move with the parameters."""
