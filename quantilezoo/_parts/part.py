"""What the engine asks of any part. A part answers only what applies to it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
import pymc as pm
import xarray as xr

from quantilezoo._numerics.rows import Draws
from quantilezoo._parts.graph import Graph
from quantilezoo._parts.parameters import Parameter
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.reported import Reported
from quantilezoo.custom_steps.internal import Point, Step

if TYPE_CHECKING:
    from quantilezoo._parts.linearised import Linearised
    from quantilezoo._parts.regression import Regression

Reader = Callable[[Point], np.ndarray]


class Latent(NamedTuple):
    """A variable of the sweep that is no parameter of the observed-data posterior."""

    start: np.ndarray
    #: Whether it keeps its meaning from one sweep to the next. Any other is integrated out by
    #: the walks and the collapsed step, so that each sweep must draw it before reading it.
    lasts: bool = False
    stored: Literal["always", "on request", "never"] = "on request"


class Update(NamedTuple):
    """A step of the sweep. It may read any parameter, and writes the step's own variables."""

    step: Step
    #: The latent variables that it conditions on.
    reads: Collection[str] = ()
    #: Latent variables that it does not read are taken to be integrated out if they belong to its
    #: own part or, for a term, to the law. This names any others that it integrates out.
    integrates: Collection[str] = ()
    #: Whether it runs even in the iterations in which "auto" skips the sweep.
    always: bool = False


class Walk(NamedTuple):
    """A random walk on parameters that have no conjugate conditional."""

    names: Sequence[str]
    repeats: int = 1
    #: The coordinates that it moves, if not all. They are then those of `sharp_straightening`.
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
    """What a part builds its updates from."""

    regression: "Regression"
    #: Has a variable for each parameter and latent variable.
    model: pm.Model
    #: Whether the sampler is "auto".
    auto: bool
    form: NormalForm


class Straightening(NamedTuple):
    """A reparametrisation that removes strong dependence from the posterior.

    Both functions return only the parameters that they change.
    """

    encode: Callable[[Draws], Draws]
    #: Returns the log Jacobian too.
    decode: Callable[[Draws], tuple[Draws, np.ndarray | float]]


class Held(Protocol):
    """The likelihood given latent variables that cannot be integrated out."""

    def given(self, point: Point) -> "Held": ...

    def log_likelihood(self, draws: Draws) -> np.ndarray: ...

    def following(self, draws: Draws) -> Draws:
        """Those of the latent variables that move with the parameters."""


