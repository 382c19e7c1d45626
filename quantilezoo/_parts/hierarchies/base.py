"""What a hierarchy gives beyond any part, and what group effects and smooths share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo._numerics.correlations import decorrelated
from quantilezoo._numerics.forest import Strand
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.graph import Graph, TensorLike, location_of
from quantilezoo._parts.hierarchies.blocks import Block, Blocks
from quantilezoo._parts.hierarchies.effects import Effects
from quantilezoo._parts.parameters import Correlations, Parameter, Spreads
from quantilezoo._parts.part import Part
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.reported import Reported
from quantilezoo.custom_steps.internal import Point
from quantilezoo.priors import LKJ, HalfStudentT

if TYPE_CHECKING:
    from quantilezoo._parts.regression import Regression

#: What a name begins with, by stage.
PREFIXES = "", "first_stage_"
_NO_PAIRS = np.zeros(0)


class Family(NamedTuple):
    """Effects that make a forest. Its strands' places are among the hierarchy's effects."""

    strands: list[Strand]
    #: The only rows that have them, if not all do.
    rows: np.ndarray | None = None


class Hierarchy(Part, ABC):
    """Effects with a normal prior of unknown sds. Their design in the rows has their own name."""

    #: The names of the effects and of their sds, each with that of its dimension.
    effect: ClassVar[tuple[str, str]]
    sd: ClassVar[tuple[str, str]]
    correlation: ClassVar[tuple[str, str]] = "group_correlation", "group_pair"
    #: Whether the effects are many and each has few rows. They are then drawn level by level, and
    #: otherwise with the other coefficients.
    by_level: ClassVar[bool]
    target_accept, has_mode = 0.9, False

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = Blocks(blocks)
        self.stages = [stage for stage, size in enumerate(self.blocks.sizes) if size]
        self.effect_names = [PREFIXES[stage] + self.effect[0] for stage in self.stages]
        self.sd_names = [PREFIXES[stage] + self.sd[0] for stage in self.stages]
        #: The sds and any correlations.
        self.spread_names = self.sd_names + [self.correlation[0]] * any(b[1:] for b in blocks)
        #: First guesses at the effects and the sds, by name, where a pilot fit has made any.
        self.guesses: Point = {}
        #: The degrees of freedom that the effects took in that fit of the second stage.
        self.freedom = 0.0

    @abstractmethod
    def families(self, rows: Rows) -> list[Family]: ...

    @abstractmethod
    def units(self, rows: Rows, stage: int) -> np.ndarray:
        """For each column, the effect that would typically move a row's location by 1."""

    def learning_rate(self, r: "Regression", priors: PriorChoice) -> float:
        """The power to which it needs the likelihood raised."""
        return 1.0

    def declare(self, r: "Regression", priors: PriorChoice) -> list[Parameter]:
        found: list[Parameter] = []
        for stage, name in zip(self.stages, self.sd_names, strict=True):
            spread = (r.first_stage.guess if stage and r.first_stage else r.guess).spread
            # At these sds each column alone would vary as much as the response does.
            scales, dim = spread * self.units(r.rows, stage), PREFIXES[stage] + self.sd[1]
            labels = [each.label for each in self.blocks.columns[stage]]
            prior = priors.spreads(name, labels, HalfStudentT(3.0, scales))
            found.append(Spreads(name, *prior, self.guesses.get(name, scales / 3), dim))
        if sizes := [len(block) for block in self.blocks.blocks if block[1:]]:
            name, dim = self.correlation
            found.append(Correlations(name, priors.scalar(name, LKJ(2.0)).eta, sizes, dim))
        # A second stage's effects are drawn given a first stage's, which must come before them.
        self.effects = [Effects(self, r, stage, PREFIXES[stage]) for stage in self.stages]
        return [*found, *reversed(self.effects)]

    def reported(self) -> list[Reported]:
        found = [
            Reported(name, first_stage=bool(stage), bounds=(0.0, np.inf))
            for stage, name in zip(self.stages, self.sd_names, strict=True)
        ]
        return found + [Reported(n, bounds=(-1.0, 1.0)) for n in self.spread_names[len(found) :]]

    # The location.

    def contribution(self, values: Draws, rows: Rows) -> TensorLike:
        """What the effects add to the second stage's location."""
        name = self.effect[0]
        return location_of(getattr(rows, name), values[name]) if self.blocks.sizes[0] else 0.0

    def flat(self, point: Point) -> np.ndarray:
        return np.concatenate([point[name] for name in self.effect_names])

    def named(self, flat: np.ndarray) -> Point:
        if len(self.stages) == 1:
            return {self.effect_names[0]: flat}
        return dict(zip(self.effect_names, np.split(flat, self.blocks.sizes[:1]), strict=True))

    # The prior.

    def weights(self, values: Draws) -> tuple[np.ndarray, np.ndarray]:
        """The prior precision's distinct entries, as in `Blocks.weights`, for draws or a point."""
        sds = np.concatenate([values[name] for name in self.sd_names], axis=-1)
        return self.blocks.weights(sds, values.get(self.correlation[0], _NO_PAIRS))

    def standard_columns(
        self, values: Mapping[str, TensorLike], least: int = 0
    ) -> Iterator[tuple[int, int, TensorLike, TensorLike]]:
        """Each column's stage and number, its effects as independent standard normals, and their
        sd given the columns before it. `least` is 1 for a first stage alone."""
        for block, root in self.blocks.roots(values.get(self.correlation[0], _NO_PAIRS)):
            own = [each for each in block if each.stage >= least]
            sds = [
                values[PREFIXES[c.stage] + self.sd[0]][..., c.number : c.number + 1] for c in own
            ]
            effects = [values[PREFIXES[c.stage] + self.effect[0]][..., c.where] for c in own]
            standard = decorrelated(root, [u / sd for u, sd in zip(effects, sds, strict=True)])
            for column, z, sd, row in zip(own, standard, sds, root, strict=False):
                yield column.stage, column.number, z, sd * row[-1]

    def standardised(self, draws: Draws) -> Draws:
        """The effects as independent standard normals, by name."""
        columns = sorted(self.standard_columns(draws), key=lambda each: each[1])
        return {
            name: np.concatenate([z for own, _, z, _ in columns if own == stage], axis=-1)
            for stage, name in zip(self.stages, self.effect_names, strict=True)
        }

    def log_effects(
        self, values: Mapping[str, TensorLike], stage: int, log: np.ufunc
    ) -> TensorLike:
        """The density of one stage's effects, and for the second stage given the first's."""
        columns = (each for each in self.standard_columns(values, stage) if each[0] == stage)
        return -sum(
            (z * z / 2 + log(sd * np.sqrt(2 * np.pi))).sum(axis=-1) for *_, z, sd in columns
        )

    def log_prior(self, draws: Draws) -> np.ndarray:
        return np.asarray(sum(self.log_effects(draws, stage, np.log) for stage in self.stages))

    def scatter(self, r: "Regression", point: Point, rng: np.random.Generator) -> Point:
        return {n: point[n] * rng.lognormal(0, 0.5, point[n].shape) for n in self.sd_names}

    # NUTS.

    def observe(self, r: "Regression", graph: Graph) -> None:
        for each in self.effects if graph.nuts else ():
            pm.Potential(f"{each.name}_prior", self.log_effects(graph.values, each.stage, pt.log))

    def nuts_start(self, start: Point, rng: np.random.Generator) -> Point:
        return {f"{each.name}_white": each.white(start) for each in self.effects}