class Part:
    """Each regression has its own copy of a part, and is the `r` of these methods."""

    #: How a message calls it, as in "a spike-and-slab prior".
    title: str = "this part"
    #: If the model chose this part by itself, a sentence on how to do without it.
    instead: str = ""
    #: The named dimension of each of its variables that has one, other than its parameters.
    dims: ClassVar[Mapping[str, str]] = {}
    #: The arrays of the rows whose likelihood it gives.
    observes: ClassVar[tuple[str, ...]] = ()
    #: The variables of a mixing measure, such as a Dirichlet process's, that the likelihood needs.
    measure: ClassVar[tuple[str, ...]] = ()
    #: False if the collapsed density is valid only for moves that keep fixed the parameters under
    #: this part, as with a spike-and-slab prior.
    exact_density: ClassVar[bool] = True
    #: Whether its updates and its `augment` allow for the rows' weights.
    weighs: ClassVar[bool] = True
    #: False if it has no normal-mixture form, though the sweep's other updates serve beside it.
    augments: ClassVar[bool] = True
    #: `sweeps` is False if a model with this part has no Gibbs sweep, and `has_mode` is False if
    #: its posterior mode is no useful centre.
    sweeps: ClassVar[bool] = True
    has_mode: ClassVar[bool] = True
    #: False if its prior is known only up to a constant.
    normalised: ClassVar[bool] = True
    #: Whether its parameters lie on a ridge so curved that their plain means lie off it.
    curved: ClassVar[bool] = False
    #: What a fit keeps of its NUTS graph beside the parameters, and the acceptance that it needs.
    nuts_outputs: ClassVar[tuple[str, ...]] = ()
    target_accept: ClassVar[float] = 0.8
    #: Whether NUTS may be lost from a rough start, and so must begin where "auto" has settled.
    traps_nuts: ClassVar[bool] = False

    #: What `declare` returned.
    parameters: Sequence[Parameter] = ()

    # The model.

    def declare(self, r: "Regression", priors: PriorChoice) -> Sequence[Parameter]:
        """Make the parameters, or refuse a combination of parts that cannot work."""
        return ()

    def coords(self) -> Mapping[str, Sequence[object] | np.ndarray]:
        """The labels of its dimensions."""
        return {}

    def describe(self, r: "Regression") -> dict[str, str]:
        """Its lines in the printed model."""
        return {}

    def check(self, r: "Regression") -> None:
        """Warn of what a new model's data cannot tell."""

    def check_fit(self, r: "Regression", means: Draws) -> None:
        """Warn of what shows only at the posterior means."""

    # The density.

    def log_prior(self, draws: Draws) -> np.ndarray | float:
        """What its parameters' own priors leave out, as where one depends on another."""
        return 0.0

    def straightening(self, r: "Regression") -> Straightening | None:
        return None

    def sharp_straightening(self, r: "Regression") -> Straightening | None:
        """Like `straightening`, but it also follows funnels that no normal law could cover."""
        return self.straightening(r)

    def held(self, r: "Regression") -> Held | None:
        return None

    # The sweep.

    def latents(self, r: "Regression", auto: bool) -> dict[str, Latent]:
        return {}

    def scatter(self, r: "Regression", point: Point, rng: np.random.Generator) -> Point:
        """Dispersed starts for the variables that a sweep does not draw from scratch."""
        return {}

    def walks(self) -> list[Walk]:
        return []

    def updates(self, sweep: Sweep) -> list[Update]:
        return []

    def marginal_walks(self, r: "Regression") -> list[Walk]:
        """The walks to add to the Hamiltonian step, for a curved ridge or a `held` likelihood."""
        return self.walks() if self.curved or self.held(r) else []

    def marginal_updates(self, model: pm.Model, linear: "Linearised") -> list[Update]:
        """Updates to add to the Hamiltonian step, for variables that it cannot move well.

        They are needed only where no step in `updates` draws those variables on their own.
        """
        return []

    def stored(self, point: Point) -> Point:
        """What a draw keeps of the point for its `measure`."""
        return {}

    def after_sweeps(self, r: "Regression", draws: Draws, rng: np.random.Generator) -> Draws:
        """What is added to a finished chain."""
        return {}

    # PyMC.

    def observe(self, r: "Regression", graph: Graph) -> None:
        """Add its share of the model whose latent variables are integrated out."""

    def augment(self, r: "Regression", graph: Graph) -> None:
        """Add its share of the joint law that the sweep leaves invariant."""

    def nuts_start(self, start: Point, rng: np.random.Generator) -> Point:
        """Starts for the free variables that `observe` adds for NUTS."""
        return {}

    def after_nuts(self, r: "Regression", draws: Draws, rng: np.random.Generator) -> Draws:
        return {}

    # The results.

    def derived(self, draws: Draws) -> Draws:
        """Functions of the parameters that the posterior holds too."""
        return {}

    def completed(self, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """The groups to add or replace in a fit, new or saved by any release.

        PyMC looks for every free variable of `to_pymc()` in the posterior alone.
        """
        return {}

    def reported(self) -> list[Reported]:
        """Its rows in the summary."""
        return [Reported(each.name) for each in self.parameters]

    def mean_measure(self, draws: Draws) -> Draws:
        """The posterior mean of its `measure`, as a batch of one."""
        return {}
